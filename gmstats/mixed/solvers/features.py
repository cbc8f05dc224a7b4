"""Mixed data in the form that the solver reads.

A node is a variable that varies. A continuous node has one feature, its standardised value. A node
with K levels has K - 1: its centred indicators, turned onto their principal axes and scaled to a
total variance of 1. The optimal blocks lie in the span of those axes, and turning changes no
Frobenius norm, so the penalty on a pair is the plain norm of its block of coefficients.

The categorical nodes come first. Last comes a constant node, whose blocks are the intercepts.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse

from gmstats.mixed.metadata import MixedMetadata
from gmstats.mixed.solvers.kernels._multinomial import ROWS_IN_A_RUN
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import checkpoint

_CACHE_LINE = 8  # doubles
_CELLS_IN_A_BLOCK = 2**21  # bounds a temporary copy, and the wait for Ctrl-C
_FEWEST_ROWS_IN_A_BLOCK = 256  # a thinner matrix product would be bound by memory
_SQUARE_ARRAYS = 10  # a solve holds up to this many arrays as large as the Gram matrix


@dataclass(frozen=True)
class Features:
    """The features of the rows, and the way between their coefficients and a model's."""

    variables: Array  # the position of each node but the constant one
    starts: Array  # where each node's features begin, and last where they end
    n_categorical: int
    values: Array  # one row a feature, padded with zeros
    shares: Array  # each row's part of the total count, padded with zeros
    gram: Array  # the mean products of the features
    scores: Array  # for each categorical node in turn, the features of each of its levels
    score_starts: Array
    basis: sparse.csr_array  # a model's interactions are basis @ coef @ basis.T
    intercepts: Array  # of the categorical features, when there are no edges

    @classmethod
    def of(cls, cells: Array, counts: Array, metadata: MixedMetadata) -> Self:
        """Make the features of complete rows, which the metadata describes."""
        non_constant = metadata.non_constant
        is_categorical = metadata.is_categorical[non_constant]
        categorical = non_constant[is_categorical]
        continuous = non_constant[~is_categorical]
        level_shares = [metadata.shares[metadata.terms_of(j)] for j in categorical]
        axes = [_principal_axes(shares) for shares in level_shares]
        tables = [basis - shares @ basis for basis, shares in zip(axes, level_shares)]
        starts = offsets([basis.shape[1] for basis in axes] + [1] * (len(continuous) + 1))

        n_rows = len(cells)
        _require_memory(n_features=int(starts[-1]), n_rows=n_rows)
        shares = np.pad(counts / counts.sum(), (0, -n_rows % ROWS_IN_A_RUN))
        values = padded_zeros(int(starts[-1]), len(shares))
        for node, (j, table) in enumerate(zip(categorical, tables)):
            values[starts[node] : starts[node + 1], :n_rows] = table.T[:, cells[:, j].astype(int)]
        for feature, j in enumerate(continuous, starts[len(categorical)]):
            values[feature, :n_rows] = (cells[:, j] - metadata.mean[j]) / metadata.scale[j]
        values[-1, :n_rows] = 1

        scores = [table[shares > 0].ravel() for table, shares in zip(tables, level_shares)]
        variables = np.concatenate([categorical, continuous])
        intercepts = [_intercepts(basis, shares) for basis, shares in zip(axes, level_shares)]
        return cls(
            variables=variables,
            starts=starts,
            n_categorical=len(categorical),
            values=values,
            shares=shares,
            gram=_gram(values, shares),
            scores=np.concatenate([np.zeros(0), *scores]),
            score_starts=offsets([len(table) for table in scores]),
            basis=_stacked_basis(metadata, variables, axes, starts),
            intercepts=np.concatenate([np.zeros(0), *intercepts]),
        )

    @property
    def n_nodes(self) -> int:
        """The number of nodes, the constant one among them."""
        return len(self.starts) - 1

    @property
    def first_continuous(self) -> int:
        """The position of the first feature that is not categorical."""
        return int(self.starts[self.n_categorical])

    def independence(self) -> Array:
        """Return the symmetric matrix of coefficients of the model without edges."""
        coef = np.zeros(self.gram.shape)
        coef[: self.first_continuous, -1] = self.intercepts
        return coef + coef.T

    def coefficients(self, interactions: sparse.csr_array, thresholds: Array) -> Array:
        """Return the symmetric matrix of coefficients of a model on the same metadata."""
        # The columns of the basis are orthogonal, and the constant feature's is empty.
        squared_norms = np.bincount(self.basis.indices, self.basis.data**2, len(self.gram))
        squared_norms[-1] = 1
        project = self.basis.T
        coef = project @ (project @ interactions.toarray()).T
        coef[-1] = coef[:, -1] = project @ thresholds
        return coef / np.outer(squared_norms, squared_norms)

    def block_norms(self, matrix: Array) -> Array:
        """Return the Frobenius norm of each pair of nodes' block of a matrix over the features."""
        by_row = np.add.reduceat(np.square(matrix), self.starts[:-1], axis=1)
        return np.sqrt(np.add.reduceat(by_row, self.starts[:-1], axis=0))


def padded_zeros(height: int, length: int) -> Array:
    """Return zeros whose rows start on cache lines, and are one line longer than asked.

    The extra line keeps rows whose length is a power of two from sharing a few sets of the cache.
    """
    stride = length + _CACHE_LINE
    buffer = np.zeros(height * stride + _CACHE_LINE)
    first = -(buffer.ctypes.data // buffer.itemsize) % _CACHE_LINE
    return buffer[first : first + height * stride].reshape(height, stride)


def _require_memory(n_features: int, n_rows: int) -> None:
    remedy = "Merge levels, or keep the variables that matter most."
    size = 8.0 * n_features * (2 * n_rows + _SQUARE_ARRAYS * n_features)
    limits.require_memory(size, f"A fit of {n_rows:,} rows and {n_features:,} columns", remedy)


def _principal_axes(shares: Array) -> Array:
    """Return the axes of a variable's indicators, one row a level. An absent level's is zero."""
    present = shares[shares > 0]
    contrasts = linalg.helmert(len(present)).T
    centred = contrasts - present @ contrasts
    variances, rotation = np.linalg.eigh((centred.T * present) @ centred)
    axes = np.zeros((len(shares), len(present) - 1))
    axes[shares > 0] = contrasts @ rotation / np.sqrt(variances.sum())
    return axes


def _intercepts(axes: Array, shares: Array) -> Array:
    """Return the coefficients on orthogonal axes whose logits give these shares."""
    is_present = shares > 0
    return np.log(shares[is_present]) @ axes[is_present] / np.square(axes).sum(axis=0)


def _stacked_basis(
    metadata: MixedMetadata, variables: Array, axes: list[Array], starts: Array
) -> sparse.csr_array:
    basis = np.zeros((metadata.n_terms, starts[-1]))
    for node, j in enumerate(variables):
        block = axes[node] if node < len(axes) else 1
        basis[metadata.terms_of(j), starts[node] : starts[node + 1]] = block
    return sparse.csr_array(basis)


def _gram(values: Array, shares: Array) -> Array:
    gram = np.zeros((len(values), len(values)))
    roots = np.sqrt(shares)
    length = max(_FEWEST_ROWS_IN_A_BLOCK, _CELLS_IN_A_BLOCK // len(values))
    for first in range(0, len(shares), length):
        checkpoint()
        rows = slice(first, min(first + length, len(shares)))
        block = values[:, rows] * roots[rows]
        gram += block @ block.T
    return gram
