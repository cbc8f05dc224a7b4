"""Independent tasks, on whichever backend joblib has been given: threads, processes or Dask."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from typing import Any, Self, TypeVar

import joblib
from joblib.parallel import ThreadingBackend, get_active_backend

from gmstats.support.parallel.blas import serial_blas
from gmstats.support.parallel.interrupts import Stop, checkpoint, stop_on_exit, this_thread
from gmstats.support.parallel.workers import dask_backend, thread_count, work

Result = TypeVar("Result")
# Each hand-over has a cost, so many tasks go a few at a time; but each worker still gets this
# many batches, so that all finish together, and a batch is short enough for a progress bar.
_BATCHES_A_WORKER = 50
_LARGEST_BATCH = 20


class Tasks:
    """Runs `function(shared, item)` for many items, any number of times.

    Small tasks run mostly in Python, where threads slow each other, so they get one by default.
    """

    def __init__(self, n_jobs: int | None, shared: Any = None, *, is_small: bool = False) -> None:
        self._cluster: Any = None if n_jobs == 1 else dask_backend()
        self._shared = shared
        if self._cluster is None:
            self.n_workers = thread_count(n_jobs, is_small=is_small)
            return
        self.n_workers = max(2, self._cluster.effective_n_jobs(-1))
        if shared is not None:
            # Sent once, and as a task: scattered data would be lost with a restarted worker.
            self._shared = self._submit(_unwrap, _Opaque([shared]))

    def also_sharing(self, extra: Any) -> Self:
        """Return tasks that share the pair (shared, extra). A cluster is sent only `extra`."""
        tasks = copy(self)
        if self._cluster is None:
            tasks._shared = (self._shared, extra)
        else:
            tasks._shared = self._submit(_pair, self._shared, _Opaque([extra]))
        return tasks

    def run(self, function: Callable[[Any, Any], Result], items: Sequence[Any]) -> Iterator[Result]:
        """Yield the results, in the order of the items."""
        if self._cluster is not None:
            return self._on_cluster(function, items)
        if min(self.n_workers, len(items)) > 1:
            backend = get_active_backend(prefer="threads")[0]
            if type(backend) is ThreadingBackend:
                return self._on_threads(function, items)
            return self._through_joblib(backend, function, items)
        is_alone = self.n_workers > 1  # a lone task may use the other workers' cores
        return (
            work(function, this_thread.stop, self._shared, item, is_alone=is_alone)
            for item in items
        )

    def _batches(self, items: Sequence[Any]) -> list[Sequence[Any]]:
        size = max(1, min(len(items) // (_BATCHES_A_WORKER * self.n_workers), _LARGEST_BATCH))
        return [items[first : first + size] for first in range(0, len(items), size)]

    def _on_threads(
        self, function: Callable[[Any, Any], Result], items: Sequence[Any]
    ) -> Iterator[Result]:
        """Keep our own pool, since joblib looks for results only a hundred times a second."""
        pool = ThreadPoolExecutor(self.n_workers, "gmstats")
        try:
            with serial_blas, stop_on_exit() as stop:
                task = partial(_run_batch, function, stop, self._shared)
                for results in pool.map(task, self._batches(items)):
                    checkpoint()
                    yield from results
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _through_joblib(
        self, backend: Any, function: Callable[[Any, Any], Result], items: Sequence[Any]
    ) -> Iterator[Result]:
        runner = joblib.Parallel(
            self.n_workers,
            prefer="threads",
            return_as="generator" if backend.supports_return_generator else "list",
            batch_size=1,
            max_nbytes=None,  # or processes would get large arrays as read-only maps
        )
        task = joblib.delayed(_run_batch)
        with serial_blas, stop_on_exit() as stop:
            calls = (task(function, stop, self._shared, batch) for batch in self._batches(items))
            for results in runner(calls):
                checkpoint()
                yield from results

    def _on_cluster(
        self, function: Callable[[Any, Any], Result], items: Sequence[Any]
    ) -> Iterator[Result]:
        """Go to the client itself, since joblib waits for ever on a task that Dask gives up on."""
        from distributed import as_completed

        futures = [
            self._submit(_run_batch, function, None, self._shared, _Opaque(batch))
            for batch in self._batches(items)
        ]
        positions = {future.key: position for position, future in enumerate(futures)}
        finished: dict[int, list[Result]] = {}
        n_yielded = 0
        try:
            for future in as_completed(futures, loop=self._cluster.client.loop):
                checkpoint()
                finished[positions[future.key]] = future.result()
                while n_yielded in finished:
                    yield from finished.pop(n_yielded)
                    n_yielded += 1
        finally:
            for future in futures:
                future.release()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        options = {**getattr(self._cluster, "submit_kwargs", {}), "pure": False}
        return self._cluster.client.submit(function, *arguments, **options)


class _Opaque:
    """Items that Dask must not search for its own keys and tasks, as it does lists and tuples."""

    def __init__(self, items: Sequence[Any]) -> None:
        self._items = items

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)


def _unwrap(wrapped: _Opaque) -> Any:
    (value,) = wrapped
    return value


def _pair(first: Any, second: _Opaque) -> tuple[Any, Any]:
    return first, _unwrap(second)


def _run_batch(
    function: Callable[[Any, Any], Result], stop: Stop | None, shared: Any, batch: Any
) -> list[Result]:
    return [work(function, stop, shared, item) for item in batch]
