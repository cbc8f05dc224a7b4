"""Refuses components that would not fit in memory, and says which lambda would."""

import numpy as np

from gmstats.gaussian.covariance import Covariance, Tiled
from gmstats.gaussian.screening.linkage import Run, Tree, explore
from gmstats.support import limits
from gmstats.support.errors import OutOfReach

_BYTES_PER_ENTRY = 100  # the dozen square arrays that a block's solver and its warm start hold
_USABLE = 0.9  # of the free memory, so that advice still holds when it is taken
_SLOW_PASS = 2 * 10**10  # rows times p squared: about a second


def _entries_that_fit() -> float:
    return _USABLE * limits.free_memory() / _BYTES_PER_ENTRY


def _size_that_fits() -> int:
    return min(limits.DENSE_VARIABLES, int(np.sqrt(_entries_that_fit())))


def would_fit(sizes: list[int]) -> bool:
    """Tell whether the dense solvers have the memory for components of these sizes."""
    needed = _BYTES_PER_ENTRY * sum(size**2 for size in sizes)
    return max(sizes, default=0) <= limits.DENSE_VARIABLES and limits.fits_in_memory(needed)


def refuse_before_screening(covariance: Covariance, lambda_: float, screens: bool) -> None:
    """Look for a cheap proof that a dense solver cannot fit, where the pass would be slow."""
    if (
        not isinstance(covariance, Tiled)
        or covariance.root.size * len(covariance.root) < _SLOW_PASS
    ):
        return
    size = len(covariance.root)
    most = _size_that_fits()
    if screens and size > most:
        size = explore(covariance, lambda_, 1.1 * most)
    if not would_fit([size]):
        raise OutOfReach(
            f"A component of at least {size:,} variables is too large: with the "
            f"{limits.free_memory() / 1e9:,.1f} GB that is free, the limit is about {most:,}. Use "
            f"solver='auto', or a larger lambda{'' if screens else ' and screen=True'}: "
            f"gmstats.screen(data).lambda_for({most}) finds the smallest within that limit."
        )


def require_memory_for(tree: Tree, runs: list[Run], screens: bool) -> None:
    """Refuse runs that are too large for the dense solvers, and name a lambda that is not."""
    sizes = [run.size for run in runs]
    if would_fit(sizes):
        return
    largest = max(sizes)
    needed = _BYTES_PER_ENTRY * sum(size**2 for size in sizes)
    entries = _entries_that_fit()
    size = min(largest - 1, _size_that_fits())
    while True:
        enough = tree.lambda_for(max(size, 1))
        if size < 2 or sum(run.size**2 for run in tree.runs(enough)) <= entries:
            break
        size //= 2
    condition = "" if screens else ", with screen=True,"
    raise OutOfReach(
        f"A component of {largest:,} variables is too large: the fit would need "
        f"{needed / 1e9:,.1f} GB of memory, and {limits.free_memory() / 1e9:,.1f} GB is free. "
        f"At lambda {enough * 1.0001:.5g} or above{condition} "
        f"no component has more than {size:,}, which would fit. "
        "If few pairs are edges, solver='sparse' needs far less memory."
    )
