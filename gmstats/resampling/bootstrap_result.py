"""What a bootstrap found, as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.network.model import CENTRALITIES, Network
from gmstats.report import intervals
from gmstats.report.summary import Summary
from gmstats.support import arguments
from gmstats.support.arrays import Array, groups_of
from gmstats.support.errors import InputError
from gmstats.support.immutable import Immutable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STABLE_CORRELATION, _STABLE_SHARE = 0.7, 0.95
_ENOUGH_TO_DROP = 200  # resamples: 20 at each share dropped, so that 95% of them means something


class Refit(NamedTuple):
    """All that is kept of one resample."""

    keys: Array
    weights: Array
    dropped: float
    correlations: Array | None
    converged: bool
    constant: list[Any]


def _edge_table(model: Network, refits: Sequence[Refit], level: float) -> pd.DataFrame:
    own_keys, own_weights = model._weights()
    keys = np.concatenate([own_keys, *(refit.keys for refit in refits)])
    weights = np.concatenate([own_weights, *(refit.weights for refit in refits)])
    keys, edge = np.unique(keys, return_inverse=True)
    n_edges, n_boot, n_own = len(keys), len(refits), len(own_keys)
    estimate = np.bincount(edge[:n_own], own_weights, n_edges).astype(float)
    edge, weights = edge[n_own:], weights[n_own:]
    counts = np.bincount(edge, minlength=n_edges)
    n_negative = np.bincount(edge[weights < 0], minlength=n_edges)
    ordered = np.append(weights[np.lexsort((weights, edge))], 0.0)
    starts = np.cumsum(counts) - counts

    def order_statistic(rank: int) -> Array:  # the zeros are not stored, so step over them
        n_zero = n_boot - counts
        position = np.where(rank < n_negative, rank, rank - n_zero)
        is_zero = (rank >= n_negative) & (rank < n_negative + n_zero)
        return ordered[np.where(is_zero, -1, starts + position)]

    def quantile(share: float) -> Array:
        rank, fraction = divmod(share * (n_boot - 1), 1)
        lower, upper = order_statistic(int(rank)), order_statistic(min(int(rank) + 1, n_boot - 1))
        return lower + fraction * (upper - lower)

    names = model._metadata.names
    table = pd.DataFrame(
        {
            "source": names[keys // len(names)],
            "target": names[keys % len(names)],
            "weight": estimate,
            "inclusion": counts / n_boot,
            "low": quantile((1 - level) / 2),
            "high": quantile((1 + level) / 2),
            "mean": np.bincount(edge, weights, n_edges) / n_boot,
        }
    )
    return table.iloc[np.lexsort((-counts, -np.abs(estimate)))].reset_index(drop=True)


def _stability_table(refits: Sequence[Refit], level: float) -> pd.DataFrame:
    dropped = np.array([refit.dropped for refit in refits])
    correlations = np.array([refit.correlations for refit in refits])
    rows = []
    for measure, values in zip(CENTRALITIES, correlations.T):
        for members in groups_of(dropped):
            part = values[members]
            low, high = np.quantile(part, [(1 - level) / 2, (1 + level) / 2])
            stable = np.mean(part >= _STABLE_CORRELATION)
            rows.append((measure, dropped[members[0]], part.mean(), low, high, stable))
    return pd.DataFrame(rows, columns=["measure", "dropped", "mean", "low", "high", "stable"])


class Bootstrap(Immutable):
    """What :func:`bootstrap` returns.

    Attributes
    ----------
    kind : str
    level : float
    n_boot : int
        The resamples that were fitted.
    """

    kind: str
    level: float
    n_boot: int
    _edges: pd.DataFrame
    _stability: pd.DataFrame | None
    _notes: tuple[str, ...]
    _title: str
    _weight_name: str
    _was_selected: bool

    def __init__(
        self, model: Network, refits: Sequence[Refit], kind: str, level: float, notes: list[str]
    ) -> None:
        self._set(
            kind=kind,
            level=level,
            n_boot=len(refits),
            _edges=_edge_table(model, refits, level),
            _stability=_stability_table(refits, level) if kind == "case_drop" else None,
            _notes=tuple(notes),
            _title=model._metadata.title,
            _weight_name=model._metadata.weight_name,
            _was_selected=model._recipe is not None or np.isnan(model.lambda_),
        )

    def __repr__(self) -> str:
        return f"<Bootstrap: {self.n_boot:,} resamples of kind {self.kind!r}>"

    def edges(self) -> pd.DataFrame:
        """List each edge of the model or of any resample, strongest first.

        Beside ``source``, ``target`` and the model's ``weight`` stand the share of resamples that
        have the edge (``inclusion``) and the quantiles of its weight in them (``low``, ``high``).
        """
        return self._edges.drop(columns="mean")

    def stability(self) -> pd.DataFrame:
        """Tabulate how the centralities of the refits correlate with the model's.

        One row a ``measure`` and share ``dropped``: the ``mean`` correlation, its quantiles
        ``low`` and ``high``, and the share of refits (``stable``) in which it is at least 0.7.
        """
        if self._stability is None:
            raise InputError("The stability of centralities needs bootstrap(kind='case_drop').")
        return self._stability.copy()

    def cs_coefficient(self) -> pd.Series:
        """Give each centrality's CS coefficient.

        That is the largest share of cases that can be dropped while 95% of refits still correlate
        at 0.7 with the model.
        """
        table = self.stability()
        holds = (table["stable"] >= _STABLE_SHARE).groupby(table["measure"]).cummin()
        largest = (table["dropped"] * holds).groupby(table["measure"], sort=False).max()
        return largest.rename("cs_coefficient")

    def summary(self) -> Summary:
        """Describe the result, as text when printed and as HTML in a notebook."""
        facts = [
            ("Resamples", f"{self.n_boot:,}"),
            ("Lambda", "chosen anew in each" if self._was_selected else "fixed"),
        ]
        if self._stability is None:
            kept = self._edges.loc[self._edges["weight"] != 0, "inclusion"]
            facts.append(("Edges", f"{len(kept):,}, {(kept >= 0.9).sum():,} in 90% of resamples"))
            caption = f"Strongest edges, with the central {100 * self.level:g}% of resamples"
            table = self.edges().head(15)
            note = (
                "The quantiles show how much a penalised estimate varies. They are not confidence "
                "intervals, and no test of whether an edge is zero."
            )
        else:
            caption, table = "Stability of centralities", self.cs_coefficient().reset_index()
            note = (
                "The CS coefficient is the largest share of cases, up to 0.75, that can be dropped "
                "while 95% of refits correlate at 0.7 with the model. Below 0.25, do not "
                "interpret the order of the nodes; above 0.5 is good."
            )
            if self.n_boot < _ENOUGH_TO_DROP:
                note += f" It is unreliable here: use at least {_ENOUGH_TO_DROP} resamples."
        return Summary(f"{self._title}: bootstrap", facts, [(caption, table)], [note, *self._notes])

    def plot(self, kind: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the ``"edges"`` with their quantiles, their ``"inclusion"``, or ``"stability"``.

        The default is ``"stability"`` after dropping cases, else ``"edges"``. Returns the axes.
        """
        if kind is None:
            kind = "edges" if self._stability is None else "stability"
        kind = arguments.option("kind", kind, ["edges", "inclusion", "stability"])
        if kind == "stability":
            return intervals.stability(self.stability(), ax)
        if kind == "inclusion":
            return intervals.inclusion(self._edges, ax)
        return intervals.edge_weights(self._edges, self.level, self._weight_name, ax)
