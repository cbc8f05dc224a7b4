"""How Ctrl-C reaches threads, which see no signals: the thread that started them raises a flag."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from gmstats.support.progress import pulse

Result = TypeVar("Result")


class _Abandoned(BaseException):
    """Unwinds a worker whose result nobody waits for any more."""


class Stop:
    """The flag of one batch of work. Its workers also obey the flags of the enclosing batches."""

    def __init__(self, parent: "Stop | None") -> None:
        self.is_raised = False
        self.parent = parent


class _ThreadState(threading.local):
    stop: Stop | None = None
    is_worker = False  # a worker starts no threads of its own


this_thread = _ThreadState()


def checkpoint(optimality: float | None = None) -> None:
    """Call between bounded batches of work. The main thread gets its Ctrl-C from Python itself."""
    pulse(optimality)
    stop = this_thread.stop
    while stop is not None:
        if stop.is_raised:
            raise _Abandoned
        stop = stop.parent


@contextmanager
def stop_on_exit() -> Iterator[Stop]:
    """Yield a new flag, and raise it when the block ends for any reason."""
    stop = Stop(this_thread.stop)
    try:
        yield stop
    finally:
        stop.is_raised = True


def interruptibly(function: Callable[[], Result], *, is_long: bool) -> Result:
    """Run one call that cannot be cut up (LAPACK, say) aside, so that Ctrl-C need not wait."""
    if not is_long or threading.current_thread() is not threading.main_thread():
        return function()
    pool = ThreadPoolExecutor(1, "gmstats")
    try:
        with stop_on_exit() as stop:
            return pool.submit(_until_stopped, stop, function).result()
    finally:
        pool.shutdown(wait=False)


def _until_stopped(stop: Stop, function: Callable[[], Result]) -> Result:
    this_thread.stop = stop
    return function()
