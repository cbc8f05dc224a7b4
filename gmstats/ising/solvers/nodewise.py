"""One lasso regression a node, run in parallel, and the rules that make them symmetric."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gmstats.core.problem import Control
from gmstats.inputs.penalty import times
from gmstats.ising.data import Patterns
from gmstats.ising.solvers.newton import Newton, strides
from gmstats.ising.solvers.regressions import TILE, Regressions
from gmstats.support.arrays import Array
from gmstats.support.parallel import Tasks, Team
from gmstats.support.progress import track

RULES = ("max", "min", "and", "or")
_ELASSO_LAMBDAS = 100


class Regressed(NamedTuple):
    coef: Any
    objective: float
    optimality: float
    n_iter: int


def combine(coef: Array, rule: str) -> Array:
    """Symmetric couplings from the square matrix of the regressions' slopes."""
    if rule in ("and", "or"):
        mean = (coef + coef.T) / 2
        return mean if rule == "or" else mean * ((coef != 0) & (coef.T != 0))
    is_kept = (np.abs(coef) >= np.abs(coef.T)) == (rule == "max")
    upper = np.triu(np.where(is_kept, coef, coef.T), 1)
    return upper + upper.T


def _groups(n_nodes: int) -> list[slice]:
    """Whole tiles, in at least two groups if there are two, and about four tiles to a group."""
    n_tiles = -(-n_nodes // TILE)
    n_groups = min(n_tiles, max(2, n_tiles // 4))
    starts = np.round(np.arange(n_groups) * n_nodes / n_groups / TILE).astype(int) * TILE
    return [slice(first, last) for first, last in pairwise([*starts.tolist(), n_nodes])]


def _merge(parts: list[Regressed]) -> Regressed:
    return Regressed(
        np.vstack(
            [part.coef.toarray() if sparse.issparse(part.coef) else part.coef for part in parts]
        ),
        sum(part.objective for part in parts),
        max(part.optimality for part in parts),
        max(part.n_iter for part in parts),
    )


def _tasks(data: Patterns, control: Control, shared: Any) -> Tasks:
    return Tasks(control.n_jobs, (data, control, shared), is_small=data.is_small)


def _solve_group(shared: tuple[Patterns, Control, Array], item: Any) -> list[Regressed]:
    (data, control, weights), (nodes, lambdas, start) = shared, item
    newton = Newton(Regressions(data, nodes, Team(1)), start, is_symmetric=False)
    results = []
    for lambda_, ahead in zip(lambdas, strides(lambdas)):
        solved = newton.solve(times(lambda_, weights[nodes]), control.tol, control.max_iter, ahead)
        coef = solved.point.coef
        kept = sparse.csr_array(coef) if coef.size > 20_000 else coef
        results.append(Regressed(kept, solved.objectives.sum(), *solved[2:]))
    return results


def follow(
    data: Patterns, weights: Array, lambdas: Array, start: Array, control: Control
) -> Iterator[Regressed]:
    tasks, groups = _tasks(data, control, weights), _groups(data.n_nodes)
    stage = 25 if data.n_nodes <= 128 else 8  # a large network's path may well end early
    for first in range(0, len(lambdas), stage):
        items = [(nodes, lambdas[first : first + stage], start[nodes]) for nodes in groups]
        for parts in zip(*list(tasks.run(_solve_group, items))):
            merged = _merge(list(parts))
            start = merged.coef
            yield merged


def _choose_in_group(
    shared: tuple[Patterns, Control, Any], nodes: slice
) -> tuple[Regressed, Array]:
    """Each node's best fit by EBIC along glmnet's grid for standardised predictors."""
    data, control, (weights, gamma) = shared
    n, p = data.weights.sum(), data.n_nodes
    weights = weights[nodes] * np.append(np.sqrt(data.means * (1 - data.means)), 0)
    tops = (np.abs(data.covariance[nodes]) / weights[:, :-1]).max(axis=1)
    shares = (1e-2 if n < p - 1 else 1e-4) ** np.linspace(0, 1, _ELASSO_LAMBDAS)
    coef = data.independence()[nodes]
    newton = Newton(Regressions(data, nodes, Team(1)), coef.copy(), is_symmetric=False)
    lambdas, is_running = tops.copy(), np.ones(len(tops), bool)
    chosen, objectives, explained = tops.copy(), np.zeros(len(tops)), np.zeros(len(tops))
    best, optimality, n_iter = np.full(len(tops), np.inf), 0.0, 0
    for step, (share, ahead) in enumerate(zip(shares, strides(shares))):
        lambdas[is_running] = tops[is_running] * share
        penalty = times(lambdas[:, None], weights)
        solved = newton.solve(penalty, control.tol, control.max_iter, ahead * is_running[:, None])
        optimality, n_iter = max(optimality, solved.optimality), n_iter + solved.n_iter
        losses, size = solved.point.losses, np.count_nonzero(solved.point.coef[:, :-1], axis=1)
        if not step:
            null_losses = losses
        ebic = 2 * n * losses + size * (np.log(n) + 2 * gamma * np.log(max(p - 1, 1)))
        wins = is_running & (ebic < best)
        best[wins], chosen[wins] = ebic[wins], lambdas[wins]
        coef[wins], objectives[wins] = solved.point.coef[wins], solved.objectives[wins]
        before, explained = explained, 1 - losses / null_losses
        if step >= 4:
            is_running &= (explained - before >= 1e-5) & (explained <= 0.999)
        if not is_running.any():
            break
    return Regressed(coef, objectives.sum(), optimality, n_iter), chosen


def elasso(
    data: Patterns, weights: Array, gamma: float, control: Control
) -> tuple[Regressed, Array]:
    groups = _groups(data.n_nodes)
    results = _tasks(data, control, (weights, gamma)).run(_choose_in_group, groups)
    parts, lambdas = zip(*track(results, len(groups), "groups of nodes", control.progress))
    return _merge(list(parts)), np.concatenate(lambdas)
