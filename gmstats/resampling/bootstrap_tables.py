"""The statistics of a bootstrap, from the weights and centralities of its resamples."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmstats.resampling.replicates import Networks
from gmstats.support.arrays import Array, groups_of
from gmstats.support.parallel import checkpoint

# bootnet calls an order of nodes stable when over 95% of refits correlate above 0.7 with it.
_STABLE_CORRELATION = 0.7
_STABLE_SHARE = 0.95
_NO_SPREAD = 1e-20  # A product of two norms below this is only rounding error.


def edge_table(observed: Networks, resamples: Networks, level: float) -> pd.DataFrame:
    """Describe each edge of the model or of any resample, strongest first, with its key as index.

    It never forms a table of all edges in all resamples, which is mostly zeros in a large network.
    """
    keys = np.union1d(observed.keys, resamples.keys)
    (estimates,) = observed.weights_of(keys)
    edges = np.searchsorted(keys, resamples.keys)
    weights = _SortedWeights(edges, resamples.weights, len(keys), len(resamples))
    table = pd.DataFrame(
        {
            "weight": estimates,
            "inclusion": weights.n_present / len(resamples),
            "low": weights.quantile((1 - level) / 2),
            "high": weights.quantile((1 + level) / 2),
            "mean": np.bincount(edges, resamples.weights, len(keys)) / len(resamples),
        },
        index=keys,
    )
    return table.iloc[np.lexsort((-weights.n_present, -np.abs(estimates)))]


class _SortedWeights:
    """Each edge's weights over the resamples, in order. The zeros are counted but not stored."""

    def __init__(self, edges: Array, weights: Array, n_edges: int, n_resamples: int) -> None:
        self.n_present = np.bincount(edges, minlength=n_edges)
        self._n_resamples = n_resamples
        self._n_negative = np.bincount(edges[weights < 0], minlength=n_edges)
        self._starts = np.cumsum(self.n_present) - self.n_present
        self._ordered = weights[np.lexsort((weights, edges))]

    def quantile(self, share: float) -> Array:
        rank, fraction = divmod(share * (self._n_resamples - 1), 1)
        lower = self._order_statistic(int(rank))
        upper = self._order_statistic(min(int(rank) + 1, self._n_resamples - 1))
        return lower + fraction * (upper - lower)

    def _order_statistic(self, rank: int) -> Array:
        n_zeros = self._n_resamples - self.n_present
        is_negative = rank < self._n_negative
        is_stored = is_negative | (rank >= self._n_negative + n_zeros)
        positions = self._starts + np.where(is_negative, rank, rank - n_zeros)
        values = np.zeros(len(positions))
        values[is_stored] = self._ordered[positions[is_stored]]
        return values


def difference_table(
    labels: pd.Index, estimates: Array, samples: Array, level: float
) -> pd.DataFrame:
    """Set each column of `samples` against each later one, by the quantiles of their difference."""
    bounds = [np.empty((2, 0))]
    for first in range(len(labels) - 1):
        checkpoint()
        differences = samples[:, [first]] - samples[:, first + 1 :]
        # Weibull's quantiles are R's type 6, which bootnet uses.
        shares = [(1 - level) / 2, (1 + level) / 2]
        bounds.append(np.quantile(differences, shares, axis=0, method="weibull"))
    low, high = np.hstack(bounds)
    firsts, seconds = np.triu_indices(len(labels), 1)
    return pd.DataFrame(
        {
            "first": labels[firsts],
            "second": labels[seconds],
            "difference": estimates[firsts] - estimates[seconds],
            "low": low,
            "high": high,
            "differs": (low > 0) | (high < 0),
        }
    )


def stability_table(
    measures: Sequence[str], estimates: Array, samples: Array, dropped: Array, level: float
) -> pd.DataFrame:
    """Tabulate the correlations over nodes, for each measure and each share of cases dropped.

    `estimates` is by node and measure, and `samples` by resample, node and measure.
    """
    rows = []
    for measure, correlations in zip(measures, _correlations(estimates, samples).T):
        for members in groups_of(dropped):
            part = correlations[members]
            rows.append(
                {
                    "measure": measure,
                    "dropped": dropped[members[0]],
                    "mean": part.mean(),
                    "low": np.quantile(part, (1 - level) / 2),
                    "high": np.quantile(part, (1 + level) / 2),
                    "stable": np.mean(part > _STABLE_CORRELATION),
                }
            )
    return pd.DataFrame(rows)


def _correlations(estimates: Array, samples: Array) -> Array:
    """Give 0 where a measure ranks no node above another, since it then agrees with nothing."""
    if not len(estimates):
        return np.zeros((len(samples), estimates.shape[1]))
    estimates = estimates - estimates.mean(axis=0)
    samples = samples - samples.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(estimates, axis=0) * np.linalg.norm(samples, axis=1)
    return (estimates * samples).sum(axis=1) / np.where(norms > _NO_SPREAD, norms, np.inf)


def cs_coefficients(stability: pd.DataFrame) -> pd.Series:
    """Return for each measure the largest share dropped at which it is stable, or else 0."""
    passed = stability["dropped"].where(stability["stable"] > _STABLE_SHARE, 0.0)
    return passed.groupby(stability["measure"], sort=False).max().rename("cs_coefficient")
