"""StARS: how much the edges vary between subsamples.

Liu, Roeder and Wasserman (2010), "Stability approach to regularization selection", NIPS 23. We
depart in one way: the subsamples go down the path in stages, and stop once they are too unstable.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gmstats.core.grid import solve_path
from gmstats.core.problem import Problem
from gmstats.resampling import draws
from gmstats.resampling.draws import Pieces
from gmstats.resampling.notes import absent_level_notes, constant_notes
from gmstats.selection.options import SelectOptions
from gmstats.selection.scores import EdgeFrequencies, Scores
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, OutOfReach
from gmstats.support.parallel import Tasks
from gmstats.support.progress import track

# The paper's subsamples have 10 sqrt(n) rows. Up to 144 rows that is over five sixths of them, so
# there they have 80% of the rows, as in R's huge.
_ROWS_PER_ROOT = 10
_FEW_ROWS = 144
_SHARE_OF_FEW = 0.8
# Each stage prepares the subsamples again, but a long one may run far past the threshold.
_LONGEST_STAGE = 8
_FIRST_STAGE_DIVISOR = 10  # The first tenth of a path is sparse and cheap, so it is one stage.


class _Job(NamedTuple):
    problem: Problem
    pieces: Pieces
    wants_loss: bool


class _Request(NamedTuple):
    """One subsample's next lambdas."""

    seed: int
    lambdas: Array
    start: object


class _SubsampleFit(NamedTuple):
    """One subsample's fit at one lambda."""

    edge_keys: Array
    converged: bool
    held_out_loss: float


@dataclass(frozen=True)
class _Stage:
    """What one subsample gives over a stretch of lambdas."""

    fits: list[_SubsampleFit] = field(default_factory=list)
    last_values: object = None  # the next stage's warm start
    constant_names: list[Hashable] = field(default_factory=list)
    absent_levels: list[Hashable] = field(default_factory=list)


def subsample_size(n: int) -> int:
    """Return the number of rows in each subsample of n rows."""
    return int(_ROWS_PER_ROOT * np.sqrt(n) if n > _FEW_ROWS else _SHARE_OF_FEW * n)


def measure_instability(
    problem: Problem, lambdas: Array, n_nodes: int, options: SelectOptions, drawn: Pieces | None
) -> Scores:
    """Return the monotone instability from the sparse end, to the first lambda past the threshold.

    `drawn` is the draw that the problem was taken with, if it is a resample.
    """
    assert problem.rows is not None
    pieces = drawn or Pieces.of(problem.rows.counts)
    subsamples = _Subsamples(_Job(problem, pieces, options.varied is not None), options)
    n_pairs = max(1, n_nodes * (n_nodes - 1) / 2)
    instability: list[float] = []
    frequencies, converged, losses = [], [], []
    for fits in track(subsamples.fit(lambdas, instability), None, "lambdas", options.progress):
        keys, n_found = np.unique(
            np.concatenate([fit.edge_keys for fit in fits]), return_counts=True
        )
        shares = n_found / len(fits)
        here = (2 * shares * (1 - shares)).sum() / n_pairs
        instability.append(max([here, *instability]))
        frequencies.append(EdgeFrequencies(keys, shares))
        converged.append(all(fit.converged for fit in fits))
        losses.append(np.mean([fit.held_out_loss for fit in fits]))
        if instability[-1] > options.threshold:
            break
    if not instability:
        raise InputError("The subsamples cannot be fitted at any lambda of this path.")
    columns = {"instability": np.array(instability)}
    if options.varied is not None:
        columns["held_out"] = np.array(losses)
    constant = [stage.constant_names for stage in subsamples.stages]
    notes = constant_notes(problem, constant, "subsamples")
    notes += absent_level_notes([stage.absent_levels for stage in subsamples.stages], "subsamples")
    return Scores(columns, np.array(converged), notes, frequencies)


class _Subsamples:
    """Takes all the subsamples down the path together, a stage at a time."""

    def __init__(self, job: _Job, options: SelectOptions) -> None:
        self._tasks = Tasks(options.n_jobs, job, is_small=job.problem.is_small)
        self._seeds = draws.seeds(np.random.default_rng(options.seed), options.n_subsamples)
        self._threshold = options.threshold
        self.stages = [_Stage()] * options.n_subsamples

    def fit(self, lambdas: Array, instability: list[float]) -> Iterator[list[_SubsampleFit]]:
        """Yield all their fits at each lambda. The caller extends `instability` after each."""
        length = len(lambdas) // _FIRST_STAGE_DIVISOR + 1
        while len(stretch := lambdas[len(instability) :][:length]):
            requests = [
                _Request(seed, stretch, stage.last_values)
                for seed, stage in zip(self._seeds, self.stages)
            ]
            self.stages = list(self._tasks.run(_fit_stage, requests))
            n_reached = min(len(stage.fits) for stage in self.stages)
            for position in range(n_reached):
                yield [stage.fits[position] for stage in self.stages]
            if n_reached < len(stretch):
                return
            length = _next_stage_length(instability, self._threshold)


def _next_stage_length(instability: list[float], threshold: float) -> int:
    """Aim just past the threshold, since the lambdas beyond it cost most and tell nothing."""
    if len(instability) < 2 or not instability[-1] > instability[-2] > 0:
        return _LONGEST_STAGE
    growth = np.log(instability[-1] / instability[-2])
    steps_to_threshold = np.log(threshold / instability[-1]) / growth
    return int(np.clip(np.round(steps_to_threshold) + 1, 1, _LONGEST_STAGE))


def _fit_stage(job: _Job, request: _Request) -> _Stage:
    pieces = job.pieces
    drawn = pieces.subsample(subsample_size(pieces.total), np.random.default_rng(request.seed))
    try:
        subsample = job.problem.take(pieces.in_problem(drawn.counts))
        models, _ = solve_path(subsample, request.lambdas, start=request.start)
    except OutOfReach:
        return _Stage()
    except InputError as error:
        raise InputError(f"A subsample cannot be fitted. {error}") from None
    losses = np.zeros(len(models))
    if job.wants_loss and (unseen := pieces.in_problem(pieces.unseen_by(drawn).counts)).any():
        losses = -job.problem.score(models, unseen) / unseen.sum()
    fits = []
    for model, loss in zip(models, losses):
        edge_keys, _ = model._weights()
        fits.append(_SubsampleFit(edge_keys, model.converged, loss))
    return _Stage(fits, models[-1]._values, subsample.constant_names(), subsample.absent_labels())
