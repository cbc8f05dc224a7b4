"""A cheap stand-in for the Hessian, where the objective was last evaluated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers.preconditioners import inverses, sampled_hessian
from gmstats.support.arrays import Array

_LARGEST_BLOCK = 150  # dense columns whose correlations are taken in
_MOST_BLOCKS = 100
_LARGEST_SHARED_BLOCK = 2500


@dataclass(frozen=True)
class Preconditioner:
    """An inverse that is diagonal, except among a few weights: the head."""

    inverse: Array
    head_at: Array  # rising
    solve_head: Callable[[Array], Array]

    def head(self, gradient: Array) -> Array:
        """The head of the preconditioned gradient."""
        return self.solve_head(gradient[self.head_at])

    def __call__(self, gradient: Array) -> Array:
        result = self.inverse * gradient
        result[self.head_at] = self.head(gradient)
        return result


def _variances(likelihood: Likelihood, floor: float, least: float = 1e-12) -> tuple[Array, float]:
    """Of each cell, and of a typical row.

    Confident rows can lose their confidence within a step, so a floor leaves them some curvature.
    """
    variances, weights = likelihood.variances(), likelihood.row_weights
    typical = max(variances.sum() / weights.sum(), least)
    variances += floor * typical / variances.shape[1] * weights[:, None]
    return variances, typical


def _curvatures(likelihood: Likelihood, variances: Array, typical: float) -> Array:
    """The diagonal of the loss's Hessian, roughly. One column of variances serves all states."""
    matrix = likelihood.matrix
    by_term = np.empty((matrix.n_columns, variances.shape[1]))
    by_term[: matrix.n_dense] = matrix.dense_squares(variances)
    matrix.collect_sparse(variances, by_term[matrix.n_dense :], likelihood.team, power=2)
    curvatures = np.empty(likelihood.size)
    unary, pairs = likelihood.split(curvatures)
    expected = likelihood.pair_scale()
    unary[:] = by_term
    pairs[:] = min(typical, 1) * (expected + 0.02 * expected.sum() / max(len(expected), 1))
    curvatures += 1e-12 * typical
    return curvatures


