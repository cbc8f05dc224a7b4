"""The mean negative log-likelihood as a function of one flat vector of weights.

The vector holds the matrix of terms by states, and then the structure's pair weights.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.structures.base import Structure, Units
from gmstats.crf.structures.kernels import _outcomes
from gmstats.support import limits
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.parallel import Team, interruptibly

_WORK_IN_A_PIECE = 1_200_000  # its scores stay in the cache, and it is worth handing to a thread
_LONG_WORK = 30_000_000  # one long sequence cannot be cut, and would delay Ctrl-C


class _Piece(NamedTuple):
    rows: slice
    units: Units
    ruled_out: Array | None  # where some state is hidden; otherwise the next three serve
    cells: Array
    cell_weights: Array
    pair_counts: Array


def _work_in_a_row(structure: Structure, matrix: Matrix) -> float:
    entries = matrix.sparse.nnz / max(1, len(matrix.dense))
    by_state = 10 + entries + matrix.n_dense / 8
    return structure.n_entries + structure.width * by_state + 1.5 * matrix.n_dense


def split_rows(structure: Structure, matrix: Matrix, units: Units) -> list[tuple[slice, Units]]:
    work = _work_in_a_row(structure, matrix)
    return units.pieces(max(int(_WORK_IN_A_PIECE / work), 1 if work > 1e5 else 128))


class Likelihood:
    def __init__(
        self,
        structure: Structure,
        matrix: Matrix,
        offsets: Array | None,
        labels: Array,
        units: Units,
        divisor: float,
        team: Team,
    ) -> None:
        self.structure, self.matrix, self.offsets = structure, matrix, offsets
        self.labels, self.team = labels, team
        self.units = units._replace(weights=units.weights / divisor)
        self.rows_in_a_unit = float(self.units.weights @ units.lengths)
        self.row_weights = self.units.per_row(self.units.weights)
        self.n_unary = matrix.n_columns * structure.width
        self.size = self.n_unary + structure.n_pairs
        self.work = len(labels) * _work_in_a_row(structure, matrix)  # about a nanosecond each
        self.iteration_time = self.work + 40 * self.size + 200_000  # with a solver's own share
        self._pieces = [self._piece(*part) for part in split_rows(structure, matrix, self.units)]
        longest = max(piece.units.starts[-1] for piece in self._pieces)
        self._has_long_piece = self.work * longest / len(labels) > _LONG_WORK
        self.has_hidden_labels = bool((labels < 0).any())
        self._residuals = np.empty((len(labels), structure.width))
        self._pair_expectations = np.zeros(structure.n_pairs)

    def with_matrix(self, matrix: Matrix) -> "Likelihood":
        parts = self.offsets, self.labels, self.units, 1.0, self.team
        return Likelihood(self.structure, matrix, *parts)

    def _piece(self, rows: slice, units: Units) -> _Piece:
        labels, none = self.labels[rows], np.zeros(0)
        if self.structure.latent > 1 or (labels < 0).any():
            return _Piece(rows, units, self.structure.ruled_out(labels, units), none, none, none)
        cells, pair_counts = self.structure.observed(labels, units)
        weights = units.per_row(units.weights)[cells // self.structure.width]
        return _Piece(rows, units, None, cells, weights, pair_counts)

    def split(self, theta: Array) -> tuple[Array, Array]:
        return theta[: self.n_unary].reshape(-1, self.structure.width), theta[self.n_unary :]

    def scores(self, weights: Array, rows: slice, *, is_direction: bool = False) -> Array:
        scores = self._residuals[rows]
        self.matrix.multiply(weights, rows, scores)
        if self.offsets is not None and not is_direction:
            scores += self.offsets[rows]
        return scores

    def _collect(self, dense_parts: list[Array], pair_parts: list[Array]) -> Array:
        """X.T times the residuals, given the pieces' shares of the dense and the pair blocks."""
        result = np.empty(self.size)
        unary, pairs = self.split(result)
        unary[: self.matrix.n_dense], pairs[:] = sum(dense_parts), sum(pair_parts)
        self.matrix.collect_sparse(self._residuals, unary[self.matrix.n_dense :], self.team)
        return result

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The loss and its gradient."""
        weights, pairs = self.split(theta)

        def job(piece: _Piece) -> tuple[float, Array, Array, Array]:
            scores, units = self.scores(weights, piece.rows), piece.units
            if piece.ruled_out is None:
                flat, counts = scores.reshape(-1), piece.pair_counts
                fitted = _outcomes.pick(flat, piece.cells, piece.cell_weights) + pairs @ counts
                log_z, expected = self.structure.infer(scores, pairs, units)
                _outcomes.subtract(flat, piece.cells, piece.cell_weights)
            else:
                clamped = np.where(piece.ruled_out, IMPOSSIBLE, scores)
                log_sums, counts = self.structure.infer(clamped, pairs, units)
                fitted = log_sums @ units.weights
                log_z, expected = self.structure.infer(scores, pairs, units)
                scores -= clamped
            dense = self.matrix.collect_dense(scores, piece.rows)
            return log_z @ units.weights - fitted, dense, expected - counts, expected

        losses, dense, pair_gradients, expected = zip(
            *interruptibly(lambda: self.team.map(job, self._pieces), is_long=self._has_long_piece)
        )
        self._pair_expectations = reduce(np.add, expected)
        return float(sum(losses)), self._collect(list(dense), list(pair_gradients))

    def variances(self) -> Array:
        """Each cell's weighted p (1 - p) at the last evaluation, from its residual."""
        sizes = np.abs(self._residuals)
        sizes *= 1 - sizes / self.row_weights[:, None]
        return np.maximum(sizes, 0, out=sizes)

    def pair_scale(self) -> Array:
        """The expected square of each pair weight's feature at the last evaluation, roughly."""
        covariates = self.units.covariates
        if covariates is None:
            return self._pair_expectations
        squares = self.row_weights @ covariates**2
        return np.repeat(squares / self.structure.n_entries, self.structure.n_entries)

    def bound(self, theta: Array) -> Callable[[Array], Array]:
        """The product with Sigma: a step d adds at most gradient @ d + d @ Sigma @ d / 2.

        Hidden states change nothing: by Jensen's inequality their part lies below its tangent.
        """
        size = 16.0 * len(self.labels) * self.structure.n_entries
        limits.require_memory(size, "The bound for this much data", "Use solver='lbfgs'.")
        weights, pairs = self.split(theta)
        products = self.team.map(
            lambda piece: self.structure.bound(
                self.scores(weights, piece.rows), pairs, piece.units
            ),
            self._pieces,
        )

        def product(direction: Array) -> Array:
            step, pair_step = self.split(direction)

            def job(k: int) -> tuple[Array, Array]:
                rows = self._pieces[k].rows
                scores = self.scores(step, rows, is_direction=True)
                on_pairs = products[k](scores, pair_step)
                return self.matrix.collect_dense(scores, rows), on_pairs

            return self._collect(*map(list, zip(*self.team.map(job, range(len(products))))))

        return product
