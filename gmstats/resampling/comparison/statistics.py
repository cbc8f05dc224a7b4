"""The statistics of a comparison, and their p-values."""

import numpy as np
from scipy import sparse

from gmstats.resampling.replicates import Networks
from gmstats.support.arrays import Array

# A permuted statistic that is relatively this close to the observed one ties with it. Discrete data
# give exact ties, which rounding must not break in favour of a smaller p-value.
_TIE = 1e-9


def global_strengths(networks: Networks) -> Array:
    """Return each network's sum of absolute weights."""
    return np.bincount(networks.owners, np.abs(networks.weights), len(networks)).astype(float)


def overall(a: Networks, b: Networks) -> dict[str, Array]:
    """Return the statistics of structure and global strength, for each two networks in turn."""
    gaps = _absolute_differences(a, b, np.union1d(a.keys, b.keys))
    largest = np.zeros(len(a))
    np.maximum.at(largest, gaps.row, gaps.data)
    return {
        "structure": largest,
        "global_strength": np.abs(global_strengths(a) - global_strengths(b)),
    }


def p_values(observed: Array, permuted: Array) -> Array:
    """Return the two-sided p-values, from one row of differences for each permutation."""
    is_as_large = np.abs(permuted) >= (1 - _TIE) * np.abs(observed)
    return (1 + is_as_large.sum(axis=0)) / (1 + len(permuted))


def edge_p_values(keys: Array, observed: Array, a: Networks, b: Networks) -> Array:
    """Return `p_values` for the edges with these sorted keys, which include all of a's and b's."""
    gaps = _absolute_differences(a, b, keys)
    is_as_large = gaps.data >= (1 - _TIE) * np.abs(observed[gaps.col])
    n_as_large = np.bincount(gaps.col[is_as_large], minlength=len(keys))
    return np.where(observed == 0, 1.0, (1 + n_as_large) / (1 + len(a)))


def _absolute_differences(a: Networks, b: Networks, keys: Array) -> sparse.coo_array:
    def matrix(networks: Networks) -> sparse.csr_array:
        cells = networks.owners, np.searchsorted(keys, networks.keys)
        return sparse.csr_array((networks.weights, cells), shape=(len(a), max(1, len(keys))))

    return abs(matrix(a) - matrix(b)).tocoo()
