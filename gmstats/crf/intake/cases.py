"""The rows of a frame, checked and arranged in independent units."""

from dataclasses import dataclass, replace

import numpy as np

from gmstats.formula.table import Table
from gmstats.inputs.rows import Rows
from gmstats.support.arrays import Array, offsets


@dataclass(frozen=True)
class Cases:
    """Complete units, each a run of rows in order."""

    table: Table
    labels: Array  # one column a response; -1 where unknown
    starts: Array
    positions: Array  # of each row in the caller's frame
    rows: Rows  # of each unit
    shares: Array  # of a whole unit: below 1 for a stretch cut from a sequence

    @property
    def lengths(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    @property
    def row_counts(self) -> Array:
        return np.repeat(self.rows.counts, self.lengths)

    def take(self, counts: Array) -> "Cases":
        """Return the cases with these counts of each unit."""
        kept = np.flatnonzero(counts)
        members = np.flatnonzero(np.repeat(counts > 0, self.lengths))
        return Cases(
            table=self.table.take(members),
            labels=self.labels[members],
            starts=offsets(self.lengths[kept]),
            positions=self.positions[members],
            rows=Rows(self.rows.positions[kept], counts[kept], self.rows.n_given),
            shares=self.shares[kept],
        )

    def cut(self, n_stretches: int) -> "Cases":
        """Cut each sequence into this many contiguous stretches, or as many as it has rows."""
        lengths = self.lengths
        cuts = self.starts[:-1, None] + lengths[:, None] * np.arange(n_stretches) // n_stretches
        starts = np.append(np.unique(cuts), self.starts[-1])
        sequence = np.searchsorted(self.starts, starts[:-1], side="right") - 1
        rows = Rows(self.positions[starts[:-1]], self.rows.counts[sequence], self.rows.n_given)
        return replace(self, starts=starts, rows=rows, shares=np.diff(starts) / lengths[sequence])