def _damping(objective: Objective, diagonal: Array, power: float) -> Array:
    """Factors overlap (every one spans the intercept), and where their levels cancel only the ridge
    curves. Scaling by the whole diagonal would make those directions crawl."""
    likelihood = objective.likelihood
    if not (likelihood.matrix.sparse.shape[1] and objective.ridge.any()):
        return np.ones(len(diagonal))
    levels = likelihood.split(diagonal)[0][likelihood.matrix.n_dense :]
    ratios = (diagonal / np.median(levels[:: len(levels) // 300 + 1])).clip(1, 1e30)
    return ratios.astype(np.float32) ** power  # several times as quick in single precision


def _diagonal(objective: Objective, by_row: Array, typical: float) -> tuple[Array, Array]:
    """Each weight's gain and curvature, from variances that the states share."""
    diagonal = _curvatures(objective.likelihood, by_row[:, None], typical) + objective.ridge
    return (objective.scale > 0) * _damping(objective, diagonal, 0.6), diagonal


def _has_own_blocks(likelihood: Likelihood) -> bool:
    is_narrow = likelihood.structure.width <= _MOST_BLOCKS
    return is_narrow and 1 < likelihood.matrix.n_dense <= _LARGEST_BLOCK


def by_state(
    objective: Objective, *, with_blocks: bool = True, for_bound: bool = False
) -> Preconditioner:
    """Diagonal, except that each state has a full block for the dense columns if they are few.

    The states of a term share one value, which keeps steps off the direction that moves them all
    alike and changes no probability.
    """
    likelihood = objective.likelihood
    # The bound, which must hold for any step, leaves confident rows nearly all their curvature.
    variances, typical = _variances(likelihood, *((0.5, 0.5) if for_bound else (0.02,)))
    gain, diagonal = _diagonal(objective, variances.mean(axis=1), typical)
    if not (with_blocks and _has_own_blocks(likelihood)):
        return Preconditioner(gain / diagonal, np.zeros(0, np.int64), np.asarray)
    ridge, root = _of_dense(objective, objective.ridge), np.sqrt(_of_dense(objective, gain))
    invert = partial(inverses.whole, likelihood.matrix.dense, ridge=ridge[:, 0], gain=root.max(1))
    blocks = np.array(list(map(invert, variances.T, likelihood.matrix.dense_squares(variances).T)))
    return _with_dense_head(objective, gain, diagonal, partial(_by_blocks, blocks))


def _by_sampled_hessian(objective: Objective, size: int) -> Preconditioner:
    """The head is the `size` weights with most curvature, coupled across terms and states."""
    likelihood, is_free = objective.likelihood, objective.scale > 0
    variances, typical = _variances(likelihood, 0.03)
    curvatures = _curvatures(likelihood, variances, typical)
    diagonal = curvatures + objective.ridge
    chosen = np.flatnonzero(is_free)
    if len(chosen) > size:
        chosen = np.sort(chosen[np.argpartition(curvatures[chosen], -size)[-size:]])
    hessian = sampled_hessian.hessian(likelihood, variances, chosen)
    hessian.flat[:: len(chosen) + 1] += objective.ridge[chosen] + 1e-5 * curvatures[chosen]
    factor = dpotrf(hessian.T, lower=True, clean=False, overwrite_a=True)[0]
    # Several of the other weights meet in each row, so together they would overshoot.
    inverse = 0.3 * is_free * _damping(objective, diagonal, 0.4) / diagonal
    return Preconditioner(inverse, chosen, partial(_by_factor, factor))


def _price_of_shared_block(likelihood: Likelihood) -> float:
    """In iterations, where the dense columns are too many for a block for each state."""
    n, d = likelihood.matrix.dense.shape
    if _has_own_blocks(likelihood) or not 1 < d <= _LARGEST_SHARED_BLOCK:
        return np.inf
    return inverses.price_of_whole(n, d) / likelihood.iteration_time


def renew(objective: Objective, theta: Array, n_spent: int) -> tuple[Preconditioner, int]:
    """The best kind after this many iterations, and the iteration after which to ask again.

    While all labels are equally likely, rivals say little and the states' blocks are alike. A large
    shared block may be of no use, so it waits until the solver has spent what it costs.
    """
    likelihood, is_cold = objective.likelihood, not theta.any()
    size, price = sampled_hessian.affordable_size(likelihood), _price_of_shared_block(likelihood)
    is_alike = is_cold and _has_own_blocks(likelihood) and not likelihood.matrix.sparse.nnz
    if size and not is_cold and objective.scale.any():
        chosen = _by_sampled_hessian(objective, size)
    elif is_alike or n_spent >= price:
        chosen = _shared_by_states(objective, is_whole=True)
    elif likelihood.matrix.n_dense > 1 and not _has_own_blocks(likelihood):
        chosen = _shared_by_states(objective, is_whole=False)
    else:
        chosen = by_state(objective)
    # A renewal loses the solver's history, so the better the kind, the sooner one pays.
    if size:
        due = 2 * n_spent + 3
    else:
        is_early = n_spent < (20 if price == np.inf else 20 + 2 * price)
        due = 4 * n_spent + 3 if len(chosen.head_at) and is_early else 30 * n_spent - 20
    return chosen, int(min(due, price)) if n_spent < price else due


def _shared_by_states(objective: Objective, *, is_whole: bool) -> Preconditioner:
    """One block for the dense columns serves all states: whole, or by its leading directions."""
    dense = objective.likelihood.matrix.dense
    variances, typical = _variances(objective.likelihood, 0.02)
    by_row = variances.mean(axis=1)
    gain, diagonal = _diagonal(objective, by_row, typical)
    ridge, own = (_of_dense(objective, flat)[:, 0] for flat in (objective.ridge, diagonal))
    is_free = _of_dense(objective, objective.scale).max(axis=1) > 0
    solve: Callable[[Array], Array]
    if is_whole:
        solve = partial(np.matmul, inverses.whole(dense, by_row, own - ridge, ridge, is_free))
    else:
        solve = inverses.leading(dense, by_row, own, ridge, is_free)
    return _with_dense_head(objective, gain, diagonal, solve)


def _by_factor(factor: Array, head: Array) -> Array:
    return dtrsv(factor, dtrsv(factor, head, lower=True), lower=True, trans=1)


def _by_blocks(blocks: Array, gradient: Array) -> Array:
    return (blocks @ gradient.T[:, :, None])[:, :, 0].T


def _of_dense(objective: Objective, flat: Array) -> Array:
    """Dense columns by states."""
    return objective.likelihood.split(flat)[0][: objective.likelihood.matrix.n_dense]


def _with_dense_head(
    objective: Objective, gain: Array, diagonal: Array, solve: Callable[[Array], Array]
) -> Preconditioner:
    """Moving all the states of a response alike changes no probability, so `solve` is given only
    the contrasts among them. A first state that is fixed at zero is treated like the others, and
    the step then moved back to it."""
    structure = objective.likelihood.structure
    own = (_of_dense(objective, gain) > 0) / _of_dense(objective, diagonal)
    if not 1 < structure.width <= _MOST_BLOCKS:
        contrasts = None
    else:
        contrasts, means = np.eye(structure.width), np.zeros((structure.width,) * 2)
        for group in structure.label_groups():
            if own[:, group.start].any():
                means[group, group] = 1 / (group.stop - group.start)
            else:
                contrasts[group, group.start] -= 1
        contrasts -= means

    def solve_head(head: Array) -> Array:
        gradient = head.reshape(own.shape)
        if contrasts is None:
            return (solve(gradient * (own > 0)) * (own > 0)).ravel()
        return (solve(gradient @ contrasts) @ contrasts.T + own * (gradient @ means)).ravel()

    return Preconditioner(gain / diagonal, np.arange(own.size), solve_head)
