"""The map between the user's weights and the solvers', whose columns are centred and scaled."""

import numpy as np
from scipy import sparse

from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.structures.base import Structure, Units
from gmstats.crf.training.conditioning import Conditioned, centre_within_sets
from gmstats.formula.design import Features
from gmstats.inputs._columns import standardise
from gmstats.support.arrays import Array

_MOST_LEVERAGE = 100  # any more would ask of the intercepts a precision that rounding denies
# Factors with few levels are made dense, so that the preconditioner sees how they overlap.
_FEW_COLUMNS = 100
MOST_DENSE_ENTRIES = 20_000_000
_LEAST_SPREAD = 1e-100  # below this a square underflows, so the column is left unscaled


def dense_if_small(features: Features) -> Features:
    """Move the sparse columns of a small design into its dense block."""
    positions = np.concatenate([features.dense_at, features.sparse_at])
    n_entries = len(features.dense) * len(positions)
    is_small = len(positions) <= _FEW_COLUMNS and n_entries <= MOST_DENSE_ENTRIES
    if not (is_small and len(features.sparse_at)):
        return features
    return features._replace(
        dense=np.hstack([features.dense, features.sparse.toarray()]),
        dense_at=positions,
        sparse=features.sparse[:, :0],
        sparse_at=positions[:0],
    )


def _scale_sparse(matrix: sparse.csr_array) -> Array:
    """Divide each column in place by the root mean square of its entries, and return those."""
    n_columns = matrix.shape[1]
    if (matrix.data == 1).all():
        return np.ones(n_columns)
    n_entries = np.bincount(matrix.indices, minlength=n_columns)
    squares = np.bincount(matrix.indices, matrix.data**2, n_columns)
    spread = np.where(squares > _LEAST_SPREAD**2, np.sqrt(squares / np.maximum(n_entries, 1)), 1)
    matrix.data /= spread[matrix.indices]
    return spread


def _unmix(mixing: sparse.csr_array | Array, weights: Array) -> Array:
    if isinstance(mixing, np.ndarray):
        return np.linalg.solve(mixing, weights)
    from scipy.sparse.linalg import splu

    return splu(mixing.tocsc()).solve(weights)


class Basis:
    """The solvers' columns: conditioned, centred and scaled, with the dense ones first.

    Centring moves the intercept, so it is done only if that is free: unpenalised and unconstrained.
    The design's arrays are changed in place.
    """

    def __init__(
        self,
        design: Conditioned,
        transitions: Conditioned | None,
        structure: Structure,
        units: Units,
        *,
        has_free_intercept: bool,
        is_choice: bool,
    ) -> None:
        features = design.features
        dense = np.ascontiguousarray(features.dense)
        row_counts = units.per_row(units.counts).astype(float, copy=False)
        self.width = structure.width
        self.order = np.concatenate([features.dense_at, features.sparse_at])
        self._is_in_order = bool((self.order[1:] > self.order[:-1]).all())
        self._n_unary = len(self.order) * self.width
        self._mixing = design.mixing
        self._pair_mixing = None if transitions is None else transitions.mixing

        if is_choice:
            centre_within_sets(dense, units)
        n_uncentred = 1 if has_free_intercept and not is_choice else dense.shape[1]
        self._centre, dense_spread = standardise(dense, row_counts, n_uncentred, _LEAST_SPREAD)
        self._is_centred = bool(self._centre.any())
        column_spread = np.append(dense_spread, _scale_sparse(features.sparse))
        # An uncentred column's gradient is its centred one plus its mean times the intercept's.
        self.leverage = min(1 + np.abs(self._centre / dense_spread).max(initial=0), _MOST_LEVERAGE)
        if dense.shape[1] == 1 and features.sparse.shape[1]:  # saves a second product
            joined = sparse.hstack([sparse.csr_array(dense), features.sparse], "csr")
            self.matrix = Matrix(dense[:, :0], joined)
        else:
            self.matrix = Matrix(dense, features.sparse)

        self.units = units
        pair_spread = np.ones(structure.n_pairs)
        if transitions is not None:
            covariates = transitions.features.toarray()
            n_terms = covariates.shape[1]
            _, covariate_spread = standardise(covariates, row_counts, n_terms, _LEAST_SPREAD)
            self.units = units._replace(covariates=covariates)
            pair_spread = np.repeat(covariate_spread, structure.n_entries)
        self.spread = np.concatenate([np.repeat(column_spread, self.width), pair_spread])

    def _unary(self, flat: Array) -> Array:
        return flat[: self._n_unary].reshape(-1, self.width)

    def _transitions(self, flat: Array) -> Array:
        return flat[self._n_unary :].reshape(-1, self.width**2)

    def arrange(self, flat: Array) -> Array:
        """Put anything with one entry a weight from the user's order into the solvers'."""
        if self._is_in_order:
            return flat.copy()
        return np.concatenate([self._unary(flat)[self.order].ravel(), flat[self._n_unary :]])

    def restore(self, flat: Array) -> Array:
        """Put anything with one entry a weight from the solvers' order into the user's."""
        restored = flat.copy()
        if not self._is_in_order:
            self._unary(restored)[self.order] = self._unary(flat)
        return restored

    def _centring_shift(self, arranged: Array) -> Array:
        return self._centre @ self._unary(arranged)[: len(self._centre)]

    def to_solver(self, weights: Array) -> Array:
        weights = weights.copy()
        if self._mixing is not None:
            self._unary(weights)[:] = _unmix(self._mixing, self._unary(weights))
        if self._pair_mixing is not None:
            self._transitions(weights)[:] = _unmix(self._pair_mixing, self._transitions(weights))
        arranged = self.arrange(weights)
        if self._is_centred:
            self._unary(arranged)[0] += self._centring_shift(arranged)
        return arranged * self.spread

    def to_user(self, theta: Array) -> Array:
        arranged = theta / self.spread
        if self._is_centred:
            self._unary(arranged)[0] -= self._centring_shift(arranged)
        weights = arranged if self._is_in_order else self.restore(arranged)
        if self._mixing is not None:
            self._unary(weights)[:] = self._mixing @ self._unary(weights)
        if self._pair_mixing is not None:
            self._transitions(weights)[:] = self._pair_mixing @ self._transitions(weights)
        return weights
