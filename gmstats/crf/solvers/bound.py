"""Jebara and Choromanska's quadratic bound: for users, and as the metric of a solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers import _lowrank
from gmstats.crf.solvers.preconditioners.preconditioner import by_state
from gmstats.crf.structures.kernels import _outcomes
from gmstats.crf.structures.rows import Rows
from gmstats.inputs import frames
from gmstats.inputs.numeric import read_numbers, read_vector
from gmstats.support import arguments, limits
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import InputError, quote
from gmstats.support.parallel import checkpoint

_STREAMING_WORK = 2e9  # the most to spend on passing every term through the low-rank form
_CG_STEPS, _CG_TOLERANCE = 10, 0.15


class LowRank(NamedTuple):
    """The matrix ``vectors.T @ diag(values) @ vectors + diag(diagonal)``."""

    vectors: Array
    values: Array
    diagonal: Array

    def toarray(self) -> Array:
        """Form the whole matrix."""
        return (self.vectors.T * self.values) @ self.vectors + np.diag(self.diagonal)


def _empty(rank: int, size: int) -> LowRank:
    limits.require_memory(32.0 * rank * size, f"A bound of rank {rank:,}", "Use a lower rank.")
    return LowRank(np.eye(min(rank, size), size), np.zeros(min(rank, size)), np.zeros(size))


def _absorb(form: LowRank, terms: Array) -> None:
    batch = max(1, 10**8 // (form.vectors.size * (len(form.values) + 8)))
    for first in range(0, len(terms), batch):
        checkpoint()
        _lowrank.absorb(*form, terms[first : first + batch])


def read_outcomes(features: Any, prior: Any) -> tuple[pd.DataFrame, Array, Array]:
    """The table of outcomes, its values, and the log of the prior."""
    frame = frames.as_frame(features)
    values = np.ascontiguousarray(read_numbers(frame))
    if not values.size or np.isnan(values).any():
        raise InputError("features must have one row for each outcome, and no missing cells.")
    if prior is None:
        return frame, values, np.zeros(len(values))
    is_labelled = isinstance(prior, pd.Series) and frame.index.is_unique
    mass = read_vector(prior if is_labelled else np.asarray(prior), "prior", frame.index)
    if (mass < 0).any() or not mass.any():
        raise InputError(f"prior must be non-negative and not all zero, unlike {quote(mass)}.")
    return frame, values, np.log(mass, out=np.full(len(mass), IMPOSSIBLE), where=mass > 0)


def partition_bound(
    features: Any, theta: Any, prior: Any = None, *, rank: int | None = None
) -> tuple[float, Array, Any]:
    """Bound a log partition function from above by a quadratic that touches it at ``theta``.

    With ``Z(theta) = sum(prior * exp(features @ theta))``, for every step ``d``::

        log Z(theta + d) <= log_z + d @ mu + d @ sigma @ d / 2

    Parameters
    ----------
    features : DataFrame or array
        One row an outcome.
    theta : Series or array
        One weight a feature.
    prior : array, optional
        A non-negative mass for each outcome; 1 by default.
    rank : int, optional
        Return ``sigma`` as a low-rank part and a diagonal, which is a looser bound: a named tuple
        of ``vectors``, ``values`` and ``diagonal``, with ``toarray()``.

    Returns
    -------
    log_z, mu, sigma

    Examples
    --------
    >>> import gmstats as gm
    >>> log_z, mu, sigma = gm.partition_bound([[0], [1]], [0])
    >>> round(log_z, 4), mu.tolist(), sigma.tolist()
    (0.6931, [0.5], [[0.25]])
    """
    frame, values, log_prior = read_outcomes(features, prior)
    with np.errstate(over="ignore", invalid="ignore"):
        scores = values @ read_vector(theta, "theta", frame.columns)
    if not (np.abs(scores) < 1e50).all():
        raise InputError("features @ theta is too large to exponentiate. Rescale one of them.")
    possible = log_prior > IMPOSSIBLE
    bound = _outcomes.Bound((scores + log_prior)[possible, None].copy())
    terms = values[possible][:, None].copy()
    mu, terms = bound.terms(terms)[0], terms[:, 0]
    if rank is None:
        limits.require_memory(8.0 * len(mu) ** 2, "The full matrix of the bound", "Pass rank=.")
        return float(bound.log_z[0]), mu, terms.T @ terms
    form = _empty(arguments.whole("rank", rank), len(mu))
    _absorb(form, terms)
    return float(bound.log_z[0]), mu, form


def _stream(likelihood: Likelihood, theta: Array, kept: Array, rank: int) -> LowRank:
    """The paper's low-rank bound, from every term of independent rows."""
    width, matrix = likelihood.structure.width, likelihood.matrix
    scores = likelihood.scores(likelihood.split(theta)[0], slice(0, len(likelihood.labels)))
    in_states = np.repeat(np.eye(width)[:, None], len(scores), axis=1)
    _outcomes.Bound(scores.T.copy()).terms(in_states)
    form = _empty(rank, len(kept))
    for row, weight in enumerate(likelihood.units.weights):
        x = np.append(
            matrix.dense[row], matrix.sparse[[row]].toarray() if matrix.sparse.shape[1] else []
        )
        terms = (np.sqrt(weight) * x[:, None] * in_states[1:, row, None]).reshape(width - 1, -1)
        _absorb(form, np.ascontiguousarray(terms[:, kept]))
    return form


