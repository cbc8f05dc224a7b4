"""The stated limits (docs/limits.md), and the check against free memory."""

import os
from pathlib import Path

from gmstats.support.errors import OutOfReach

GAUSSIAN_VARIABLES = 500_000
DENSE_VARIABLES = 20_000  # wherever a p x p matrix is needed
TREEWIDTH = 30
LAMBDAS = 10_000
RESAMPLES = 1_000_000
LABELS = 10_000
CHAIN_STATES = 1_000
WEIGHTS = 200_000_000
FORMULA_LENGTH = 200_000
FORMULA_NESTING = 30
FORMULA_TERMS = 50_000  # written or expanded by operators; `.` may stand for any number
SAVED_BYTES = 8 * 2**30
SAVED_JSON_BYTES = 2**29

_NEVER_REFUSED = 2**26  # too little to be worth asking the system


def require_at_most(count: float, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise OutOfReach(f"Too many {what}: {count:,.0f}, past the limit of {limit:,}. {remedy}")


def free_memory() -> int:
    """Bytes that can still be allocated, within a container's limit if there is one."""
    try:
        lines = Path("/proc/meminfo").read_text().splitlines()
        free = 1024 * next(int(line.split()[1]) for line in lines if "MemAvailable" in line)
    except (OSError, StopIteration):
        free = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            return min(free, int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return free


def fits_in_memory(n_bytes: float) -> bool:
    return n_bytes < _NEVER_REFUSED or n_bytes <= free_memory()


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    if not fits_in_memory(n_bytes):
        raise OutOfReach(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and "
            f"{free_memory() / 1e9:,.1f} GB is free. {remedy}"
        )
