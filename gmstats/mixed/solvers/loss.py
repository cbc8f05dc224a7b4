"""Half of the negative log pseudo-likelihood of a mixed network, and its gradient.

A continuous node's loss needs only the Gram matrix. With b its coefficients and v = b @ gram @ b,
the best conditional precision d solves d * (d - 1) = v, so d is no parameter of the solver.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from gmstats.mixed.solvers.features import Features, padded_zeros
from gmstats.mixed.solvers.kernels import _descent, _multinomial
from gmstats.mixed.solvers.working_set import WorkingSet
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team

_WORTH_A_THREAD = 2_000_000  # multiplications; less takes about as long as waking a thread
_WORK_IN_A_PIECE = 200_000_000  # multiplications between checks for Ctrl-C
_SOFTMAX_WORK = 20  # a feature's share of a softmax, in multiplications
_FEATURES_IN_A_PRODUCT = 96  # fixed, so that no sum depends on the number of threads
_LEAST_VARIANCE = 1e-10  # a conditional variance under this share of the whole is rounding error


@dataclass(frozen=True)
class Point:
    """Half the loss at some coefficients of a working set, with a model of its Hessian.

    The model of the Hessian in the slots of feature i is curvatures[i] * gram less a rank-one term,
    the outer product of its `downdates`. That is exact for a continuous node. For a categorical
    one it replaces each row's conditional covariance by the mean of its diagonal.
    """

    coef: Array
    half_loss: float
    gradient: Array  # of half the loss
    precisions: Array  # of the continuous nodes
    curvatures: Array
    downdates: Array


class Loss:
    """Evaluates the loss, on all the cores for a large problem."""

    def __init__(self, features: Features, team: Team) -> None:
        self.features = features
        self._team = team
        # These are the categorical features' conditional means, at the last point evaluated.
        self._expected = padded_zeros(features.first_continuous, len(features.shares))
        self._last: Point | None = None

    def evaluate(self, working: WorkingSet, coef: Array) -> Point:
        """Return the point at these entries of the working set."""
        gram = self.features.gram
        continuous = slice(self.features.first_continuous, -1)
        by_slot = coef[working.slot_entries]
        variances = np.zeros(len(gram))
        moments = np.zeros(len(by_slot))
        log_sums = self._multinomial(working, by_slot, variances, moments)

        covariances = np.zeros(len(by_slot))
        _descent.covariances(
            gram, working.slot_starts, working.slot_columns, by_slot, continuous.start, covariances
        )
        field_variances = np.bincount(working.slot_rows, by_slot * covariances, len(gram))
        precisions = (1 + np.sqrt(1 + 4 * np.maximum(field_variances, 0))) / 2
        moments += covariances / precisions[working.slot_rows]
        downdate_sizes = 1 / (precisions * np.sqrt(2 * precisions - 1))
        precisions = precisions[continuous]
        variances = np.maximum(variances, _LEAST_VARIANCE * gram.diagonal())
        variances[continuous] = 1 / precisions
        variances[-1] = 0

        observed = working.gather(gram)
        normal_terms = precisions - (1 + np.log(precisions / (2 * np.pi))) / 2
        self._last = Point(
            coef=coef,
            half_loss=float((log_sums.sum() + normal_terms.sum()) / 2 - coef @ observed),
            gradient=moments[working.slots].sum(axis=0) / 2 - observed,
            precisions=precisions,
            curvatures=variances / 2,
            downdates=covariances * downdate_sizes[working.slot_rows],
        )
        return self._last

    def _multinomial(
        self, working: WorkingSet, by_slot: Array, variances: Array, moments: Array
    ) -> Array:
        """Fill the categorical features' variances and moments; return the log normalisers."""
        features = self.features
        log_sums = np.zeros(features.n_categorical)

        def evaluate_nodes(nodes: tuple[int, int]) -> None:
            first_node, last_node = nodes
            _multinomial.evaluate(
                features=features.values,
                shares=features.shares,
                feature_starts=features.starts,
                scores=features.scores,
                score_starts=features.score_starts,
                slot_starts=working.slot_starts,
                slot_columns=working.slot_columns,
                coef=by_slot,
                first_node=first_node,
                last_node=last_node,
                log_sums=log_sums,
                expected=self._expected,
                variances=variances,
                moments=moments,
            )

        self._team.map(evaluate_nodes, self._runs_of_nodes(working))
        return log_sums

    def _runs_of_nodes(self, working: WorkingSet) -> list[tuple[int, int]]:
        """Cut the categorical nodes into runs of about equal work. No sum depends on the cut."""
        n_nodes = self.features.n_categorical
        starts = self.features.starts[: n_nodes + 1]
        work = (working.slot_starts[starts] + _SOFTMAX_WORK * starts) * len(self.features.shares)
        if work[-1] < _WORTH_A_THREAD:
            return [(0, n_nodes)]
        n_runs = self._team.size * (1 + work[-1] // (self._team.size * _WORK_IN_A_PIECE))
        cuts = np.searchsorted(work, np.linspace(0, work[-1], n_runs + 1))
        return list(pairwise(np.unique(cuts).tolist()))

    def gradient_norms(self, working: WorkingSet, point: Point) -> Array:
        """Return the norm of the gradient in every pair's block, whether working or not."""
        if point is not self._last:
            self.evaluate(working, point.coef)
        features = self.features
        first_continuous = features.first_continuous
        moments = np.zeros(features.gram.shape)

        def multiply(first: int) -> None:
            rows = slice(first, min(first + _FEATURES_IN_A_PRODUCT, first_continuous))
            np.matmul(self._expected[rows], features.values.T, out=moments[rows])

        self._team.map(multiply, range(0, first_continuous, _FEATURES_IN_A_PRODUCT))
        if len(point.precisions):
            parts = point.coef[working.slot_entries], working.slot_columns, working.slot_starts
            coef = sparse.csr_array(parts, shape=moments.shape)[first_continuous:-1]
            moments[first_continuous:-1] = coef @ features.gram / point.precisions[:, None]
        return features.block_norms((moments + moments.T) / 2 - features.gram)
