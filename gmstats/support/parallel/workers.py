"""How many workers there are to use, and what each does around its work."""

import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from gmstats.support.parallel.blas import serial_blas
from gmstats.support.parallel.interrupts import Stop, checkpoint, this_thread

Result = TypeVar("Result")


def work(
    function: Callable[..., Result], stop: Stop | None, *arguments: Any, is_alone: bool = False
) -> Result:
    """Call the function as a worker. One that is alone may start threads of its own."""
    outer_stop = this_thread.stop
    was_worker = this_thread.is_worker
    this_thread.stop = stop
    this_thread.is_worker = not is_alone
    try:
        checkpoint()
        with serial_blas:
            return function(*arguments)
    finally:
        this_thread.stop = outer_stop
        this_thread.is_worker = was_worker


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


def _is_in_dask_task() -> bool:
    dask_worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(dask_worker, "thread_state", None), "execution_state")


def _default_n_jobs(*, is_small: bool) -> int:
    """Return what `n_jobs=None` stands for. Cores that others share out are not ours to take."""
    backend, configured = get_active_backend()
    if _is_in_dask_task():
        return 1
    if configured:
        return configured
    if is_small or backend.nesting_level:  # a level above 0 is the inside of a joblib worker
        return 1
    allowed = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(allowed) if allowed.isdecimal() and int(allowed) else -1


def thread_count(n_jobs: int | None, *, is_small: bool = False) -> int:
    """Return the threads to use on this machine; inside a task, one."""
    if this_thread.is_worker:
        return 1
    if n_jobs is None:
        n_jobs = _default_n_jobs(is_small=is_small)
    return min(n_jobs, _cores()) if n_jobs > 0 else max(1, _cores() + 1 + n_jobs)


def dask_backend() -> Any:
    """Return joblib's active backend if it leads to a Dask cluster that this thread may use."""
    if this_thread.is_worker or _is_in_dask_task():
        return None
    backend = get_active_backend()[0]
    return backend if hasattr(backend, "client") else None


def on_cluster() -> bool:
    """Tell whether tasks would go to a Dask cluster."""
    return dask_backend() is not None
