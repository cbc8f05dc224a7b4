"""The kinds of preconditioner, from the cheapest to the best informed."""

from functools import partial

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers.preconditioners import curvature, inverses, sampled_hessian
from gmstats.crf.solvers.preconditioners.curvature import Diagonal
from gmstats.crf.solvers.preconditioners.preconditioner import Preconditioner
from gmstats.crf.structures.base import Structure
from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.support.arrays import Array

# A block for each state costs the square of the dense columns for each row and state, and their
# contrasts the square of the states. Past these sizes that outweighs the iterations saved.
_MOST_COLUMNS_BY_STATE = 150
_MOST_STATES = 100

# The bound must hold for any step, so it leaves confident rows nearly all the curvature that two
# equally likely labels have.
_BOUND_FLOOR = 0.5
_BOUND_LEAST_VARIANCE = 0.5

# These serve beside a sampled Hessian. It already covers the overlap of the commonest levels, so
# the other weights need less gain. Several of those meet in each row, and would overshoot together.
_SAMPLED_FLOOR = 0.03
_SAMPLED_GAIN_POWER = 0.4
_SHARE_OUTSIDE_THE_HEAD = 0.3
_SAMPLED_DAMPING = 1e-5  # This share of the diagonal keeps the factorisation definite.


def diagonal(objective: Objective) -> Preconditioner:
    """Return a preconditioner with no head."""
    variances = curvature.variances_of(objective.likelihood)
    return _without_head(curvature.diagonal_of(objective, variances.shared()))


def has_blocks_by_state(likelihood: Likelihood) -> bool:
    has_few_states = likelihood.structure.width <= _MOST_STATES
    return has_few_states and 1 < likelihood.matrix.n_dense <= _MOST_COLUMNS_BY_STATE


def by_state(objective: Objective, *, for_bound: bool = False) -> Preconditioner:
    """Return the diagonal, with a block of the dense columns for each state if they are few."""
    likelihood = objective.likelihood
    if for_bound:
        variances = curvature.variances_of(likelihood, _BOUND_FLOOR, _BOUND_LEAST_VARIANCE)
    else:
        variances = curvature.variances_of(likelihood)
    base = curvature.diagonal_of(objective, variances.shared())
    if not has_blocks_by_state(likelihood):
        return _without_head(base)
    ridge = _of_dense(objective, objective.ridge)[:, 0]
    gain = np.sqrt(_of_dense(objective, base.gain)).max(axis=1)
    totals = likelihood.matrix.dense_squares(variances.cells)
    blocks = [
        inverses.whole(likelihood.matrix.dense, cells, totals=total, ridge=ridge, gain=gain)
        for cells, total in zip(variances.cells.T, totals.T)
    ]
    return _with_dense_head(objective, base, partial(_multiply_by_blocks, np.array(blocks)))


def shared_by_states(objective: Objective, *, is_whole: bool) -> Preconditioner:
    """Return the diagonal, with one block of the dense columns that serves all the states.

    The block is whole, or else holds only its leading directions.
    """
    dense = objective.likelihood.matrix.dense
    variances = curvature.variances_of(objective.likelihood).shared()
    base = curvature.diagonal_of(objective, variances)
    by_row = variances.cells[:, 0]
    ridge = _of_dense(objective, objective.ridge)[:, 0]
    totals = _of_dense(objective, base.curvature)[:, 0]
    is_free = _of_dense(objective, objective.scale).max(axis=1) > 0
    if is_whole:
        block = inverses.whole(dense, by_row, totals=totals - ridge, ridge=ridge, gain=is_free)
        return _with_dense_head(objective, base, partial(np.matmul, block))
    inverse = inverses.leading(dense, by_row, diagonal=totals, ridge=ridge, is_free=is_free)
    return _with_dense_head(objective, base, inverse.times)


def by_sampled_hessian(
    objective: Objective,
    size: int,
    eligible: Array | None = None,
    share_outside: float = _SHARE_OUTSIDE_THE_HEAD,
) -> Preconditioner:
    """Return one whose head is the `size` weights with most curvature, across terms and states.

    They are taken from the `eligible` positions, which by default are all the free ones.
    """
    likelihood = objective.likelihood
    variances = curvature.variances_of(likelihood, _SAMPLED_FLOOR)
    of_loss = curvature.of_loss(likelihood, variances)
    head_at = np.flatnonzero(objective.is_free) if eligible is None else eligible
    if len(head_at) > size:
        head_at = np.sort(head_at[np.argpartition(of_loss[head_at], -size)[-size:]])
    hessian = sampled_hessian.hessian(likelihood, variances.cells, head_at)
    added = objective.ridge[head_at] + _SAMPLED_DAMPING * of_loss[head_at]
    hessian.flat[:: len(head_at) + 1] += added
    factor, _ = dpotrf(hessian.T, lower=True, clean=False, overwrite_a=True)

    totals = of_loss + objective.ridge
    gain = curvature.gain_of(objective, totals, _SAMPLED_GAIN_POWER)
    inverse = share_outside * objective.is_free * gain / totals
    return Preconditioner(inverse, head_at, solve_head=partial(_solve_by_cholesky, factor))


def _solve_by_cholesky(factor: Array, head: Array) -> Array:
    return dtrsv(factor, dtrsv(factor, head, lower=True), lower=True, trans=1)


def _multiply_by_blocks(blocks: Array, gradient: Array) -> Array:
    """Multiply each state's column of the gradient by that state's block."""
    return (blocks @ gradient.T[:, :, None])[:, :, 0].T


def _of_dense(objective: Objective, flat: Array) -> Array:
    """Return the dense columns' part of anything laid out as theta is, with one column a state."""
    return objective.likelihood.by_term(flat)[: objective.likelihood.matrix.n_dense]


def _without_head(base: Diagonal) -> Preconditioner:
    no_head = np.zeros(0, np.int64)
    return Preconditioner(base.gain / base.curvature, head_at=no_head, solve_head=np.asarray)


def _with_dense_head(objective: Objective, base: Diagonal, solve: LinearMap) -> Preconditioner:
    """Return the diagonal with a head of the dense columns, which `solve` takes by states.

    Moving all the states of a response alike changes no probability. So `solve` is given only the
    contrasts among them, and their mean is left to the diagonal.
    """
    structure = objective.likelihood.structure
    is_free = _of_dense(objective, base.gain) > 0
    inverse = is_free / _of_dense(objective, base.curvature)
    if 1 < structure.width <= _MOST_STATES:
        contrasts, means = _contrasts_and_means(structure, is_free)

        def solve_head(head: Array) -> Array:
            gradient = head.reshape(is_free.shape) * is_free
            on_contrasts = solve(gradient @ contrasts) @ contrasts.T
            return (on_contrasts * is_free + inverse * (gradient @ means)).ravel()
    else:

        def solve_head(head: Array) -> Array:
            return (solve(head.reshape(is_free.shape) * is_free) * is_free).ravel()

    return Preconditioner(base.gain / base.curvature, np.arange(is_free.size), solve_head)


def _contrasts_and_means(structure: Structure, is_free: Array) -> tuple[Array, Array]:
    """Return the matrices that take each response's states to their contrasts and to their mean.

    A first state that is fixed at zero is treated like the others, and the step then moved back to
    it.
    """
    contrasts = np.eye(structure.width)
    means = np.zeros((structure.width, structure.width))
    for group in structure.label_groups():
        if is_free[:, group.start].any():
            means[group, group] = 1 / (group.stop - group.start)
        else:
            contrasts[group, group.start] -= 1
    return contrasts - means, means
