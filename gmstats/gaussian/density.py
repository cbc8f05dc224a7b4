"""Computations on a sparse precision, one connected component at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular

from gmstats.core.archive import checked_edges, expect
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.support import limits
from gmstats.support.arrays import Array, connected, groups_of
from gmstats.support.errors import InputError

_MOST_FOR_MOMENTS = 1000  # variables; up to here held-out rows are scored through one matrix
_ONE_PART = 100  # up to this many variables, finding the components costs more than it saves


class GaussianValues(NamedTuple):
    """One model's precision on the model's own scale; a constant has an infinite diagonal."""

    rows: Array
    columns: Array  # each above its row
    values: Array
    diagonal: Array
    log_det: float  # over the variables that are not constant
    tau: float = 0.0
    deviance: float | None = None  # of an unpenalised fit, against the saturated model
    degrees_of_freedom: int = 0

    def check(self, metadata: GaussianMetadata) -> None:
        checked_edges(*self[:4], metadata.non_constant, len(metadata.names))
        expect((self.diagonal > 1e-250).all(), "the diagonal")
        expect((np.abs(self.partial_correlations()) < 1).all(), "an edge")
        numbers = [self.log_det, self.tau, self.deviance or 0.0, self.degrees_of_freedom]
        expect(all(isinstance(number, int | float) for number in numbers), "a number")
        expect(np.isfinite(self.log_det), "the determinant")

    def partial_correlations(self) -> Array:
        root = np.sqrt(self.diagonal)
        return -self.values / root[self.rows] / root[self.columns]

    def matrix(self, constant: float = 0.0) -> sparse.csr_array:
        """With this on the diagonal for a constant variable."""
        nodes = np.arange(len(self.diagonal))
        diagonal = np.where(np.isinf(self.diagonal), constant, self.diagonal)
        rows = np.concatenate([self.rows, self.columns, nodes]).astype(np.int32)
        columns = np.concatenate([self.columns, self.rows, nodes]).astype(np.int32)
        values = np.concatenate([self.values, self.values, diagonal])
        return sparse.csr_array((values, (rows, columns)), shape=(len(nodes), len(nodes)))


def factors(matrix: sparse.csr_array, nodes: Array) -> Iterator[tuple[Array, Array]]:
    """Parts of these nodes that the matrix does not link, each with its upper Cholesky factor."""
    if len(nodes) <= _ONE_PART:
        parts = [nodes] if len(nodes) else []
    else:
        labels = connected(len(nodes), *matrix[nodes][:, nodes].nonzero())
        pack = np.cumsum(np.bincount(labels)) // _ONE_PART
        parts = [nodes[members] for members in groups_of(pack[labels])]
    for part in parts:
        limits.require_memory(
            24.0 * len(part) ** 2, "The largest component", "Use a sparser model."
        )
        yield part, _factor(matrix[part][:, part].toarray())


def _factor(block: Array) -> Array:
    try:
        return cholesky(block, check_finite=False)
    except np.linalg.LinAlgError:
        raise InputError("The precision matrix is not positive definite.") from None


def covariance_blocks(values: GaussianValues, non_constant: Array) -> Iterator[tuple[Array, Array]]:
    for part, factor in factors(values.matrix(), non_constant):
        block = cho_solve((factor, False), np.eye(len(part)))
        yield part, (block + block.T) / 2


def draw(
    values: GaussianValues, known: Array, free: Array, n: int, random: np.random.Generator
) -> Array:
    """Rows that keep `known` (zero where free) and draw the free variables given it."""
    matrix = values.matrix()
    pull = matrix @ known
    rows = np.tile(known, (n, 1))
    for part, factor in factors(matrix, free):
        noise = solve_triangular(factor, random.standard_normal((len(part), max(n, 1))))
        rows[:, part] = noise.T[:n] - cho_solve((factor, False), pull[part])
    return rows


class Observed:
    """Rows on the model's scale, grouped by the cells that they lack."""

    def __init__(self, rows: Array, non_constant: Array) -> None:
        self.is_missing = np.zeros(rows.shape, bool)
        self.is_missing[:, non_constant] = np.isnan(rows[:, non_constant])
        self.rows = np.zeros(rows.shape)
        self.rows[:, non_constant] = np.nan_to_num(rows[:, non_constant])
        incomplete = np.flatnonzero(self.is_missing.any(axis=1))
        self.patterns = []
        if len(incomplete):
            kind = np.unique(
                np.packbits(self.is_missing[incomplete], 1), axis=0, return_inverse=True
            )
            for members in groups_of(kind[1].ravel()):
                gaps = np.flatnonzero(self.is_missing[incomplete[members[0]]])
                self.patterns.append((incomplete[members], gaps))

    def _gap_terms(self, matrix: sparse.csr_array) -> Iterator[tuple[Array, Array, Array, Array]]:
        source = matrix.toarray() if self.patterns and matrix.shape[0] <= 2000 else matrix
        for members, gaps in self.patterns:
            links = source[gaps].toarray() if source is matrix else source[gaps]
            yield members, gaps, links, _factor(links[:, gaps])

    def deviances(self, values: GaussianValues, log_constants: Array) -> Array:
        """-2 times the log density of each row's observed cells."""
        matrix = values.matrix()
        pull = (matrix @ self.rows.T).T
        deviances = np.einsum("ij,ij->i", pull, self.rows) - values.log_det + log_constants.sum()
        for members, gaps, _, factor in self._gap_terms(matrix):
            explained = solve_triangular(factor, pull[members][:, gaps].T, "T", check_finite=False)
            deviances[members] -= (explained**2).sum(axis=0) + log_constants[gaps].sum()
            deviances[members] += 2 * np.log(factor.diagonal()).sum()
        return deviances

    def total_deviances(
        self, path: list[GaussianValues], log_constants: Array, counts: Array
    ) -> Array:
        """Each model's deviances, summed with these weights."""
        if self.patterns or len(log_constants) > _MOST_FOR_MOMENTS:
            return np.array([self.deviances(values, log_constants) for values in path]) @ counts
        moments = (self.rows.T * counts) @ self.rows
        varies = moments.diagonal() > 0  # a constant's precision is infinite
        squares, n = moments.diagonal()[varies], counts.sum()
        traces = [
            T.diagonal[varies] @ squares + 2 * T.values @ moments[T.rows, T.columns] for T in path
        ]
        return traces + n * (log_constants.sum() - np.array([T.log_det for T in path]))

    def predictions(self, values: GaussianValues) -> Array:
        """The mean of each variable given the other observed cells of its row."""
        matrix = values.matrix()
        pull = (matrix @ self.rows.T).T
        predicted = self.rows - pull / values.diagonal
        for members, gaps, links, factor in self._gap_terms(matrix):
            filled = -cho_solve((factor, False), pull[members][:, gaps].T).T
            diagonal = values.diagonal - (solve_triangular(factor, links, "T") ** 2).sum(axis=0)
            diagonal[gaps] = np.inf
            predicted[members] = self.rows[members] - (pull[members] + filled @ links) / diagonal
            predicted[np.ix_(members, gaps)] = filled
        return predicted
