"""Timing, memory and tables."""

import multiprocessing
import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import gmstats as gm


def timed(call: Callable[[], Any], budget: float = 1.5) -> tuple[float, Any]:
    """The best time of as many runs as start within the budget (at most 20), and a result."""
    times: list[float] = []
    while not times or (sum(times) < budget and len(times) < 20):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def timed_in_turns(calls: list[Callable[[], Any]], seconds: float) -> list[float]:
    """Medians over at least five turns and this long, since a machine's speed drifts."""
    turns: list[list[float]] = []
    while len(turns) < 5 or np.sum(turns) < seconds:
        turns.append([timed(call, 0)[0] for call in calls])
    return list(np.median(turns, axis=0))


def traced(call: Callable[[], Any]) -> tuple[str, Any]:
    """The peak of what one call allocates, and its result."""
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f}", result


def _with_peak(function: Callable[[], Any]) -> tuple[Any, float]:
    result = function()
    status = Path("/proc/self/status").read_text().split()
    return result, int(status[status.index("VmHWM:") + 1]) * 1024 / 1e9


def in_own_process(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the whole process's peak resident memory in GB (Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function).result()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < np.inf else f"{value:.3g}"
    return str(value)


def _ticks() -> Any:
    """Processor time so far (Linux): used, and withheld by a virtual machine's host."""
    stat = Path("/proc/stat")
    ticks = list(map(int, stat.read_text().split()[1:9])) if stat.exists() else [0] * 8
    return np.array([sum(ticks[:3]), ticks[7]])


def table(title: str, columns: str, rows: Iterable[Iterable[Any]]) -> None:
    print(f"\n### {title}\n\n| {columns} |\n|{' --- |' * (columns.count('|') + 1)}")
    before = _ticks()
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
    used, withheld = _ticks() - before
    if withheld > 0.02 * used:
        print(f"\nThe host withheld {withheld / (used + withheld):.0%} of the processor time.")


def describe_machine() -> None:
    from gmstats.support.simd import dispatch  # here, so that other releases can load this file

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    print(
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {dispatch.CHOSEN} "
        f"kernels; gmstats {gm.__version__}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}."
    )
