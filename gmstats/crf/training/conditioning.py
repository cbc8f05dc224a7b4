"""Changes of a design's columns that leave the model as it is, and make it easy to solve.

A year in an interaction or a power is almost a combination of the other columns. The gradient is
then tiny far from the optimum, and the Hessian looks singular. So the solver is given columns that
are nearly orthogonal, and its weights are mapped back to the user's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmstats.crf.structures.base import Units
from gmstats.formula.design import Features
from gmstats.support import limits
from gmstats.support.arrays import Array, groups_of
from gmstats.support.parallel import checkpoint

MOST_COMPARED = 2000  # columns; the work is cubic, so a larger design keeps any aliased ones
# A column that keeps less than this share of its square apart from the earlier ones is replaced by
# the part that it keeps. The error that `tol` allows in a weight grows as that share shrinks.
_LEAST_SHARE = 0.01
_ROUNDING = 1e-13  # a remainder this small beside the terms that cancelled in it is zero
_N_PROJECTIONS = 2  # the second removes the rounding error of the first


class Conditioned(NamedTuple):
    """A design whose columns are the user's times `mixing`, so that weights = mixing @ theirs."""

    features: Features
    mixing: sparse.csr_array | Array | None = None  # None where no column changed


def centre_within_sets(values: Array, sets: Units) -> None:
    """Subtract each choice set's mean in place, since only differences within a set matter."""
    firsts = sets.starts[:-1]
    values -= sets.per_row(values[firsts].T).T  # so that a constant becomes exactly zero
    values -= sets.per_row(np.add.reduceat(values, firsts).T / sets.lengths).T


def _column_norms(features: Features) -> Array:
    norms = np.empty(len(features.dense_at) + len(features.sparse_at))
    norms[features.dense_at] = np.sqrt(np.einsum("ij,ij->j", features.dense, features.dense))
    entries = features.sparse
    squares = np.bincount(entries.indices, entries.data**2, entries.shape[1])
    norms[features.sparse_at] = np.sqrt(squares)
    return norms


def _orthogonalise_within_levels(
    features: Features, is_used: Array, can_absorb: Array
) -> Conditioned:
    """Run Gram-Schmidt among sparse columns on the same rows, such as f[a] and f[a]:year.

    That keeps them sparse, however many levels there are.
    """
    if (features.sparse.data == 1).all():
        return Conditioned(features)
    matrix = features.sparse.tocsc()
    pattern = sparse.csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    keys = np.random.default_rng(0).random(matrix.shape[0]) @ pattern
    used = np.flatnonzero(is_used[features.sparse_at])
    mixing = sparse.lil_array(sparse.eye_array(len(is_used)))
    for group in groups_of(keys[used]):
        if len(group) < 2:
            continue
        columns = used[group]
        cells = matrix.indptr[columns] + np.arange(np.diff(matrix.indptr)[columns[0]])[:, None]
        positions = features.sparse_at[columns]
        block = matrix.data[cells]
        mixing[np.ix_(positions, positions)] = _gram_schmidt(block, can_absorb[positions])
        matrix.data[cells] = block
    return Conditioned(features._replace(sparse=matrix.tocsr()), mixing.tocsr())


def _gram_schmidt(block: Array, can_absorb: Array) -> Array:
    """Make a few columns orthogonal in place, and return the mixing that does so."""
    norms = np.linalg.norm(block, axis=0)
    mixing = np.eye(len(norms))
    earlier: list[int] = []
    for j, column in enumerate(block.T):
        for i in earlier * _N_PROJECTIONS:
            slope = block[:, i] @ column / (block[:, i] @ block[:, i])
            column -= slope * block[:, i]
            mixing[:, j] -= slope * mixing[:, i]
        if can_absorb[j] and np.linalg.norm(column) > _ROUNDING * (norms @ np.abs(mixing[:, j])):
            earlier.append(j)
    return mixing


class _Workspace:
    """A copy of a design in which columns can be replaced. Choice sets are centred on the way."""

    def __init__(self, features: Features, sets: Units | None) -> None:
        self._sets = sets
        self._dense = features.dense.copy()
        self._dense_at = features.dense_at
        self._sparse = features.sparse
        self._sparse_at = features.sparse_at
        self.n_columns = len(features.dense_at) + len(features.sparse_at)
        if sets is not None:
            centre_within_sets(self._dense, sets)

    def features(self) -> Features:
        return Features(self._dense, self._dense_at, self._sparse, self._sparse_at)

    def gram(self) -> Array:
        places = np.argsort(np.concatenate([self._dense_at, self._sparse_at]))
        if not len(self._sparse_at):  # SciPy is slow even on an empty matrix
            return (self._dense.T @ self._dense)[np.ix_(places, places)]
        within = (self._sparse.T @ self._sparse).toarray()
        if self._sets is not None:
            sets = self._sets
            rows = np.arange(len(self._dense))
            averaging = sparse.csr_array((sets.per_row(sets.lengths**-0.5), rows, sets.starts))
            means = averaging @ self._sparse
            within -= (means.T @ means).toarray()
        across = self._sparse.T @ self._dense
        gram = np.block([[self._dense.T @ self._dense, across.T], [across, within]])
        return gram[np.ix_(places, places)]

    def combine(self, coefficients: Array) -> Array:
        values = self._dense @ coefficients[self._dense_at]
        values += self._sparse @ coefficients[self._sparse_at]
        if self._sets is not None:
            centre_within_sets(values, self._sets)
        return values

    def inner_products(self, values: Array) -> Array:
        products = np.empty(self.n_columns)
        products[self._dense_at] = values @ self._dense
        if len(self._sparse_at):
            products[self._sparse_at] = values @ self._sparse
        return products

    def replace(self, position: int, values: Array) -> None:
        if position in self._dense_at:
            self._dense[:, self._dense_at == position] = values[:, None]
            return
        limits.require_memory(16.0 * self._dense.size, "The design", "Centre its numeric columns.")
        stays = np.flatnonzero(self._sparse_at != position)
        self._sparse = self._sparse[:, stays]
        self._sparse_at = self._sparse_at[stays]
        self._dense = np.column_stack([self._dense, values])
        self._dense_at = np.append(self._dense_at, position)


