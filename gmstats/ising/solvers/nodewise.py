"""One lasso regression a node, run in parallel, and the rules that make them symmetric."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmstats.core.problem import Control
from gmstats.inputs.penalty import times
from gmstats.ising.data import Patterns
from gmstats.ising.solvers.newton import Newton, strides
from gmstats.ising.solvers.regressions import TILE, Regressions, count_tiles
from gmstats.support.arrays import Array
from gmstats.support.parallel import Tasks, Team

RULES = ("max", "min", "and", "or")

# The nodes of a group step together, which shares Python's overhead but waits for the slowest.
_TILES_IN_A_GROUP = 4
# The groups run a stage of lambdas before any result is handed on. A large network's path may well
# end early, so its stages are shorter.
_SMALL_NETWORK = 128
_LONG_STAGE = 25
_SHORT_STAGE = 8
_MOST_DENSE_ENTRIES = 20_000  # Larger results wait for their stage's end as sparse matrices.


class Regressed(NamedTuple):
    """The regressions of some nodes at one lambda."""

    coef: Array
    objective: float
    optimality: float
    n_iter: int


class _Shared(NamedTuple):
    data: Patterns
    penalty_weights: Array
    control: Control


class _Stage(NamedTuple):
    """One task: some nodes' regressions down a run of lambdas."""

    nodes: slice
    lambdas: Array
    start: Array


def combine(coef: Array, rule: str) -> Array:
    """Return symmetric couplings, from the square matrix of the regressions' slopes."""
    if rule in ("and", "or"):
        mean = (coef + coef.T) / 2
        return mean if rule == "or" else mean * ((coef != 0) & (coef.T != 0))
    is_larger = np.abs(coef) >= np.abs(coef.T)
    is_kept = is_larger if rule == "max" else ~is_larger
    upper = np.triu(np.where(is_kept, coef, coef.T), 1)
    return upper + upper.T


def groups_of_nodes(n_nodes: int) -> list[slice]:
    """Cut the nodes into even groups of whole tiles: at least two, if there are two tiles."""
    n_tiles = count_tiles(n_nodes)
    n_groups = min(n_tiles, max(2, n_tiles // _TILES_IN_A_GROUP))
    starts = np.round(np.arange(n_groups) * n_nodes / n_groups / TILE).astype(int) * TILE
    return [slice(first, last) for first, last in pairwise([*starts.tolist(), n_nodes])]


def merge(parts: Sequence[Regressed]) -> Regressed:
    """Join the results of all the groups, in their order."""
    return Regressed(
        coef=np.vstack([_dense(part.coef) for part in parts]),
        objective=sum(part.objective for part in parts),
        optimality=max(part.optimality for part in parts),
        n_iter=max(part.n_iter for part in parts),
    )


def _dense(coef: Array | sparse.csr_array) -> Array:
    return coef if isinstance(coef, np.ndarray) else coef.toarray()


def solve_path(
    data: Patterns, penalty_weights: Array, lambdas: Array, start: Array, control: Control
) -> Iterator[Regressed]:
    """Yield all the nodes' regressions at each lambda in turn."""
    tasks = Tasks(control.n_jobs, _Shared(data, penalty_weights, control), is_small=data.is_small)
    groups = groups_of_nodes(data.n_nodes)
    length = _LONG_STAGE if data.n_nodes <= _SMALL_NETWORK else _SHORT_STAGE
    for first in range(0, len(lambdas), length):
        stages = [_Stage(nodes, lambdas[first : first + length], start[nodes]) for nodes in groups]
        by_group = list(tasks.run(_solve_stage, stages))
        for parts in zip(*by_group):
            merged = merge(parts)
            start = merged.coef
            yield merged


def _solve_stage(shared: _Shared, stage: _Stage) -> list[Regressed]:
    control = shared.control
    newton = Newton(Regressions(shared.data, stage.nodes, Team(1)), stage.start, is_symmetric=False)
    results = []
    for lambda_, stride in zip(stage.lambdas, strides(stage.lambdas)):
        penalty = times(lambda_, shared.penalty_weights[stage.nodes])
        solved = newton.solve(penalty, control.tol, control.max_iter, stride)
        coef = solved.point.coef
        regressed = Regressed(
            coef=sparse.csr_array(coef) if coef.size > _MOST_DENSE_ENTRIES else coef,
            objective=solved.objectives.sum(),
            optimality=solved.optimality,
            n_iter=solved.n_iter,
        )
        results.append(regressed)
    return results
