"""Each column's ranks, and the map between its values and a latent standard normal."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from gmstats.core.checks import checked, checked_finite
from gmstats.gaussian.correlation import normal
from gmstats.support.arrays import Array

_MOST_KNOTS = 200  # of a column's map, so that a saved model does not hold the training data


class Ranks(NamedTuple):
    """The distinct values, or levels, of some columns, with one row a column of the data."""

    codes: Array  # the level of each observation; -1 if it is missing
    n_levels: Array
    values: Array  # of each level
    counts: Array  # of each level; zero past a column's last

    @classmethod
    def of(cls, data: Array, counts: Array) -> Self:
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
        at_level = np.bincount(cells[is_known], counts[order][is_known], values.size)
        return cls(codes, n_levels, values, at_level.reshape(shape).astype(float))

    def mid_ranks(self) -> Array:
        """Return the mid-rank of each level, as a share of n + 1."""
        below = np.cumsum(self.counts, axis=1)
        return (below - self.counts / 2 + 0.5) / (below[:, -1:] + 1)

    def thresholds(self) -> Array:
        """Return the latent value at which each level ends. It is infinite from the last on."""
        below = np.cumsum(self.counts, axis=1)
        return ndtri(below / below[:, -1:])

    def normal_scores(self) -> Array:
        """Return the normal quantiles of the mid-ranks, standardised."""
        scores = ndtri(self.mid_ranks())
        scores -= np.average(scores, axis=1, weights=self.counts)[:, None]
        return scores / np.sqrt(np.average(scores**2, axis=1, weights=self.counts))[:, None]

    def expected_scores(self) -> Array:
        """Return the mean of the latent normal within each level."""
        shares = self.counts / self.counts.sum(axis=1, keepdims=True)
        fall = -np.diff(normal.density(self.thresholds()), axis=1, prepend=0)
        return fall / np.where(shares > 0, shares, 1)

    def by_row(self, by_level: Array) -> Array:
        """Give each observation the value of its level, or NaN. The result is like `codes`."""
        return np.where(self.codes < 0, np.nan, np.take_along_axis(by_level, self.codes, axis=1))

    def mean_by_level(self, by_row: Array, counts: Array) -> Array:
        """Average a value of each observation within each level."""
        is_known = self.codes >= 0
        cells = np.arange(len(self.codes))[:, None] * self.values.shape[1] + self.codes
        sums = np.bincount(cells[is_known], (by_row * counts)[is_known], self.values.size)
        return sums.reshape(self.values.shape) / np.where(self.counts > 0, self.counts, 1)


class Margins(NamedTuple):
    """The maps of the columns that reach the model through their ranks, as a row of knots each."""

    columns: Array
    values: Array
    scores: Array
    thresholds: Array
    is_complete: Array  # every observed value is a knot
    is_conditional: bool = False  # the thresholds are those of a probit regression on covariates

    @classmethod
    def of(
        cls,
        columns: Array,
        ranks: Ranks,
        scores: Array,
        thresholds: Array,
        *,
        is_conditional: bool = False,
    ) -> Self:
        n_knots = min(_MOST_KNOTS, scores.shape[1])
        knots = np.outer(ranks.n_levels - 1, np.linspace(0, 1, n_knots)).round().astype(np.intp)
        return cls(
            columns=columns,
            values=np.take_along_axis(ranks.values, knots, axis=1),
            scores=np.take_along_axis(scores, knots, axis=1),
            thresholds=np.take_along_axis(thresholds, knots, axis=1),
            is_complete=ranks.n_levels <= n_knots,
            is_conditional=is_conditional,
        )

    @classmethod
    def restore(cls, state: dict[str, Any], p: int) -> Self:
        columns = checked(state["columns"], "i", None, below=p)
        shape = len(columns), max(1, state["values"].shape[1])
        return cls(
            columns=columns,
            values=checked_finite(state["values"], *shape),
            scores=checked_finite(state["scores"], *shape),
            thresholds=checked(state["thresholds"], "f", *shape),
            is_complete=checked(state["is_complete"], "b", len(columns)),
            is_conditional=bool(state["is_conditional"]),
        )

    def to_latent(self, data: Array, effects: Array | None = None) -> None:
        """Replace values by scores, in place. `effects` holds those of the rows' covariates."""
        for row, column in enumerate(self.columns):
            scores = np.interp(data[:, column], self.values[row], self.scores[row])
            if self.is_conditional and self.is_complete[row]:
                effect = np.zeros(len(data)) if effects is None else effects[:, column]
                scores = self._given_effect(row, data[:, column], effect, scores)
            data[:, column] = scores

    def _given_effect(self, row: int, values: Array, effect: Array, otherwise: Array) -> Array:
        """Return the latent mean within each value's level, which depends on the covariates."""
        knots = self.values[row]
        level = np.minimum(np.searchsorted(knots, values), len(knots) - 1)
        ends = np.concatenate([[-np.inf], self.thresholds[row]])
        means = effect + normal.interval_mean(ends[level] - effect, ends[level + 1] - effect)
        return np.where(knots[level] == values, means, otherwise)

    def to_data(self, latent: Array, *, as_draws: bool) -> None:
        """Replace scores by values, in place.

        Draws of a discrete column fall on its levels, while predictions may fall between them.
        """
        for row, column in enumerate(self.columns):
            if as_draws and self.is_complete[row]:
                level = np.searchsorted(self.thresholds[row, :-1], latent[:, column])
                latent[:, column] = self.values[row, level]
            else:
                latent[:, column] = np.interp(latent[:, column], self.scores[row], self.values[row])
