"""How much memory this process can still allocate."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

# Under a limit on address space, the stacks, heaps and BLAS buffers of threads count as well.
_RESERVED_ADDRESSES = 2**27
_NO_LIMIT = 2**62  # The first version of control groups writes nearly 2**63 for that.


class _CgroupFiles(NamedTuple):
    """Where one version of Linux's control groups keeps its accounts."""

    folder: str
    limit: str
    usage: str
    cache: tuple[str, ...]  # the lines of memory.stat that the system can reclaim


_VERSION_1 = _CgroupFiles(
    folder="sys/fs/cgroup/memory",
    limit="memory.limit_in_bytes",
    usage="memory.usage_in_bytes",
    cache=("total_inactive_file", "total_active_file"),
)
_VERSION_2 = _CgroupFiles(
    folder="sys/fs/cgroup",
    limit="memory.max",
    usage="memory.current",
    cache=("inactive_file", "active_file"),
)


def free_memory() -> int:
    """Return the bytes left under the tightest of the machine's, a job's and a process's limits."""
    free = [psutil.virtual_memory().available, *free_in_cgroups(), *_free_under_rlimits()]
    return max(0, min(free))


def free_in_cgroups(root: Path = Path("/")) -> Iterator[int]:
    """Yield what is left in each control group above this process: a container, a SLURM job."""
    try:
        memberships = _read(os.path.join(root, "proc/self/cgroup")).splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        files = _VERSION_1 if controllers else _VERSION_2
        levels = group.rstrip("/").split("/")
        for depth in range(len(levels), 0, -1):
            folder = os.path.join(root, files.folder, *levels[:depth])
            try:
                limit = int(_read(f"{folder}/{files.limit}"))
                if limit < _NO_LIMIT:
                    yield limit - _held_in_cgroup(folder, files)
            except (OSError, ValueError):  # hidden from a container, or "max" for no limit
                continue


def _read(path: str) -> str:
    with open(path, "rb", buffering=0) as file:  # Text files and Paths cost more than the reading.
        return os.fsdecode(file.read())


def _held_in_cgroup(folder: str, files: _CgroupFiles) -> int:
    try:
        usage = int(_read(f"{folder}/{files.usage}"))
    except OSError:
        return 0
    try:
        lines = _read(f"{folder}/memory.stat").splitlines()
    except OSError:
        lines = []
    cache = sum(int(size) for name, size in map(str.split, lines) if name in files.cache)
    return max(0, usage - cache)


def _free_under_rlimits() -> Iterator[int]:
    """Yield what is left under `ulimit -v` and `ulimit -d`, which only Linux enforces."""
    if sys.platform != "linux":
        return
    import resource

    for kind, field in [(resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")]:
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - getattr(psutil.Process().memory_info(), field) - _RESERVED_ADDRESSES
