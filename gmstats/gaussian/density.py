"""Computations on a sparse precision, one connected component at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from gmstats.core.checks import checked_edges, expect
from gmstats.gaussian.factors import DenseFactor, SparseFactor, factors
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.precision import Precision
from gmstats.support import limits
from gmstats.support.arrays import Array, groups_of

_MOST_FOR_MOMENTS = 1000  # variables; up to here held-out rows are scored through one matrix
_LARGEST_DENSE = 2000  # variables; up to here, rows of a precision are fetched from a full copy
_SMALLEST_DIAGONAL = 1e-250
_BYTES_PER_ENTRY = 24  # the identity, the inverse and its symmetric mean


class GaussianValues(NamedTuple):
    """One model's precision on the model's scale. A constant has an infinite diagonal."""

    rows: Array
    columns: Array  # each is greater than its row
    values: Array
    diagonal: Array
    log_det: float  # over the variables that are not constant
    tau: float = 0.0
    deviance: float | None = None  # of an unpenalised fit, against the saturated model
    degrees_of_freedom: int = 0

    @classmethod
    def of(cls, T: Precision, **record: Any) -> Self:
        return cls(rows=T.rows, columns=T.columns, values=T.values, diagonal=T.diagonal, **record)

    @property
    def precision(self) -> Precision:
        return Precision(self.rows, self.columns, self.values, self.diagonal)

    def check(self, metadata: GaussianMetadata) -> None:
        """Refuse saved values that cannot be a model of these variables."""
        p = len(metadata.names)
        checked_edges(self.rows, self.columns, self.values, self.diagonal, metadata.non_constant, p)
        expect((self.diagonal > _SMALLEST_DIAGONAL).all(), "the diagonal")
        expect((np.abs(self.partial_correlations()) < 1).all(), "an edge")
        numbers = [self.log_det, self.tau, self.deviance or 0.0, self.degrees_of_freedom]
        expect(all(isinstance(number, int | float) for number in numbers), "a number")
        expect(np.isfinite(self.log_det), "the determinant")

    def partial_correlations(self) -> Array:
        root = np.sqrt(self.diagonal)
        return -self.values / root[self.rows] / root[self.columns]

    def matrix(self) -> sparse.csr_array:
        """Return the precision, with zero on the diagonal for a constant."""
        diagonal = np.where(np.isinf(self.diagonal), 0, self.diagonal)
        return self.precision._replace(diagonal=diagonal).tocsr()


def covariance_blocks(values: GaussianValues, non_constant: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the variables and the covariance matrix of each independent part of the model."""
    for part, factor in factors(values.matrix(), non_constant):
        size = _BYTES_PER_ENTRY * float(len(part)) ** 2
        limits.require_memory(size, "The covariance of the largest component", "Use edges().")
        block = factor.solve(np.eye(len(part)))
        yield part, (block + block.T) / 2


def draw(
    values: GaussianValues, known: Array, free: Array, n: int, random: np.random.Generator
) -> Array:
    """Return rows that keep `known`, which is zero where free, and draw the free variables."""
    matrix = values.matrix()
    pull = matrix @ known
    rows = np.tile(known, (n, 1))
    for part, factor in factors(matrix, free):
        noise = factor.correlate(random.standard_normal((len(part), max(n, 1))))
        rows[:, part] = noise.T[:n] - factor.solve(pull[part])
    return rows


class _Pattern(NamedTuple):
    """The rows that lack the same cells."""

    members: Array
    gaps: Array


class Observed:
    """Rows on the model's scale, grouped by the cells that they lack."""

    def __init__(self, rows: Array, non_constant: Array) -> None:
        varies = np.zeros(rows.shape[1], bool)
        varies[non_constant] = True
        is_missing = np.isnan(rows) & varies
        self.rows = np.where(varies & ~is_missing, rows, 0.0)
        self.patterns: list[_Pattern] = []
        incomplete = np.flatnonzero(is_missing.any(axis=1))
        if len(incomplete):
            packed = np.packbits(is_missing[incomplete], axis=1)
            _, pattern_of_row = np.unique(packed, axis=0, return_inverse=True)
            for members in groups_of(pattern_of_row.ravel()):
                gaps = np.flatnonzero(is_missing[incomplete[members[0]]])
                self.patterns.append(_Pattern(incomplete[members], gaps))

    def _gap_terms(
        self, matrix: sparse.csr_array
    ) -> Iterator[tuple[_Pattern, Any, DenseFactor | SparseFactor]]:
        """Yield each pattern, the precision's rows for its gaps, and the factor of their block."""
        is_dense = bool(self.patterns) and matrix.shape[0] <= _LARGEST_DENSE
        source = matrix.toarray() if is_dense else matrix
        for pattern in self.patterns:
            links = source[pattern.gaps]
            block = links[:, pattern.gaps]
            yield pattern, links, DenseFactor(block) if is_dense else SparseFactor(block)

    def deviances(self, values: GaussianValues, log_constants: Array) -> Array:
        """Return -2 times the log density of each row's observed cells."""
        matrix = values.matrix()
        pull = (matrix @ self.rows.T).T
        deviances = np.einsum("ij,ij->i", pull, self.rows) - values.log_det + log_constants.sum()
        for (members, gaps), _, factor in self._gap_terms(matrix):
            at_gaps = pull[np.ix_(members, gaps)].T
            explained = (at_gaps * factor.solve(at_gaps)).sum(axis=0)
            deviances[members] += factor.log_det - explained - log_constants[gaps].sum()
        return deviances

    def total_deviances(
        self, path: list[GaussianValues], log_constants: Array, counts: Array
    ) -> Array:
        """Return each model's deviances, summed over this many copies of each row."""
        if self.patterns or len(log_constants) > _MOST_FOR_MOMENTS:
            return np.array([self.deviances(values, log_constants) for values in path]) @ counts
        moments = (self.rows.T * counts) @ self.rows
        varies = moments.diagonal() > 0  # a constant's precision is infinite
        squares = moments.diagonal()[varies]
        traces = [
            T.diagonal[varies] @ squares + 2 * T.values @ moments[T.rows, T.columns] for T in path
        ]
        log_dets = np.array([T.log_det for T in path])
        return traces + counts.sum() * (log_constants.sum() - log_dets)

    def predictions(self, values: GaussianValues) -> Array:
        """Return the mean of each variable given the other observed cells of its row."""
        matrix = values.matrix()
        pull = (matrix @ self.rows.T).T
        predicted = self.rows - pull / values.diagonal
        for (members, gaps), links, factor in self._gap_terms(matrix):
            filled = -factor.solve(pull[np.ix_(members, gaps)].T).T
            diagonal = values.diagonal - factor.quadratic_forms(links)
            diagonal[gaps] = np.inf
            predicted[members] = self.rows[members] - (pull[members] + filled @ links) / diagonal
            predicted[np.ix_(members, gaps)] = filled
        return predicted
