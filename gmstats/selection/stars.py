"""StARS: how much the edges vary between subsamples (Liu, Roeder and Wasserman 2010)."""

from typing import Any, NamedTuple

import numpy as np

from gmstats.core.grid import solve_path
from gmstats.core.problem import Problem
from gmstats.resampling import draws
from gmstats.resampling.notes import constant_notes
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, OutOfReach
from gmstats.support.parallel import Tasks
from gmstats.support.progress import track

_LONGEST_STAGE = 8  # lambdas between looks at the instability


class _Stage(NamedTuple):
    """What one subsample gives over a stretch of lambdas."""

    edges: list[Array]
    converged: list[bool]
    held_out_loss: Array | None
    last: Any
    constant: list[Any]


def subsample_size(n: int) -> int:
    return int(10 * np.sqrt(n) if n > 144 else 0.8 * n)


def _fit_stage(problem: Problem, item: tuple[int, Array, Any, bool]) -> _Stage:
    seed, lambdas, start, wants_loss = item
    assert problem.rows is not None
    counts = problem.rows.counts
    drawn = draws.subsample(counts, subsample_size(draws.n_pieces(counts)), seed)
    try:
        part = problem.take(drawn)
        models, _ = solve_path(part, lambdas, start=start)
    except OutOfReach:
        return _Stage([], [], None, None, [])
    except InputError as error:
        raise InputError(f"A subsample cannot be fitted. {error}") from None
    left = draws.rest(counts, drawn)
    return _Stage(
        [model._weights()[0] for model in models],
        [model.converged for model in models],
        -problem.score(models, left) / left.sum() if wants_loss else None,
        models[-1]._values,
        part.constant_names(),
    )


def _next_stage_length(instability: list[float], threshold: float) -> int:
    """Aim just past the threshold, since the lambdas beyond it cost most and tell nothing."""
    if len(instability) < 2 or not instability[-1] > instability[-2] > 0:
        return _LONGEST_STAGE
    growth = np.log(instability[-1] / instability[-2])
    return int(np.clip(np.log(threshold / instability[-1]) / growth + 1.5, 1, _LONGEST_STAGE))


def measure_instability(
    problem: Problem,
    lambdas: Array,
    n_pairs: float,
    threshold: float,
    seeds: list[int],
    wants_loss: bool,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[dict[str, Array], list[str]]:
    """The monotone instability from the sparse end, down to the first lambda past the threshold."""
    tasks = Tasks(n_jobs, problem, is_small=problem.is_small)
    rows: list[dict[str, Any]] = []
    instability: list[float] = []
    stages = [_Stage([], [], None, None, [])] * len(seeds)

    def walk() -> Any:
        nonlocal stages
        while len(rows) < len(lambdas):
            length = _next_stage_length(instability, threshold) if rows else len(lambdas) // 10 + 1
            stretch = lambdas[len(rows) :][:length]
            items = [(seed, stretch, done.last, wants_loss) for seed, done in zip(seeds, stages)]
            stages = list(tasks.run(_fit_stage, items))
            for k in range(len(stretch)):
                if any(len(stage.edges) <= k for stage in stages):
                    return
                yield k

    for k in track(walk(), None, "lambdas", progress):
        edges = np.concatenate([stage.edges[k] for stage in stages])
        share = np.unique(edges, return_counts=True)[1] / len(seeds)
        instability.append(max([(2 * share * (1 - share)).sum() / n_pairs, *instability[-1:]]))
        rows.append(
            {"instability": instability[-1], "converged": all(s.converged[k] for s in stages)}
        )
        if wants_loss:
            losses: list[Any] = [stage.held_out_loss for stage in stages]
            rows[-1]["held_out"] = np.mean([loss[k] for loss in losses])
        if instability[-1] > threshold:
            break
    if not rows:
        raise InputError("The subsamples cannot be fitted at any lambda of this path.")
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return columns, constant_notes(problem, [stage.constant for stage in stages], "subsamples")
