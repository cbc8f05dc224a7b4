"""Binary data in the form that the kernels read."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import checkpoint

_SMALL_WORK = 500_000  # ones times nodes; below this a fit's time goes to Python, not kernels
_SPARSE_SHARE = 0.06  # with fewer ones than this, sparse products beat dense ones
_CELLS_IN_A_BLOCK = 2**21  # bounds the dense copy, and the wait for Ctrl-C
_MANY_ROWS = 64  # two of the kernels' runs
_FEWEST_ROWS_IN_A_BLOCK = 256  # a thinner matrix product would be bound by memory


@dataclass(frozen=True)
class Patterns:
    """The distinct rows of the columns that vary, each column coded so that 1 is its rarer value.

    Recoding changes no fit, only signs and thresholds, and it makes every row sparse.
    """

    starts: Array  # where each row begins in `ones`
    ones: Array  # each row ends with the intercept, predictor p
    counts: Array
    moments: Array  # E[x x'] with the intercept last
    is_flipped: Array

    @classmethod
    def of(cls, ones: sparse.csr_array, counts: Array) -> Self:
        """Merge and recode the rows of a 0/1 matrix, which have these frequencies."""
        is_flipped = counts @ ones > counts.sum() / 2
        ones, counts = _merge_equal_rows(ones, counts)
        # Flipping an added column of zeros gives the intercept.
        matrix = _flip_columns(ones, np.append(is_flipped, True))
        # With like rows side by side, the kernels' branches are predictable.
        order = np.lexsort((np.diff(matrix.indptr), _common_counts(counts)))
        matrix = matrix[order]
        counts = counts[order]
        return cls(
            starts=matrix.indptr.astype(np.int64),
            ones=matrix.indices.astype(np.intc),
            counts=counts,
            moments=_cross_products(matrix, counts) / counts.sum(),
            is_flipped=is_flipped,
        )

    @property
    def n_nodes(self) -> int:
        return len(self.is_flipped)

    @property
    def is_small(self) -> bool:
        return len(self.ones) * self.n_nodes < _SMALL_WORK

    @property
    def means(self) -> Array:
        return self.moments[-1, :-1]

    @property
    def covariance(self) -> Array:
        return self.moments[:-1, :-1] - np.outer(self.means, self.means)

    def independence(self) -> Array:
        """Return the coefficients without edges: one row a node, with the intercept last."""
        coef = np.zeros((self.n_nodes, self.n_nodes + 1))
        coef[:, -1] = np.log(self.means) - np.log1p(-self.means)
        return coef

    def recode(self, coef: Array) -> Array:
        """Convert coefficients from this coding to the user's, or back."""
        signs = np.where(self.is_flipped, -1.0, 1.0)
        recoded = coef * signs[:, None]
        recoded[:, -1] += recoded[:, :-1] @ self.is_flipped
        recoded[:, :-1] *= signs
        return recoded + 0.0  # This turns negative zeros positive.


def _common_counts(counts: Array) -> Array:
    """Return each count that many rows have, and so can share a logarithm; 0 for any other."""
    _, inverse, n_rows = np.unique(counts, return_inverse=True, return_counts=True)
    return np.where(n_rows[inverse] >= _MANY_ROWS, counts, 0)


def _merge_equal_rows(ones: sparse.csr_array, counts: Array) -> tuple[sparse.csr_array, Array]:
    """Return the distinct rows and their counts. A row's hash is the sum of its columns' keys."""
    keys = np.random.default_rng(0).integers(2**64, size=ones.shape[1], dtype=np.uint64)
    running_sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(keys[ones.indices])])
    hashes = np.diff(running_sums[ones.indptr])
    _, firsts, pattern_of = np.unique(hashes, return_index=True, return_inverse=True)
    distinct = ones[firsts]
    has_collision = len(firsts) < len(pattern_of) and (distinct[pattern_of] != ones).nnz > 0
    if has_collision:
        return ones, counts
    return distinct, np.bincount(pattern_of, counts)


def _flip_columns(ones: sparse.csr_array, flips: Array) -> sparse.csr_array:
    """Return the matrix, widened to the length of `flips`, with 0 and 1 swapped where they say."""
    n_rows = ones.shape[0]
    shape = (n_rows, len(flips))
    flipped = np.flatnonzero(flips)
    indices = np.tile(flipped, n_rows)
    starts = offsets(np.full(n_rows, len(flipped)))
    mask = sparse.csr_array((np.ones(len(indices), np.int8), indices, starts), shape)
    result = sparse.csr_array((ones.data, ones.indices, ones.indptr), shape) != mask
    result.sort_indices()
    return result.astype(float)


def _cross_products(matrix: sparse.csr_array, counts: Array) -> Array:
    n_rows, width = matrix.shape
    if matrix.nnz < _SPARSE_SHARE * n_rows * width:
        weighted = matrix.copy()
        weighted.data = np.repeat(counts, np.diff(matrix.indptr))
        return (matrix.T @ weighted).toarray()
    products = np.zeros((width, width))
    height = max(_FEWEST_ROWS_IN_A_BLOCK, _CELLS_IN_A_BLOCK // width)
    for first in range(0, n_rows, height):
        checkpoint()
        rows = slice(first, first + height)
        block = matrix[rows].toarray()
        products += (block.T * counts[rows]) @ block
    return products
