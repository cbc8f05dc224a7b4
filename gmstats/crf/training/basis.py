"""Between the user's weights and the solvers', whose numeric columns are centred and scaled."""

import numpy as np
from scipy import sparse

from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.structures.base import Structure, Units
from gmstats.formula.design import Features
from gmstats.support.arrays import Array

_MOST_LEVERAGE = 100
# Factors with few levels are made dense, so that the preconditioner sees how they overlap.
_FEW_COLUMNS, _DENSE_ENTRIES = 100, 20_000_000


def _root_mean_square(values: Array, weights: Array) -> Array:
    spread = np.sqrt(np.einsum("i,ij,ij->j", weights, values, values) / weights.sum())
    return np.where(spread > 1e-100, spread, 1.0)


class Basis:
    """Solver's weight = user's weight * spread, with the dense columns first.

    Centring moves the intercept, so it is done only if that is free: unpenalised and unconstrained.
    """

    def __init__(
        self, features: Features, structure: Structure, units: Units, centres: bool, is_choice: bool
    ) -> None:
        dense, scattered = features.dense, features.sparse
        n_columns = dense.shape[1] + scattered.shape[1]
        if n_columns <= _FEW_COLUMNS and len(dense) * n_columns <= _DENSE_ENTRIES:
            dense, scattered = np.hstack([dense, scattered.toarray()]), scattered[:, :0]
        weights = units.per_row(units.weights)
        self.width = structure.width
        self.order = np.concatenate([features.dense_at, features.sparse_at])
        self.centre = np.zeros(dense.shape[1])
        if is_choice:  # only differences within a set matter
            dense -= units.per_row(dense[units.starts[:-1]].T).T
            dense -= units.per_row(np.add.reduceat(dense, units.starts[:-1]).T / units.lengths).T
        elif centres:
            first = dense[0, 1:].copy()  # so that a constant column becomes exactly zero
            dense[:, 1:] -= first
            dense[:, 1:] -= (rest := weights @ dense[:, 1:] / weights.sum())
            self.centre[1:] = first + rest
        spread = _root_mean_square(dense, weights)
        dense *= 1 / spread
        sparse_spread = np.ones(scattered.shape[1])
        if not (scattered.data == 1).all():
            counts = np.bincount(scattered.indices, minlength=len(sparse_spread))
            squares = np.bincount(scattered.indices, scattered.data**2, len(sparse_spread))
            sparse_spread = np.where(squares > 1e-200, np.sqrt(squares / np.maximum(counts, 1)), 1)
            scattered.data /= sparse_spread[scattered.indices]
        # An uncentred column's gradient is its centred one plus mean times the intercept's.
        self.leverage = min(1 + np.abs(self.centre / spread).max(initial=0), _MOST_LEVERAGE)
        if dense.shape[1] == 1 and scattered.shape[1]:  # an entry a row beats a second product
            scattered = sparse.hstack([sparse.csr_array(dense), scattered], "csr")
            dense = dense[:, :0]
        self.matrix = Matrix(dense, scattered)
        self.units, pair_spread = units, np.ones(structure.n_pairs)
        if units.covariates is not None:
            own = _root_mean_square(units.covariates, weights)
            self.units = units._replace(covariates=units.covariates / own)
            pair_spread = np.repeat(own, structure.n_entries)
        self.spread = np.concatenate(
            [np.repeat(np.append(spread, sparse_spread), self.width), pair_spread]
        )
        self._n_unary = len(self.order) * self.width

    def _unary(self, flat: Array) -> Array:
        return flat[: self._n_unary].reshape(-1, self.width)

    def arrange(self, flat: Array) -> Array:
        """Anything with one entry a weight, from the user's order to the solvers'."""
        return np.concatenate([self._unary(flat)[self.order].ravel(), flat[self._n_unary :]])

    def restore(self, flat: Array) -> Array:
        restored = flat.copy()
        self._unary(restored)[self.order] = self._unary(flat)
        return restored

    def _move_intercept(self, flat: Array, sign: int) -> Array:
        if self.centre.any():
            self._unary(flat)[0] += sign * self.centre @ self._unary(flat)[: len(self.centre)]
        return flat

    def to_solver(self, weights: Array) -> Array:
        return self._move_intercept(self.arrange(weights), 1) * self.spread

    def to_user(self, theta: Array) -> Array:
        return self.restore(self._move_intercept(theta / self.spread, -1))