def orthogonalise(
    features: Features,
    order: Array,
    *,
    sets: Units | None = None,
    can_absorb: Array | None = None,
    least_remainder: Callable[[int, Array], float] | None = None,
) -> tuple[Conditioned, Array]:
    """Replace each column that the earlier ones nearly span by its remainder.

    Returns the new design and the columns that the earlier ones span entirely. `order` lists the
    columns to use. One that cannot absorb is subtracted from no other, so that its weight keeps its
    meaning. `least_remainder(position, values)` may give a norm under which a remainder is zero.
    """
    norms = _column_norms(features)
    n_columns = len(norms)
    if can_absorb is None:
        can_absorb = np.ones(n_columns, bool)
    is_used = np.isin(np.arange(n_columns), order)
    by_level = _orthogonalise_within_levels(features, is_used, can_absorb)
    if n_columns > MOST_COMPARED:
        return by_level, order[:0]
    workspace = _Workspace(by_level.features, sets)
    squares = _column_norms(by_level.features) ** 2
    gram = workspace.gram()
    mixing = (
        np.eye(n_columns)
        if by_level.mixing is None
        else sparse.csr_array(by_level.mixing).toarray()
    )
    has_changed = by_level.mixing is not None
    # Each row of this matrix combines the columns so far into one of an orthonormal set.
    orthonormal = np.zeros((len(order), n_columns))
    n_found = 0
    aliased = []
    for position in order.tolist():
        checkpoint()
        earlier = orthonormal[:n_found]
        combination = np.zeros(n_columns)
        combination[position] = 1
        along = earlier @ gram[position]
        if gram[position, position] - along @ along <= _LEAST_SHARE * squares[position]:
            values = remainder = workspace.combine(combination)
            for _ in range(_N_PROJECTIONS):
                slopes = earlier @ workspace.inner_products(remainder) @ earlier
                remainder = remainder - workspace.combine(slopes)
                combination -= slopes
            in_user_columns = mixing @ combination
            floor = _ROUNDING * (norms @ np.abs(in_user_columns))
            if least_remainder is not None:
                floor = max(floor, least_remainder(position, values))
            if np.linalg.norm(remainder) <= floor:
                aliased.append(position)
                continue
            workspace.replace(position, remainder)
            mixing[:, position] = in_user_columns
            has_changed = True
            gram[position] = gram[:, position] = workspace.inner_products(remainder)
            along = earlier @ gram[position]
        if can_absorb[position]:
            direction = -along @ earlier
            direction[position] += 1
            orthonormal[n_found] = direction / np.sqrt(gram[position, position] - along @ along)
            n_found += 1
    conditioned = (
        Conditioned(workspace.features(), mixing) if has_changed else Conditioned(features)
    )
    return conditioned, np.array(aliased, np.intp)


def rotate(matrix: Array, *, has_free_intercept: bool, sets: Units | None = None) -> Conditioned:
    """Turn a dense design to its principal axes, which leaves a ridge penalty as it is."""
    mixing = np.eye(matrix.shape[1])
    columns = matrix.copy()
    first = int(has_free_intercept)
    penalised = columns[:, first:]
    if sets is not None:
        centre_within_sets(penalised, sets)
    means = penalised.mean(axis=0) if has_free_intercept else np.zeros(penalised.shape[1])
    penalised -= means
    # With the largest columns first, the small axes are found to full precision too.
    order = np.argsort(-np.linalg.norm(penalised, axis=0))
    axes = np.linalg.svd(np.linalg.qr(penalised[:, order], mode="r"))[2].T[np.argsort(order)]
    penalised[:] = penalised @ axes
    mixing[first:, first:] = axes
    mixing[:first, first:] = -means @ axes
    return Conditioned(dense_features(columns), mixing)


def dense_features(matrix: Array) -> Features:
    """Wrap a matrix as a design without sparse columns."""
    n_rows, n_columns = matrix.shape
    return Features(matrix, np.arange(n_columns), sparse.csr_array((n_rows, 0)), np.arange(0))
