"""The quadratic bound as the metric of a solver (Jebara and Choromanska 2012, Algorithm 2).

The paper inverts the bound's matrix Sigma, whole or at a low rank, as `paper.majorisation` does.
Here a few steps of conjugate gradients stand in for that. Any number of them from zero lowers the
bound, and so the objective.
"""

import numpy as np

from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers import low_rank
from gmstats.crf.solvers.low_rank import LowRank
from gmstats.crf.solvers.paper import low_rank_bound
from gmstats.crf.solvers.preconditioners import kinds
from gmstats.crf.structures.rows import IndependentRows
from gmstats.optimize.conjugate_gradients import LinearMap, conjugate_gradients
from gmstats.support.arrays import Array

# The bound is itself loose, and secants correct the step, so a rough solve is enough.
_ROUGH_STEPS = 10
_ROUGH_TOL = 0.15
# The multipliers of linear constraints need a solve that is a linear map, and so an exact one.
# Without rounding error that would take one step for each weight.
_EXACT_STEPS_A_WEIGHT = 5
_EXACT_SPARE_STEPS = 20
_EXACT_TOL = 1e-9

# Sigma changes far less than the Hessian does, so its preconditioner is seldom renewed.
_RENEWAL_GROWTH = 4
_RENEWAL_GAP = 8

_MOST_STREAMING_WORK = 2e9  # Past this, the low-rank form comes from a sketch, not from every term.
_SKETCH_PASSES = 3  # A preconditioner needs the leading directions only roughly.


class BoundMetric:
    """Solves with Sigma plus the ridge. With a rank, the low-rank form is the preconditioner."""

    def __init__(self, objective: Objective, rank: int | None) -> None:
        self._objective = objective
        self._rank = rank
        self._n_calls = 0
        self._renew_at = 0

    def at(self, theta: Array, moving: Array) -> LinearMap:
        objective = self._objective
        if self._n_calls < self._renew_at:
            sigma = objective.likelihood.bound(theta)
        else:
            self._renew_at = _RENEWAL_GROWTH * self._n_calls + _RENEWAL_GAP
            sigma, self._precondition = self._bound_and_preconditioner(theta)
        self._n_calls += 1

        product = restricted(lambda step: sigma(step) + objective.ridge * step, moving, len(theta))
        precondition = restricted(self._precondition, moving, len(theta))
        max_steps = _ROUGH_STEPS
        tol = _ROUGH_TOL
        if objective.linear is not None:
            max_steps = _EXACT_STEPS_A_WEIGHT * len(moving) + _EXACT_SPARE_STEPS
            tol = _EXACT_TOL
        return lambda target: conjugate_gradients(
            product, target, precondition=precondition, max_steps=max_steps, tol=tol
        )

    def _bound_and_preconditioner(self, theta: Array) -> tuple[LinearMap, LinearMap]:
        """The bound overwrites the residuals, so whatever is made from those comes first."""
        objective = self._objective
        if self._rank is None:
            precondition = kinds.by_state(objective, for_bound=True)
            return objective.likelihood.bound(theta), precondition
        inverse = kinds.diagonal(objective).inverse
        sigma = objective.likelihood.bound(theta)
        return sigma, _low_rank_inverse(objective, theta, sigma, inverse, self._rank)


def restricted(function: LinearMap, part: Array, size: int) -> LinearMap:
    """Return the block of a linear map whose rows and columns are `part`, which rises."""
    if len(part) == size:
        return lambda vector: function(np.ascontiguousarray(vector))

    def on_part(vector: Array) -> Array:
        whole = np.zeros(size)
        whole[part] = vector
        return function(whole)[part]

    return on_part


def _low_rank_inverse(
    objective: Objective, theta: Array, sigma: LinearMap, inverse: Array, rank: int
) -> LinearMap:
    """Return the product with the inverse of the low-rank form plus the ridge.

    The form's diagonal would swamp the unpenalised weights, so they keep the diagonal `inverse`.
    """
    likelihood = objective.likelihood
    is_covered = objective.is_free
    if objective.ridge.any():
        is_covered &= objective.ridge > 0
    covered = np.flatnonzero(is_covered)
    if not len(covered):
        return lambda vector: inverse * vector

    n_terms = len(likelihood.labels) * likelihood.structure.width
    work = n_terms * len(theta) * (rank + low_rank.OVERHEAD_IN_RANK) ** 2
    if isinstance(likelihood.structure, IndependentRows) and work < _MOST_STREAMING_WORK:
        form = low_rank_bound.accumulate(likelihood, theta, covered, rank)
    else:
        form = _sketched(restricted(sigma, covered, len(theta)), len(covered), rank)

    on_covered = low_rank_bound.inverse(low_rank_bound.with_ridge(form, objective.ridge[covered]))

    def on_whole(vector: Array) -> Array:
        result = inverse * vector
        result[covered] = on_covered(vector[covered])
        return result

    return on_whole


def _sketched(sigma: LinearMap, size: int, rank: int) -> LowRank:
    """Return Sigma's leading directions, by subspace iteration. The least value fills the rest."""
    images = np.random.default_rng(0).standard_normal(low_rank.zeros(rank, size).vectors.shape)
    for _ in range(_SKETCH_PASSES):
        basis = np.linalg.qr(images.T).Q.T
        images = np.array([sigma(vector) for vector in basis])
    values, rotation = np.linalg.eigh(images @ basis.T)
    values = np.maximum(values, 0)
    return LowRank(vectors=rotation.T @ basis, values=values, diagonal=np.full(size, values[0]))
