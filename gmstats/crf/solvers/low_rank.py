"""A matrix of low rank plus a diagonal, which stands in for the Sigma of the quadratic bound."""

from typing import NamedTuple

import numpy as np

from gmstats.crf.solvers import _low_rank
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_BYTES_AN_ENTRY = 32.0  # The kernel and its callers hold four copies of the vectors.
_WORK_IN_A_BATCH = 10**8  # Ctrl-C is heard between batches of terms.
OVERHEAD_IN_RANK = 8  # An update of rank k costs about as much as the products of rank k + 8.


class LowRank(NamedTuple):
    """The matrix ``vectors.T @ diag(values) @ vectors + diag(diagonal)``."""

    vectors: Array
    values: Array
    diagonal: Array

    def toarray(self) -> Array:
        """Form the whole matrix."""
        return (self.vectors.T * self.values) @ self.vectors + np.diag(self.diagonal)


def zeros(rank: int, size: int) -> LowRank:
    """Return a matrix of zeros, with space for this rank."""
    n_bytes = _BYTES_AN_ENTRY * rank * size
    limits.require_memory(n_bytes, f"A bound of rank {rank:,}", "Use a lower rank.")
    rank = min(rank, size)
    return LowRank(vectors=np.eye(rank, size), values=np.zeros(rank), diagonal=np.zeros(size))


def absorb(matrix: LowRank, terms: Array) -> None:
    """Add to the matrix, in place, an upper bound on terms.T @ terms."""
    work_of_a_term = matrix.vectors.size * (len(matrix.values) + OVERHEAD_IN_RANK)
    size = max(1, _WORK_IN_A_BATCH // work_of_a_term)
    for first in range(0, len(terms), size):
        checkpoint()
        _low_rank.absorb(
            matrix.vectors, matrix.values, matrix.diagonal, terms[first : first + size]
        )
