"""One row of a table that sets gmstats beside its fastest peer."""

from collections.abc import Callable
from typing import Any

import harness
from peers import Run, finished

COLUMNS = (
    "Case | Peers, s | gmstats, s | One thread, s | Ratio | Error, fastest peer | Error, gmstats "
    "| tol | MB"
)
# The machine's speed drifts over seconds, so a short job is timed in turns with its peer.
_SHORT_SECONDS = 0.15
_FURTHER_TURNS = 7


def objective_error(optimum: float, result: Any) -> float:
    return abs(getattr(result, "objective", result) / optimum - 1)


def compare(
    case: str,
    runs: list[Run],
    fit: Callable[..., Any],
    error: Callable[[Any], float],
    tol: float = 1e-6,
) -> list[Any]:
    """`error` scores a peer's result or ours. Our tolerance is tightened until ours is no worse."""
    best = min(runs, key=lambda run: run.seconds)
    theirs = float("nan") if best.result is None else float(error(best.result))
    memory, result = harness.traced(lambda: fit(tol=tol))
    while error(result) > max(theirs, 1e-12) and tol > 1e-11:
        tol /= 10
        result = fit(tol=tol)
    ours, serial = (harness.timed(lambda n=n: fit(tol=tol, n_jobs=n))[0] for n in (None, 1))
    if best.time_again is not None and best.seconds < _SHORT_SECONDS:
        seconds = best.seconds
        for _ in range(_FURTHER_TURNS):
            seconds = min(seconds, best.time_again())
            ours = min(ours, harness.timed(lambda: fit(tol=tol))[0])
            serial = min(serial, harness.timed(lambda: fit(tol=tol, n_jobs=1))[0])
        retimed = finished(best.name, seconds, best.result)
        runs = [retimed if run is best else run for run in runs]
        best = retimed
    ratio = "no peer" if best.result is None else best.seconds / ours
    reports = "; ".join(run.report for run in runs)
    return [case, reports, ours, serial, ratio, theirs, float(error(result)), tol, memory]
