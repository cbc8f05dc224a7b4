"""The Cholesky factors of a model's precision: dense for a small component, or else sparse."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular

from gmstats.gaussian.cholesky.factor import Factor
from gmstats.gaussian.cholesky.structure import Analysis, Structure
from gmstats.support import limits
from gmstats.support.arrays import Array, connected, groups_of
from gmstats.support.errors import InputError

_ONE_PART = 100  # up to this many variables, finding the components costs more than it saves
_SPARSE_FROM = 2000  # variables; a smaller dense factor takes a fraction of a second
_FACTORS_HELD = 2  # the factor, and the inverse on its pattern
_NOT_DEFINITE = "The precision matrix is not positive definite."


class DenseFactor:
    """The Cholesky factor of a precision matrix that is held in full."""

    def __init__(self, block: Array) -> None:
        try:
            self._upper = cholesky(block, check_finite=False)
        except np.linalg.LinAlgError:
            raise InputError(_NOT_DEFINITE) from None
        self.log_det = 2 * float(np.log(self._upper.diagonal()).sum())

    def solve(self, targets: Array) -> Array:
        """Multiply by the covariance matrix."""
        return cho_solve((self._upper, False), targets, check_finite=False)

    def correlate(self, noise: Array) -> Array:
        """Turn columns of independent standard normals into draws."""
        return solve_triangular(self._upper, noise, check_finite=False)

    def quadratic_forms(self, vectors: Array) -> Array:
        """Return v' W v for each column v, where W is the covariance matrix."""
        return (solve_triangular(self._upper, vectors, "T", check_finite=False) ** 2).sum(axis=0)


def _factorise(block: sparse.csr_array, pattern: sparse.csr_array) -> Factor:
    """Factorise a block, with a place in the factor for each entry of a pattern that covers it."""
    edges = sparse.triu(pattern, 1).tocoo()
    analysis = Analysis.of(block.shape[0], edges.row, edges.col)
    limits.require_memory(
        _FACTORS_HELD * analysis.n_bytes, "The largest component", "Use a sparser model."
    )
    structure = Structure.of(analysis, edges.row, edges.col)
    entries = sparse.triu(block).tocoo()
    factor = Factor.of(structure, structure.locate(entries.row, entries.col), entries.data)
    if factor is None:
        raise InputError(_NOT_DEFINITE)
    return factor


class SparseFactor:
    """What `DenseFactor` gives, for a sparse precision matrix and sparse vectors."""

    def __init__(self, block: sparse.csr_array) -> None:
        block.eliminate_zeros()
        self._block = block
        self._factor = _factorise(block, block)
        self.log_det = self._factor.log_det

    def solve(self, targets: Array) -> Array:
        return self._factor.solve(targets)

    def correlate(self, noise: Array) -> Array:
        return self._factor.correlate(noise)

    def quadratic_forms(self, vectors: sparse.csr_array) -> Array:
        """These need W only at the pairs of rows that some vector has both of."""
        is_entry = vectors != 0
        needed = (is_entry @ is_entry.T).tocoo()
        factor = _factorise(self._block, (self._block != 0) + needed)
        entries = factor.inverse_at(factor.structure.locate(needed.row, needed.col))
        W = sparse.csr_array((entries, (needed.row, needed.col)), shape=needed.shape)
        return np.ravel((W @ vectors).multiply(vectors).sum(axis=0))


def factors(
    matrix: sparse.csr_array, nodes: Array
) -> Iterator[tuple[Array, DenseFactor | SparseFactor]]:
    """Yield parts of these nodes that the matrix does not link, each with its factor."""
    if len(nodes) <= _ONE_PART:
        parts = [nodes] if len(nodes) else []
    else:
        labels = connected(len(nodes), *matrix[nodes][:, nodes].nonzero())
        pack = np.cumsum(np.bincount(labels)) // _ONE_PART
        parts = [nodes[members] for members in groups_of(pack[labels])]
    for part in parts:
        block = matrix[part][:, part]
        yield (
            part,
            DenseFactor(block.toarray()) if len(part) < _SPARSE_FROM else SparseFactor(block),
        )
