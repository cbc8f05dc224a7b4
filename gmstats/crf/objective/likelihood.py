"""The mean negative log-likelihood as a function of one flat vector of weights, theta.

The vector holds the matrix of terms by states, and then the structure's pair weights. A unit's loss
is its log Z, less the score of its labels. Where states are hidden or labels missing, that score is
the log Z of the states that agree with the labels.

Work is estimated in units of about a nanosecond. It sets the size of a thread's piece and the price
of a preconditioner, and comes from sizes alone, so that no result depends on a clock.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.structures.base import Structure, Units
from gmstats.crf.structures.kernels import _outcomes
from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.support import limits
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.parallel import Team, interruptibly

# The unit of work is one entry of a table, or one sparse entry of the design under one state.
_WORK_OF_A_SCORE = 10  # Most of it is an exponential.
_DENSE_PRODUCTS_AT_ONCE = 8  # They fill a vector register.
_WORK_OF_READING_A_DENSE_ENTRY = 1.5
_SOLVER_WORK_FOR_A_WEIGHT = 40  # L-BFGS passes over its memory twice in an iteration.
_SOLVER_OVERHEAD = 200_000  # This is an iteration's share of Python.

_WORK_IN_A_PIECE = 1_200_000  # Its scores stay in the cache, and it is worth handing to a thread.
_FEWEST_ROWS_IN_A_PIECE = 128  # Each piece reads all the dense weights, so it should reuse them,
_HEAVY_ROW = 100_000  # unless a single row is this much work.
_LONG_WORK = 30_000_000  # One long sequence cannot be cut, and from here it would delay Ctrl-C.


class _Observed(NamedTuple):
    """The features of complete labels."""

    cells: Array  # of the flattened scores
    counts: Array  # of each cell's unit
    pair_features: Array


class _Piece(NamedTuple):
    rows: slice
    units: Units
    evidence: _Observed | Array  # or, where some state is hidden, the cells that are ruled out


class _Part(NamedTuple):
    """One piece's share of an evaluation."""

    loss: float
    dense_gradient: Array
    pair_gradient: Array
    expected_pairs: Array


def _work_in_a_row(structure: Structure, matrix: Matrix) -> float:
    for_a_state = (
        _WORK_OF_A_SCORE + matrix.sparse_entries_in_a_row + matrix.n_dense / _DENSE_PRODUCTS_AT_ONCE
    )
    reading = _WORK_OF_READING_A_DENSE_ENTRY * matrix.n_dense
    return structure.n_entries + structure.width * for_a_state + reading


def split_rows(structure: Structure, matrix: Matrix, units: Units) -> list[tuple[slice, Units]]:
    """Cut the units into pieces for threads; return each piece's rows and units."""
    work = _work_in_a_row(structure, matrix)
    fewest = 1 if work > _HEAVY_ROW else _FEWEST_ROWS_IN_A_PIECE
    return units.pieces(max(int(_WORK_IN_A_PIECE / work), fewest))


