"""One call whose result is not needed yet."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from gmstats.support.parallel.blas import serial_blas
from gmstats.support.parallel.interrupts import this_thread
from gmstats.support.parallel.workers import thread_count, work

Result = TypeVar("Result")


class Background(Generic[Result]):
    """Runs a call on a second thread while the caller goes on, or at once if there is none."""

    def __init__(self, function: Callable[[], Result], n_jobs: int | None) -> None:
        self._future: Future[Result] | None = None
        if thread_count(n_jobs) < 2:
            with serial_blas:
                self._result = function()
            return
        pool = ThreadPoolExecutor(1, "gmstats")
        self._future = pool.submit(work, function, this_thread.stop)
        pool.shutdown(wait=False)

    def result(self) -> Result:
        """Wait for the call to end, and return or raise what it did."""
        if (future := self._future) is not None:
            self._result = future.result()
            self._future = None
        return self._result

    def __getstate__(self) -> dict[str, Any]:
        return {"_result": self.result(), "_future": None}
