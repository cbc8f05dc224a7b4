"""The parameters of one mixed model, and the conditional distributions that they give."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gmstats.core.checks import checked, checked_finite, expect
from gmstats.mixed.blocks import block_entries
from gmstats.mixed.metadata import MixedMetadata
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

LARGEST = 1e50  # sums of parameters must stay far from the kernels' log of zero, -1e100
_TERMS_IN_A_BLOCK = 2**20  # bounds the expanded copy of the rows


class MixedValues(NamedTuple):
    """The parameters on the metadata's terms u, in which the log density is, but for a constant,

        thresholds @ u + u @ interactions @ u / 2 - sum(precisions * u**2) / 2

    Along the levels of a categorical end, every block of interactions sums to zero.
    """

    rows: Array  # each edge's first variable
    columns: Array  # its second, which comes later
    blocks: Array  # the edges' blocks in turn, each row by row
    thresholds: Array  # of each term
    precisions: Array  # of each variable; 1 for a categorical or a constant one
    # About how much pseudo-log-likelihood a refit would gain. A file without it was scored by
    # counting parameters, and keeps those criteria.
    shrinkage: float | None = None

    @classmethod
    def of(
        cls, metadata: MixedMetadata, interactions: Array, thresholds: Array, precisions: Array
    ) -> Self:
        """Keep the non-zero blocks of a symmetric matrix over the terms."""
        firsts = metadata.starts[:-1]
        is_edge = np.logical_or.reduceat(interactions != 0, firsts, axis=1)
        rows, columns = np.nonzero(np.triu(np.logical_or.reduceat(is_edge, firsts, axis=0), 1))
        _, down, across = block_entries(metadata.starts, rows, columns)
        return cls(rows, columns, interactions[down, across], thresholds, precisions)

    def check(self, metadata: MixedMetadata) -> None:
        """Refuse loaded values that no fit could have given."""
        p = len(metadata.names)
        n_edges = len(checked(self.rows, "i", None, below=p))
        checked(self.columns, "i", n_edges, below=p)
        expect((self.rows < self.columns).all(), "an edge")
        expect(len(np.unique(self.rows * p + self.columns)) == n_edges, "a repeated edge")
        ends = np.concatenate([self.rows, self.columns])
        expect(np.isin(ends, metadata.non_constant).all(), "an edge of a constant")
        n_entries = int(metadata.widths[self.rows] @ metadata.widths[self.columns])
        checked_finite(self.blocks, n_entries)
        checked_finite(self.thresholds, metadata.n_terms)
        expect((checked_finite(self.precisions, p) > 1 / LARGEST).all(), "the precisions")
        shrinkage = 0.0 if self.shrinkage is None else self.shrinkage
        expect(isinstance(shrinkage, float) and 0 <= shrinkage < np.inf, "the shrinkage")
        parameters = np.concatenate([self.blocks, self.thresholds, self.precisions])
        expect(np.abs(parameters).max() < LARGEST, "size")
        expect(self.edge_weights(metadata).all(), "an edge")

    def interactions(self, metadata: MixedMetadata) -> sparse.csr_array:
        """Return the symmetric matrix over the terms."""
        _, down, across = block_entries(metadata.starts, self.rows, self.columns)
        rows = np.concatenate([down, across]).astype(np.int32)
        columns = np.concatenate([across, down]).astype(np.int32)
        shape = (metadata.n_terms, metadata.n_terms)
        return sparse.csr_array((np.tile(self.blocks, 2), (rows, columns)), shape=shape)

    def is_signed(self, metadata: MixedMetadata) -> Array:
        """Tell for each edge whether it has a sign, which takes two ends of at most two levels."""
        return np.maximum(metadata.widths[self.rows], metadata.widths[self.columns]) <= 2

    def edge_weights(self, metadata: MixedMetadata) -> Array:
        """Return the standardised norm of each edge's block, with its sign if it has one."""
        sizes = metadata.widths[self.rows] * metadata.widths[self.columns]
        ends = np.cumsum(sizes)
        norms = np.sqrt(np.add.reduceat(self.blocks**2, ends - sizes))
        factors = metadata.spreads / np.sqrt(self.precisions)
        # A block's last entry ties the levels that count as 1.
        signs = np.where(self.is_signed(metadata), np.sign(self.blocks[ends - 1]), 1)
        return signs * norms * factors[self.rows] * factors[self.columns]

    def predict(self, metadata: MixedMetadata, terms: Array) -> Array:
        """Return, one row a term, each level's log probability and each number's mean.

        Both are given the other variables, and a mean is on the standardised scale.
        """
        fields = self.interactions(metadata) @ terms + self.thresholds[:, None]
        fields[metadata.is_absent] = -np.inf
        for width in np.unique(metadata.widths[metadata.is_categorical]):
            firsts = metadata.starts[:-1][metadata.is_categorical & (metadata.widths == width)]
            places = firsts + np.arange(width)[:, None]
            logits = fields[places]
            logits -= logits.max(axis=0)
            fields[places] = logits - np.log(np.exp(logits).sum(axis=0))
        is_number = ~metadata.is_categorical
        fields[metadata.starts[:-1][is_number]] /= self.precisions[is_number, None]
        return fields

    def log_densities(
        self, metadata: MixedMetadata, cells: Array, terms: Array, is_known: Array
    ) -> Array:
        """Return each row's summed log density of its known cells, in the data's units."""
        predicted = self.predict(metadata, terms)
        densities = np.empty(is_known.shape)
        levels = np.flatnonzero(metadata.is_categorical)
        codes = np.nan_to_num(cells.T[levels]).astype(int)
        densities[levels] = np.take_along_axis(predicted, metadata.starts[levels, None] + codes, 0)
        numbers = np.flatnonzero(~metadata.is_categorical)
        precisions = self.precisions[numbers, None]
        residuals = terms[metadata.starts[numbers]] - predicted[metadata.starts[numbers]]
        log_heights = np.log(precisions / (2 * np.pi)) / 2 - np.log(metadata.scale[numbers, None])
        densities[numbers] = log_heights - precisions * residuals**2 / 2
        return np.where(is_known, densities, 0)[metadata.non_constant].sum(axis=0)


def pseudo_log_likelihoods(
    metadata: MixedMetadata, models: Sequence[MixedValues], cells: Array
) -> Array:
    """Return each model's pseudo-log-likelihood of each row, over the cells that are known."""
    by_row = np.empty((len(models), len(cells)))
    height = max(1, _TERMS_IN_A_BLOCK // metadata.n_terms)
    for first in range(0, len(cells), height):
        rows = slice(first, first + height)
        terms, is_known = metadata.terms(cells[rows])
        for k, values in enumerate(models):
            checkpoint()
            by_row[k, rows] = values.log_densities(metadata, cells[rows], terms, is_known)
    return by_row
