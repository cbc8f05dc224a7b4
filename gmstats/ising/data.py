"""Binary data in the form that the kernels read."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.inputs import binary, frames, misreads
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import checkpoint


@dataclass(frozen=True)
class Sample:
    """The usable rows, as the user coded them."""

    ones: sparse.csr_array
    rows: frames.Rows
    names: pd.Index
    levels: list[binary.Levels]

    @classmethod
    def read(cls, data: Any, weights: Any, missing: Any) -> Self:
        missing = arguments.option("missing", missing, ["drop", "raise"])
        is_sparse = (
            sparse.issparse(data) and data.ndim == 2 and np.ndim(weights) == (weights is not None)
        )
        if is_sparse and (found := binary.read_sparse(data)):
            ones, is_missing, levels = found
            names = _checked_shape(pd.RangeIndex(data.shape[1]), data.shape[0])
            counts = None if weights is None else frames.weight_values(weights, data.shape[0])
            rows = frames.choose_rows(is_missing, names, counts, missing)
            ones = ones[rows.positions]
        else:
            frame, counts = frames.read_weights(weights, frames.as_frame(data), data)
            names = _checked_shape(frame.columns, len(frame))
            codes, levels = binary.read_binary(frame)
            rows = frames.choose_rows(codes < 0, names, counts, missing)
            notes = rows.notes + misreads.header_note(frame)
            rows = replace(rows, notes=notes, index=frame.index)
            ones = _compress(codes if len(rows.positions) == len(codes) else codes[rows.positions])
        frames.require_two_rows(len(rows.positions), rows.notes)
        return cls(ones, rows, names, levels)

    def take(self, counts: Array) -> "Sample":
        kept = np.flatnonzero(counts)
        rows = frames.Rows(self.rows.positions[kept], counts[kept], self.rows.n_given)
        return Sample(self.ones[kept], rows, self.names, self.levels)


def _checked_shape(names: pd.Index, n_rows: int) -> pd.Index:
    frames.require_network_shape(n_rows, len(names))
    remedy = "Keep the variables that matter most."
    limits.require_at_most(len(names), limits.DENSE_VARIABLES, "binary variables", remedy)
    limits.require_memory(150.0 * len(names) ** 2, f"A fit of {len(names):,} variables", remedy)
    return names


def _compress(codes: Array) -> sparse.csr_array:
    is_transposed = codes.flags.f_contiguous
    marks = (codes.T if is_transposed else codes).view(bool)
    inner = np.flatnonzero(marks)
    starts = np.searchsorted(inner, np.arange(len(marks) + 1) * marks.shape[1])
    inner -= np.repeat(np.arange(len(marks)) * marks.shape[1], np.diff(starts))
    layout = sparse.csc_array if is_transposed else sparse.csr_array
    return layout((np.ones(len(inner), np.int8), inner, starts), shape=codes.shape).tocsr()


@dataclass(frozen=True)
class Patterns:
    """The distinct rows of the columns that vary, each column coded so that 1 is its rarer value.

    Recoding changes no fit, only signs and thresholds, and it makes every row sparse.
    """

    starts: Array
    ones: Array  # each row ends with the intercept, predictor p
    weights: Array
    moments: Array  # E[x x'] with the intercept last
    is_flipped: Array

    @classmethod
    def of(cls, ones: sparse.csr_array, counts: Array) -> Self:
        is_flipped = counts @ ones > counts.sum() / 2
        ones, weights = _merge_equal_rows(ones, counts)
        flips = np.append(is_flipped, True)
        starts, indices = _flip_columns(ones, flips)
        order = np.lexsort((weights == 1, np.diff(starts)))  # like rows make branches predictable
        matrix = sparse.csr_array(
            (np.ones(len(indices)), indices, starts), (len(order), len(flips))
        )
        matrix, weights = matrix[order], weights[order]
        moments = _cross_products(matrix, weights) / weights.sum()
        parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.intc)
        return cls(*parts, weights, moments, is_flipped)

    @property
    def n_nodes(self) -> int:
        return len(self.is_flipped)

    @property
    def is_small(self) -> bool:
        return len(self.ones) * self.n_nodes < 500_000

    @property
    def means(self) -> Array:
        return self.moments[-1, :-1]

    @property
    def covariance(self) -> Array:
        return self.moments[:-1, :-1] - np.outer(self.means, self.means)

    def independence(self) -> Array:
        """Coefficients (one row a node, the intercept last) of the model without edges."""
        coef = np.zeros((self.n_nodes, self.n_nodes + 1))
        coef[:, -1] = np.log(self.means) - np.log1p(-self.means)
        return coef

    def recode(self, coef: Array) -> Array:
        """Coefficients from this coding to the user's, or back."""
        signs = np.where(self.is_flipped, -1.0, 1.0)
        recoded = coef * signs[:, None]
        recoded[:, -1] += recoded[:, :-1] @ self.is_flipped
        recoded[:, :-1] *= signs
        return recoded + 0.0  # no negative zeros


def _merge_equal_rows(ones: sparse.csr_array, counts: Array) -> tuple[sparse.csr_array, Array]:
    keys = np.random.default_rng(0).integers(2**64, size=ones.shape[1], dtype=np.uint64)
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(keys[ones.indices])])
    _, first, kind = np.unique(np.diff(sums[ones.indptr]), return_index=True, return_inverse=True)
    distinct = ones[first]
    if len(first) < len(kind) and (distinct[kind] != ones).nnz:  # two rows share a hash
        return ones, counts
    return distinct, np.bincount(kind, counts)


def _flip_columns(ones: sparse.csr_array, flips: Array) -> tuple[Array, Array]:
    n_rows, flipped = ones.shape[0], np.flatnonzero(flips)
    shape = (n_rows, len(flips))
    parts = np.tile(flipped, n_rows), offsets(np.full(n_rows, len(flipped)))
    mask = sparse.csr_array((np.ones(n_rows * len(flipped), np.int8), *parts), shape)
    result = sparse.csr_array((ones.data, ones.indices, ones.indptr), shape) != mask
    result.sort_indices()
    return result.indptr, result.indices


def _cross_products(matrix: sparse.csr_array, weights: Array) -> Array:
    n_rows, width = matrix.shape
    if matrix.nnz < 0.06 * n_rows * width:
        weighted = matrix.copy()
        weighted.data = np.repeat(weights, np.diff(matrix.indptr))
        return (matrix.T @ weighted).toarray()
    products, height = np.zeros((width, width)), max(256, 2**21 // width)
    for first in range(0, n_rows, height):
        checkpoint()
        block = matrix[first : first + height].toarray()
        products += (block.T * weights[first : first + height]) @ block
    return products
