"""What resampling gains from a second core, beside what the machine itself gives."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from gmstats.support.parallel import serial_blas

import harness
import resampling


def bare_products(n_jobs: int) -> None:
    square = np.ones((200, 200))
    with serial_blas, ThreadPoolExecutor(n_jobs) as pool:
        list(pool.map(lambda _: [(square @ square)[0, 0] for _ in range(1000)], range(2)))


def row(name: str, call: Callable[..., Any]) -> list[Any]:
    one, two = harness.timed_in_turns([partial(call, n_jobs=n) for n in (1, 2)], 45)
    return [name, one, two, one / two]


def main() -> None:
    calls = {job.name: job.ours for job in resampling.parallel_jobs()}
    calls["Bare matrix products"] = bare_products
    rows = (row(name, call) for name, call in calls.items())
    harness.table("Two cores", "Case | One core, s | Two, s | Gain", rows)