def _sketch(product: Callable[[Array], Array], size: int, rank: int) -> LowRank:
    """Where the terms are too many, Sigma's leading directions, by subspace iteration."""
    form = _empty(rank, size)
    images = np.random.default_rng(0).standard_normal(form.vectors.shape)
    for _ in range(3):
        basis = np.linalg.qr(images.T)[0].T
        images = np.array([product(vector) for vector in basis])
    values, turn = np.linalg.eigh(images @ basis.T)
    return LowRank(turn.T @ basis, np.maximum(values, 0), np.full(size, max(values[0], 0)))


def _restrict(
    function: Callable[[Array], Array], part: Array, size: int
) -> Callable[[Array], Array]:
    def restricted(vector: Array) -> Array:
        whole = np.zeros(size)
        whole[part] = vector
        return function(whole)[part]

    return restricted


class BoundMetric:
    """Solves with the bound's matrix by conjugate gradients, which never form it.

    Any number of steps from zero lowers the bound, and so the objective. With a rank, the low-rank
    form preconditions them, except on the unpenalised weights, which its diagonal would swamp.
    """

    def __init__(self, objective: Objective, rank: int | None) -> None:
        self._objective, self._rank, self._n_calls, self._renew_at = objective, rank, 0, 0

    def _low_rank_inverse(
        self, theta: Array, sigma: Callable[[Array], Array]
    ) -> Callable[[Array], Array]:
        assert self._rank is not None
        objective, likelihood = self._objective, self._objective.likelihood
        inverse = by_state(objective, with_blocks=False).inverse
        is_kept = (objective.scale > 0) & ((objective.ridge > 0) | (not objective.ridge.any()))
        kept = np.flatnonzero(is_kept)
        if not len(kept):
            return lambda vector: inverse * vector
        work = (
            len(likelihood.labels) * likelihood.structure.width * len(theta) * (self._rank + 8) ** 2
        )
        if isinstance(likelihood.structure, Rows) and work < _STREAMING_WORK:
            vectors, values, diagonal = _stream(likelihood, theta, kept, self._rank)
        else:
            vectors, values, diagonal = _sketch(
                _restrict(sigma, kept, len(theta)), len(kept), self._rank
            )
        inverse[kept] = 1 / (diagonal + objective.ridge[kept] + 1e-8 * values.max() + 1e-300)
        vectors = vectors * np.sqrt(values)[:, None]
        scaled = vectors * inverse[kept]
        inner = np.linalg.solve(np.eye(len(values)) + scaled @ vectors.T, scaled)

        def woodbury(vector: Array) -> Array:
            result = inverse * vector
            result[kept] -= (scaled @ vector[kept]) @ inner
            return result

        return woodbury

    def at(self, theta: Array, free: Array) -> Callable[[Array], Array]:
        objective = self._objective
        is_due = self._n_calls >= self._renew_at
        if is_due and self._rank is None:
            self._precondition: Callable[[Array], Array] = by_state(objective, for_bound=True)
        sigma = objective.likelihood.bound(theta)
        if is_due:
            self._renew_at = 4 * self._n_calls + 8
            if self._rank is not None:
                objective.at(theta)
                self._precondition = self._low_rank_inverse(theta, sigma)
        self._n_calls += 1
        product = _restrict(lambda step: sigma(step) + objective.ridge * step, free, len(theta))
        precondition = _restrict(self._precondition, free, len(theta))
        is_exact = objective.linear is not None  # their multipliers need a linear map
        limit = (5 * len(free) + 20, 1e-9) if is_exact else (_CG_STEPS, _CG_TOLERANCE)
        return lambda vector: _conjugate_gradients(product, precondition, vector, *limit)


def _conjugate_gradients(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    target: Array,
    max_steps: int,
    tolerance: float,
) -> Array:
    solution, residual = np.zeros(len(target)), target.copy()
    direction = precondition(residual)
    size = first_size = residual @ direction
    for step in range(max_steps):
        checkpoint()
        image = product(direction)
        curvature = direction @ image
        if not curvature > 1e-14 * size:  # flat: the objective is linear in this direction
            return solution if step else direction
        solution += size / curvature * direction
        residual -= size / curvature * image
        smoothed = precondition(residual)
        before, size = size, residual @ smoothed
        if size <= tolerance**2 * first_size:
            break
        direction = smoothed + size / before * direction
    return solution
