"""Threads that share the pieces of one solver step."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from gmstats.support.parallel.interrupts import checkpoint, stop_on_exit, this_thread
from gmstats.support.parallel.workers import thread_count, work

Result = TypeVar("Result")
# On a busy machine a helper can cost more waiting than it saves work. Once it has lost this much
# time on balance, it rests for a while, which changes no result.
_PATIENCE_SECONDS = 0.02
_REST_SECONDS = 1.0
_SERIAL_SHARE = 0.9  # of the threads' summed time: what one thread alone is taken to need


class Team:
    """Threads for the pieces of one step. They start on first use and end with the object."""

    def __init__(self, n_jobs: int | None) -> None:
        self._n_jobs = n_jobs
        self._size = 0
        self._pool: ThreadPoolExecutor | None = None
        self._seconds_saved = 0.0
        self._resting_until = 0.0

    @property
    def size(self) -> int:
        if this_thread.is_worker:
            return 1
        self._size = self._size or thread_count(self._n_jobs)  # joblib is slow to ask
        return self._size

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """Return the function's result for each item, in order."""
        start = time.perf_counter()
        if len(items) < 2 or start < self._resting_until or (size := self.size) < 2:
            return [_after_checkpoint(function, item) for item in items]
        results: list[Any] = [None] * len(items)
        queue = iter(range(len(items)))

        def drain() -> float:
            """Take items until none is left, and return the processor time that this took."""
            began = time.thread_time()
            for position in queue:
                results[position] = _after_checkpoint(function, items[position])
            return time.thread_time() - began

        self._pool = self._pool or ThreadPoolExecutor(size - 1, "gmstats")
        with stop_on_exit() as stop:
            helpers = [self._pool.submit(work, drain, stop) for _ in items[1:size]]
            busy = drain()
            # One that never woke in time need not be waited for.
            busy += sum(helper.result() for helper in helpers if not helper.cancel())
        self._keep_account(busy=busy, start=start)
        return results

    def _keep_account(self, *, busy: float, start: float) -> None:
        end = time.perf_counter()
        saved = _SERIAL_SHARE * busy - (end - start)
        self._seconds_saved = min(self._seconds_saved + saved, _PATIENCE_SECONDS)
        if self._seconds_saved < -_PATIENCE_SECONDS:
            self._seconds_saved = 0.0
            self._resting_until = end + _REST_SECONDS


def _after_checkpoint(function: Callable[[Any], Result], item: Any) -> Result:
    checkpoint()
    return function(item)
