"""Each column's ranks, and the map between its values and a latent standard normal."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gmstats.core.archive import checked, checked_finite
from gmstats.support.arrays import Array

_MOST_KNOTS = 200


class Ranks(NamedTuple):
    """One row a column of the data. Past a column's last level, weights are zero."""

    codes: Array  # of each observation; -1 if missing
    n_levels: Array
    values: Array  # of each level
    weights: Array

    @classmethod
    def of(cls, data: Array, counts: Array) -> "Ranks":
        order = np.argsort(data.T, axis=1)
        ordered = np.take_along_axis(data.T, order, axis=1)
        is_known = ~np.isnan(ordered)
        is_new = is_known.copy()
        is_new[:, 1:] &= ordered[:, 1:] != ordered[:, :-1]
        level = np.cumsum(is_new, axis=1, dtype=np.int32) - 1
        codes = np.empty(order.shape, np.int32)
        np.put_along_axis(codes, order, np.where(is_known, level, -1), axis=1)
        n_levels = level[:, -1] + 1
        shape = (len(codes), int(n_levels.max(initial=1)))
        cells = np.arange(shape[0])[:, None] * shape[1] + level
        values = np.zeros(shape)
        values.flat[cells[is_new]] = ordered[is_new]
        weights = np.bincount(cells[is_known], counts[order][is_known], values.size)
        return cls(codes, n_levels, values, weights.reshape(shape).astype(float))

    def mid_ranks(self) -> Array:
        """Of each level, as a share of n + 1."""
        below = np.cumsum(self.weights, axis=1)
        return (below - self.weights / 2 + 0.5) / (below[:, -1:] + 1)

    def thresholds(self) -> Array:
        """The latent value at which each level ends; infinite from the last one on."""
        below = np.cumsum(self.weights, axis=1)
        return ndtri(below / below[:, -1:])

    def normal_scores(self) -> Array:
        """The quantiles of the mid-ranks, standardised."""
        scores = ndtri(self.mid_ranks())
        scores -= np.average(scores, 1, self.weights)[:, None]
        return scores / np.sqrt(np.average(scores**2, 1, self.weights))[:, None]

    def expected_scores(self) -> Array:
        """The mean of the latent normal within each level."""
        density = np.exp(-(self.thresholds() ** 2) / 2) / np.sqrt(2 * np.pi)
        shares = self.weights / self.weights.sum(axis=1, keepdims=True)
        return -np.diff(density, axis=1, prepend=0) / np.where(shares > 0, shares, 1)

    def spread(self, by_level: Array) -> Array:
        """A value for each level, as a matrix like the data."""
        cells = np.take_along_axis(by_level, self.codes, axis=1)
        return np.where(self.codes < 0, np.nan, cells).T


class Margins(NamedTuple):
    """For the columns that reach the model through their ranks, one row of knots each."""

    columns: Array
    values: Array
    scores: Array
    thresholds: Array
    is_complete: Array  # every observed value is a knot

    @classmethod
    def of(cls, columns: Array, ranks: Ranks, scores: Array) -> "Margins":
        n_knots = min(_MOST_KNOTS, scores.shape[1])
        knots = np.outer(ranks.n_levels - 1, np.linspace(0, 1, n_knots)).round().astype(np.intp)
        tables = (ranks.values, scores, ranks.thresholds())
        values, scores, thresholds = (np.take_along_axis(table, knots, axis=1) for table in tables)
        return cls(columns, values, scores, thresholds, ranks.n_levels <= n_knots)

    @classmethod
    def restore(cls, state: dict[str, Any], p: int) -> "Margins":
        columns = checked(state["columns"], "i", None, below=p)
        shape = len(columns), max(1, state["values"].shape[1])
        return cls(
            columns,
            checked_finite(state["values"], *shape),
            checked_finite(state["scores"], *shape),
            checked(state["thresholds"], "f", *shape),
            checked(state["is_complete"], "b", len(columns)),
        )

    def to_latent(self, data: Array) -> None:
        for j, values, scores in zip(self.columns, self.values, self.scores):
            data[:, j] = np.interp(data[:, j], values, scores)

    def to_data(self, latent: Array, *, as_draws: bool) -> None:
        """Draws of a discrete column fall on its levels; predictions may fall between them."""
        for j, values, scores, thresholds, is_complete in zip(*self):
            if as_draws and is_complete:
                latent[:, j] = values[np.searchsorted(thresholds[:-1], latent[:, j])]
            else:
                latent[:, j] = np.interp(latent[:, j], scores, values)
