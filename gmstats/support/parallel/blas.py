"""Holds BLAS to one thread while any fit runs, since fits share out the cores themselves."""

import os
import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own)

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, n_threads: int) -> None:
    # From threadpoolctl 3.8 the public call belongs to the first thread that makes it, and is
    # ignored on all others. Fits start and end on any thread, and must not take that ownership.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(n_threads)


def _is_limited_by_thread(library: Any) -> bool:
    """Tell whether a limit may hold only on the thread that set it, and not in the process."""
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


class _ThreadState(threading.local):
    depth = 0
    earlier: list[int]  # each library's threads when this thread entered


class _SerialBlas:
    """A context that any number of threads may enter, each any number of times."""

    def __init__(self) -> None:
        self._thread = _ThreadState()
        self._n_threads_inside = 0
        self._lock = threading.Lock()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._after_fork)

    def _after_fork(self) -> None:
        """Forget the threads that the child does not have; one of them may hold the lock."""
        self._lock = threading.Lock()
        self._n_threads_inside = min(self._thread.depth, 1)

    def __enter__(self) -> None:
        if not self._thread.depth:
            with self._lock:
                self._thread.earlier = [library.num_threads for library in _libraries()]
                if not self._n_threads_inside:
                    self._original = self._thread.earlier
                self._n_threads_inside += 1
                for library in _libraries():
                    _set_threads(library, 1)
        self._thread.depth += 1

    def __exit__(self, *_: object) -> None:
        self._thread.depth -= 1
        if self._thread.depth:
            return
        with self._lock:
            self._n_threads_inside -= 1
            is_last = not self._n_threads_inside
            for library, original, earlier in zip(
                _libraries(), self._original, self._thread.earlier
            ):
                if is_last:
                    _set_threads(library, original)
                elif _is_limited_by_thread(library):
                    _set_threads(library, earlier)


serial_blas = _SerialBlas()
