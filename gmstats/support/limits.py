"""The stated limits (docs/limits.md), and the check against free memory."""

from gmstats.support.errors import OutOfReach
from gmstats.support.memory import free_memory

GAUSSIAN_VARIABLES = 2_000_000
DENSE_VARIABLES = 20_000  # wherever a p x p matrix is needed
TREEWIDTH = 30
LAMBDAS = 10_000
RESAMPLES = 1_000_000
IMPUTATIONS = 1_000
LEVELS = 100  # of a categorical variable in a mixed network
MIXED_COLUMNS = 10_000  # one for each number, and one for each level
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
    """Refuse a count that is past its limit."""
    if count > limit:
        raise OutOfReach(f"Too many {what}: {count:,.0f}, past the limit of {limit:,}. {remedy}")


def fits_in_memory(n_bytes: float) -> bool:
    """Tell whether this many bytes can still be allocated."""
    return n_bytes < _NEVER_REFUSED or n_bytes <= free_memory()


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse an allocation that would not fit, before it is tried."""
    if not fits_in_memory(n_bytes):
        raise OutOfReach(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and "
            f"{free_memory() / 1e9:,.1f} GB is free. {remedy}"
        )
