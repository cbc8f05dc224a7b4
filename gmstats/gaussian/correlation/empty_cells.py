"""The correction of tables whose polychoric correlation would be 1 or -1.

That happens when a table is as strongly associated as its margins allow. Two rare items that never
occur together give such a table by chance, even if they are independent.

For a 2 x 2 table, lavaan puts half an observation in the empty cell and keeps the margins. That is
the same as mixing the table with the independent table of the same margins, which extends to any
size. We mix until the table is half an observation from the extreme one, but never past
independence: where less than half an observation is expected, lavaan would reverse the sign.
"""

import numpy as np
import pandas as pd

from gmstats.support.arrays import Array
from gmstats.support.errors import plural, quote

_MOST_PAIRS_NAMED = 5
_FEWEST_OBSERVATIONS = 10  # a table of proportions has few rows, but stands for at least this many


def smallest_count(counts: Array) -> float:
    """Return what one observation counts for: 1, unless the counts are mostly fractions."""
    return min(1.0, float(counts @ counts / counts.sum()), counts.sum() / _FEWEST_OBSERVATIONS)


def _most_concordant(tables: Array) -> Array:
    """Return the tables with the same margins whose rows and columns rise together."""
    rows = np.cumsum(tables.sum(axis=2), axis=1)
    columns = np.cumsum(tables.sum(axis=1), axis=1)
    below = np.minimum(rows[:, :, None], columns[:, None, :])
    return np.diff(np.diff(below, axis=1, prepend=0), axis=2, prepend=0)


def _distance_from_concordance(tables: Array) -> Array:
    """Return how far each table is from that extreme. In a 2 x 2 table it is a corner's count."""
    return np.abs(tables - _most_concordant(tables)).sum(axis=(1, 2)) / 4


def independent_share(tables: Array, independent: Array, one_observation: float) -> Array:
    """Return the share of its independent table that each table should be mixed with."""
    shares = np.zeros(len(tables))
    wanted = one_observation / 2
    for columns in (slice(None), slice(None, None, -1)):
        observed = _distance_from_concordance(tables[:, :, columns])
        expected = _distance_from_concordance(independent[:, :, columns])
        rounding = 1e-12 * tables.sum(axis=(1, 2))
        is_short = observed + rounding < np.minimum(wanted, expected)
        needed = (wanted - observed[is_short]) / (expected - observed)[is_short]
        shares[is_short] = np.minimum(needed, 1)
    return shares


def name_pairs(is_marked: Array, names: pd.Index) -> str:
    """Return the count and the first few of the pairs that are marked below the diagonal."""
    firsts, seconds = np.nonzero(np.tril(is_marked, -1).T)
    shown = [
        f"{quote(names[i])} and {quote(names[j])}"
        for i, j in zip(firsts[:_MOST_PAIRS_NAMED], seconds)
    ]
    if len(firsts) > len(shown):
        shown.append("...")
    return f"{plural(len(firsts), 'pair')} ({'; '.join(shown)})"


def empty_cell_note(is_corrected: Array, names: pd.Index) -> list[str]:
    if not is_corrected.any():
        return []
    return [
        f"For {name_pairs(is_corrected, names)}, empty cells in the table would give a polychoric "
        "correlation of 1 or -1, so up to half an observation was moved into them. Such "
        "correlations are very uncertain. Merge rare levels, or use correlation='spearman'."
    ]
