"""Parallel work and its interruption.

Independent tasks go through joblib (`Tasks`). The pieces of one solver step are too short for
that, and go to a `Team`. How work is cut never depends on the number of workers, so neither do
the results.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from gmstats.support.progress import pulse

Result = TypeVar("Result")
_PATIENCE_SECONDS, _REST_SECONDS = 0.02, 1.0


class _Abandoned(BaseException):
    """Unwinds a worker whose result nobody waits for any more."""


class _Stop:
    """Worker threads see no signals, so the thread that started them raises this flag."""

    def __init__(self, parent: "_Stop | None") -> None:
        self.raised = False
        self.parent = parent


class _ThreadState(threading.local):
    stop: _Stop | None = None
    is_worker = False


_thread = _ThreadState()


def checkpoint(optimality: float | None = None) -> None:
    """Call between bounded batches of work. The main thread gets its Ctrl-C from Python itself."""
    pulse(optimality)
    stop = _thread.stop
    while stop is not None:
        if stop.raised:
            raise _Abandoned
        stop = stop.parent


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own)

    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread while any fit runs, since fits share out the cores themselves."""

    def __init__(self) -> None:
        self._users = 0
        self._renew_lock()
        os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


serial_blas = _SerialBlas()


@contextmanager
def _stop_on_exit() -> Iterator[_Stop]:
    stop = _Stop(_thread.stop)
    try:
        yield stop
    finally:
        stop.raised = True


def _work(
    function: Callable[..., Result], stop: _Stop | None, *arguments: Any, is_alone: bool = False
) -> Result:
    before = _thread.stop, _thread.is_worker
    _thread.stop, _thread.is_worker = stop, not is_alone
    try:
        checkpoint()
        with serial_blas:
            return function(*arguments)
    finally:
        _thread.stop, _thread.is_worker = before


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


def thread_count(n_jobs: int | None, default: int = -1) -> int:
    """The threads to use on this machine; inside a task, one."""
    if _thread.is_worker:
        return 1
    if n_jobs is None:
        n_jobs = get_active_backend()[1] or default  # with prefer=, joblib would answer 1
    return min(n_jobs, _cores()) if n_jobs > 0 else max(1, _cores() + 1 + n_jobs)


def _dask_client() -> Any:
    return None if _thread.is_worker else getattr(get_active_backend()[0], "client", None)


def on_cluster() -> bool:
    return _dask_client() is not None


def _same(value: Result) -> Result:
    return value


class Tasks:
    """Runs `function(shared, item)` for many items through joblib, any number of times.

    Small tasks run mostly in Python, where threads slow each other, so they get one by default.
    """

    def __init__(self, n_jobs: int | None, shared: Any = None, *, is_small: bool = False) -> None:
        client = None if n_jobs == 1 else _dask_client()
        self._remote = client is not None
        self._shared = shared
        self.n_workers = thread_count(n_jobs, default=1 if is_small else -1)
        if client is not None:
            self.n_workers = max(2, sum(client.nthreads().values()))
            if shared is not None:
                # Sent once, and as a task: scattered data would be lost with a restarted worker.
                self._shared = client.submit(_same, shared, pure=False)

    def run(self, function: Callable[[Any, Any], Result], items: Sequence[Any]) -> Iterator[Result]:
        """The results, in the order of the items."""
        if not self._remote and min(self.n_workers, len(items)) <= 1:
            for item in items:  # a lone task may use the other workers' cores
                yield _work(function, _thread.stop, self._shared, item, is_alone=self.n_workers > 1)
            return
        with serial_blas, _stop_on_exit() as stop:
            task = joblib.delayed(_run_task)
            # Each hand-over wakes several of joblib's threads, so many tasks go a few at a time.
            batch = "auto" if self._remote else max(1, min(len(items) // (50 * self.n_workers), 20))
            runner = joblib.Parallel(
                self.n_workers, prefer="threads", return_as="generator", batch_size=batch
            )
            for result in runner(task(function, stop, self._shared, (item,)) for item in items):
                checkpoint()
                yield result


def _run_task(function: Callable[..., Result], stop: _Stop, shared: Any, boxed: tuple) -> Result:
    # In a tuple, the item travels with its task; bare, joblib would scatter it.
    return _work(function, stop, shared, *boxed)


def _after_checkpoint(function: Callable[[Any], Result], item: Any) -> Result:
    checkpoint()
    return function(item)


class Team:
    """Threads for the pieces of one step. They start on first use and end with the object.

    On a busy machine a helper can cost more waiting than it saves work. Then it is rested for a
    while, which changes no result.
    """

    def __init__(self, n_jobs: int | None) -> None:
        self._n_jobs = n_jobs
        self._pool: ThreadPoolExecutor | None = None
        self._saved, self._resting_until = 0.0, 0.0

    @property
    def size(self) -> int:
        return thread_count(self._n_jobs)

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        start = time.perf_counter()
        if len(items) < 2 or start < self._resting_until or (size := self.size) < 2:
            return [_after_checkpoint(function, item) for item in items]
        results: list[Any] = [None] * len(items)
        queue = iter(range(len(items)))

        def drain() -> float:
            start = time.thread_time()
            for position in queue:
                results[position] = _after_checkpoint(function, items[position])
            return time.thread_time() - start

        self._pool = self._pool or ThreadPoolExecutor(size - 1, "gmstats")
        with _stop_on_exit() as stop:
            helpers = [self._pool.submit(_work, drain, stop) for _ in items[1:size]]
            work = drain()
            # One that never woke in time need not be waited for.
            work += sum(helper.result() for helper in helpers if not helper.cancel())
        end = time.perf_counter()
        self._saved = min(self._saved + 0.9 * work - (end - start), _PATIENCE_SECONDS)
        if self._saved < -_PATIENCE_SECONDS:
            self._saved, self._resting_until = 0.0, end + _REST_SECONDS
        return results


def interruptibly(function: Callable[[], Result], *, is_long: bool) -> Result:
    """Run one call that cannot be cut up (LAPACK, say) aside, so that Ctrl-C need not wait."""
    if not is_long or threading.current_thread() is not threading.main_thread():
        return function()
    pool = ThreadPoolExecutor(1, "gmstats")
    try:
        with _stop_on_exit() as stop:
            return pool.submit(_until, stop, function).result()
    finally:
        pool.shutdown(wait=False)


def _until(stop: _Stop, function: Callable[[], Result]) -> Result:
    _thread.stop = stop
    return function()