class Likelihood:
    """The units' losses, summed with their counts and divided by `divisor`.

    It keeps the residuals of its last evaluation, from which the preconditioners are made. So one
    object serves one solver at a time.
    """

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
        self.structure = structure
        self.matrix = matrix
        self.offsets = offsets
        self.labels = labels
        self.team = team
        self.units = units._replace(counts=units.counts / divisor)
        self.row_counts = self.units.per_row(self.units.counts)
        self.rows_in_a_unit = float(self.units.counts @ units.lengths)
        self.has_hidden_labels = bool((labels < 0).any())
        self.n_unary = matrix.n_columns * structure.width
        self.size = self.n_unary + structure.n_pairs

        work_in_a_row = _work_in_a_row(structure, matrix)
        self.work = len(labels) * work_in_a_row  # of one evaluation
        without_columns = structure.n_entries + structure.width * _WORK_OF_A_SCORE
        self.column_share = 1 - without_columns / work_in_a_row
        self.iteration_work = self.work + _SOLVER_WORK_FOR_A_WEIGHT * self.size + _SOLVER_OVERHEAD
        self._pieces = [
            _Piece(rows, part, self._evidence(labels[rows], part))
            for rows, part in split_rows(structure, matrix, self.units)
        ]
        most_rows = max(piece.rows.stop - piece.rows.start for piece in self._pieces)
        self._has_long_piece = most_rows * work_in_a_row > _LONG_WORK
        self._residuals = np.empty((len(labels), structure.width))
        self._expected_pairs = np.zeros(structure.n_pairs)

    def _evidence(self, labels: Array, units: Units) -> _Observed | Array:
        if self.structure.latent > 1 or (labels < 0).any():
            return self.structure.ruled_out(labels, units)
        cells, pair_features = self.structure.observed(labels, units)
        counts = units.per_row(units.counts)[cells // self.structure.width]
        return _Observed(cells, counts, pair_features)

    def with_matrix(self, matrix: Matrix) -> "Likelihood":
        """Return the likelihood of the same labels under another design."""
        return Likelihood(
            self.structure,
            matrix,
            offsets=self.offsets,
            labels=self.labels,
            units=self.units,
            divisor=1.0,
            team=self.team,
        )

    def split(self, theta: Array) -> tuple[Array, Array]:
        """Return views of the matrix of terms by states, and of the pair weights."""
        return theta[: self.n_unary].reshape(-1, self.structure.width), theta[self.n_unary :]

    def by_term(self, theta: Array) -> Array:
        """Return a view of the matrix of terms by states, in anything laid out as theta is."""
        return theta[: self.n_unary].reshape(-1, self.structure.width)

    def scores(self, weights: Array, rows: slice, *, is_direction: bool = False) -> Array:
        """Return X[rows] @ weights, plus the offsets unless `weights` is only a direction.

        The result takes the place of those rows' residuals.
        """
        scores = self._residuals[rows]
        self.matrix.multiply(weights, rows, out=scores)
        if self.offsets is not None and not is_direction:
            scores += self.offsets[rows]
        return scores

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """Return the loss and its gradient."""
        weights, pairs = self.split(theta)
        job = partial(self._evaluate_piece, weights, pairs)
        parts = interruptibly(
            lambda: self.team.map(job, self._pieces), is_long=self._has_long_piece
        )
        self._expected_pairs = reduce(np.add, [part.expected_pairs for part in parts])
        gradient = self._collect(
            dense_parts=[part.dense_gradient for part in parts],
            pair_parts=[part.pair_gradient for part in parts],
        )
        return float(sum(part.loss for part in parts)), gradient

    def _evaluate_piece(self, weights: Array, pairs: Array, piece: _Piece) -> _Part:
        """Turn the piece's scores into residuals: counts times (marginals less those observed)."""
        rows, units, evidence = piece
        scores = self.scores(weights, rows)
        if isinstance(evidence, _Observed):
            flat = scores.reshape(-1)
            observed_pairs = evidence.pair_features
            fitted = _outcomes.pick(flat, evidence.cells, evidence.counts) + pairs @ observed_pairs
            log_z, expected_pairs = self.structure.infer(scores, pairs, units)
            _outcomes.subtract(flat, evidence.cells, evidence.counts)
        else:
            clamped = np.where(evidence, IMPOSSIBLE, scores)
            clamped_log_z, observed_pairs = self.structure.infer(clamped, pairs, units)
            fitted = clamped_log_z @ units.counts
            log_z, expected_pairs = self.structure.infer(scores, pairs, units)
            scores -= clamped
        return _Part(
            loss=log_z @ units.counts - fitted,
            dense_gradient=self.matrix.collect_dense(scores, rows),
            pair_gradient=expected_pairs - observed_pairs,
            expected_pairs=expected_pairs,
        )

    def _collect(self, dense_parts: list[Array], pair_parts: list[Array]) -> Array:
        """Return X.T @ residuals and then the pairs' part, given the pieces' shares of the rest."""
        result = np.empty(self.size)
        unary, pairs = self.split(result)
        n_dense = self.matrix.n_dense
        unary[:n_dense] = sum(dense_parts)
        self.matrix.collect_sparse(self._residuals, out=unary[n_dense:], team=self.team)
        pairs[:] = sum(pair_parts)
        return result

    def gradient_of(self, residuals: Array) -> Array:
        """Return the gradient of independent rows with these residuals, as if they were its own."""
        self._residuals = residuals
        dense_parts = self.team.map(
            lambda piece: self.matrix.collect_dense(residuals[piece.rows], piece.rows), self._pieces
        )
        return self._collect(dense_parts, pair_parts=[])

    def variances(self) -> Array:
        """Return each cell's count times p (1 - p), from its residual at the last evaluation."""
        sizes = np.abs(self._residuals)
        sizes *= 1 - sizes / self.row_counts[:, None]
        return np.maximum(sizes, 0, out=sizes)

    def pair_squares(self) -> Array:
        """Return roughly the expected square of each pair's feature, at the last evaluation."""
        covariates = self.units.covariates
        if covariates is None:
            return self._expected_pairs
        squares = self.row_counts @ covariates**2
        return np.repeat(squares / self.structure.n_entries, self.structure.n_entries)

    def bound(self, theta: Array) -> LinearMap:
        """Return the product with Sigma: a step d adds at most gradient @ d + d @ Sigma @ d / 2.

        Hidden states change nothing: by Jensen's inequality their part lies below its tangent
        (Jebara and Choromanska 2012, section 4).
        """
        n_bytes = 16.0 * len(self.labels) * self.structure.n_entries  # a share and a curvature each
        limits.require_memory(n_bytes, "The bound for this much data", "Use solver='lbfgs'.")
        weights, pairs = self.split(theta)
        products = self.team.map(
            lambda piece: self.structure.bound(
                self.scores(weights, piece.rows), pairs, piece.units
            ),
            self._pieces,
        )

        def product(direction: Array) -> Array:
            step, pair_step = self.split(direction)

            def job(position: int) -> tuple[Array, Array]:
                rows = self._pieces[position].rows
                scores = self.scores(step, rows, is_direction=True)
                on_pairs = products[position](scores, pair_step)
                return self.matrix.collect_dense(scores, rows), on_pairs

            parts = self.team.map(job, range(len(products)))
            return self._collect(
                dense_parts=[on_dense for on_dense, _ in parts],
                pair_parts=[on_pairs for _, on_pairs in parts],
            )

        return product
