"""What a bootstrap found, as tables and plots."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from gmstats.core import archive
from gmstats.core.checks import checked_finite, checked_texts, expect
from gmstats.network.groups import GroupsLike
from gmstats.network.measures.centrality import MEASURES, Measure
from gmstats.network.model import Network
from gmstats.network.refit import recipe_of
from gmstats.report import differences, intervals
from gmstats.report.summary import Summary
from gmstats.resampling import bootstrap_tables
from gmstats.resampling.replicates import Networks, edge_ends
from gmstats.resampling.variables import Variables
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError
from gmstats.support.immutable import Immutable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("rows", "case_drop")
Statistic: TypeAlias = Literal["edges"] | Measure

_EDGES_IN_SUMMARY = 15
_USUALLY_PRESENT = 0.9  # The summary counts the edges that this share of resamples has.
_ENOUGH_TO_DROP = 200  # This gives 20 resamples at each share dropped, so that 95% means something.
_MOST_COMPARED = 2_000  # The table of differences then has two million rows.


class Refit(NamedTuple):
    """The network of one resample."""

    keys: Array
    weights: Array
    dropped: float  # the share of cases that it lacks, or 0 if it was drawn with replacement


class _Compared(NamedTuple):
    """The edges or the variables that are set against each other."""

    labels: pd.Index
    estimates: Array
    samples: Array


class Bootstrap(Immutable):
    """The networks of a model's resamples: what :func:`bootstrap` returns.

    Parameters
    ----------
    model : network model
        The model whose data were resampled.
    refits : sequence
        The resamples' edges, in a private form. The attribute ``n_boot`` counts them.
    kind : {"rows", "case_drop"}
        How they were drawn. It is kept as an attribute.
    level : float
        The share of resamples between ``low`` and ``high``. It is kept as an attribute.
    notes : list of str
        Warnings, which the summary repeats.

    Examples
    --------
    >>> import gmstats as gm
    >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
    >>> boot = gm.bootstrap(net, 50, seed=1)
    >>> boot
    <Bootstrap: 50 resamples of kind 'rows'>
    """

    kind: str
    level: float
    n_boot: int
    _variables: Variables
    _observed: Networks
    _resamples: Networks
    _dropped: Array
    _recipe_description: str
    _notes: tuple[str, ...]

    def __init__(
        self, model: Network, refits: Sequence[Refit], kind: str, level: float, notes: list[str]
    ) -> None:
        n_nodes = len(model._metadata.names)
        self._set(
            kind=kind,
            level=level,
            n_boot=len(refits),
            _variables=Variables.of(model._metadata),
            _observed=Networks.of(n_nodes, [model._weights()]),
            _resamples=Networks.of(n_nodes, [(refit.keys, refit.weights) for refit in refits]),
            _dropped=np.array([refit.dropped for refit in refits]),
            _recipe_description=recipe_of(model).description,
            _notes=tuple(notes),
        )

    def __repr__(self) -> str:
        return f"<Bootstrap: {self.n_boot:,} resamples of kind {self.kind!r}>"

    def edges(self) -> pd.DataFrame:
        """List each edge of the model or of any resample, strongest first.

        Returns
        -------
        DataFrame
            Beside ``source``, ``target`` and the model's ``weight`` stand the share of resamples
            that have the edge (``inclusion``) and the quantiles of its weight in them (``low`` and
            ``high``).

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> boot = gm.bootstrap(net, 50, seed=1)
        >>> boot.edges().columns.tolist()
        ['source', 'target', 'weight', 'inclusion', 'low', 'high']
        """
        return self._edge_table().drop(columns="mean").reset_index(drop=True)

    def samples(
        self, what: Statistic = "edges", *, groups: GroupsLike | None = None
    ) -> pd.DataFrame:
        """Give the edge weights or a centrality in every resample.

        Parameters
        ----------
        what : str
            ``"edges"``, or the name of a centrality, such as ``"strength"``.
        groups : mapping, Series or list, optional
            Each variable's group, which the bridge centralities need.

        Returns
        -------
        DataFrame
            One row for each resample. The columns are the (source, target) pairs of :meth:`edges`,
            with 0 where a resample lacks the edge, or else the variables.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> boot = gm.bootstrap(net, 50, seed=1)
        >>> boot.samples("strength").shape
        (50, 13)
        """
        names = self._variables.names
        resamples = pd.RangeIndex(self.n_boot, name="resample")
        if arguments.option("what", what, ["edges", *MEASURES]) != "edges":
            return pd.DataFrame(self._centrality(self._resamples, what, groups), resamples, names)
        table = self._edge_table()
        pairs = pd.MultiIndex.from_frame(table[["source", "target"]])
        return pd.DataFrame(self._resamples.weights_of(table.index.to_numpy()), resamples, pairs)

    def differences(
        self, what: Statistic = "edges", *, groups: GroupsLike | None = None
    ) -> pd.DataFrame:
        """Test whether each two edges of the model, or each two variables' centralities, differ.

        Two differ when zero lies outside the central ``level`` of their differences over the
        resamples. As in R's bootnet, there is no correction for the number of tests.

        Parameters
        ----------
        what : str
            ``"edges"``, or the name of a centrality, such as ``"strength"``.
        groups : mapping, Series or list, optional
            Each variable's group, which the bridge centralities need.

        Returns
        -------
        DataFrame
            ``first`` and ``second`` are variables, or (source, target) pairs. ``difference`` is
            the first less the second in the model, ``low`` and ``high`` are its quantiles in the
            resamples, and ``differs`` is the verdict.

        References
        ----------
        Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their accuracy: a
        tutorial paper. Behavior Research Methods 50.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> boot = gm.bootstrap(net, 50, seed=1)
        >>> table = boot.differences("strength").set_index(["first", "second"])
        >>> bool(table["differs"]["magnesium", "flavanoids"])
        True
        """
        return self._difference_table(self._compared(what, groups))

    def stability(
        self,
        measures: Measure | Iterable[Measure] | None = None,
        groups: GroupsLike | None = None,
    ) -> pd.DataFrame:
        """Tabulate how the centralities correlate with the model's, once cases are dropped.

        Parameters
        ----------
        measures : str or list of str, optional
            The centralities, as in the model's ``centrality``.
        groups : mapping, Series or list, optional
            Each variable's group, which the bridge centralities need.

        Returns
        -------
        DataFrame
            One row for each ``measure`` and share ``dropped``: the ``mean`` correlation, its
            quantiles ``low`` and ``high``, and the share of refits (``stable``) in which it is
            above 0.7.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> boot = gm.bootstrap(net, 200, kind="case_drop", seed=1)
        >>> boot.stability("strength").shape
        (10, 6)
        """
        if self.kind != "case_drop":
            raise InputError("The stability of centralities needs bootstrap(kind='case_drop').")
        asked = self._variables.read_measures(measures, groups)
        (estimates,) = self._observed.centralities(asked.names, asked.groups)
        samples = self._resamples.centralities(asked.names, asked.groups)
        # A constant column, which is last in every ranking, would pass for stability.
        nodes = self._variables.non_constant
        return bootstrap_tables.stability_table(
            asked.names, estimates[nodes], samples[:, nodes], self._dropped, self.level
        )

    def cs_coefficient(
        self,
        measures: Measure | Iterable[Measure] | None = None,
        groups: GroupsLike | None = None,
    ) -> pd.Series:
        """Give each centrality's correlation stability (CS) coefficient.

        Parameters
        ----------
        measures : str or list of str, optional
            The centralities, as in the model's ``centrality``.
        groups : mapping, Series or list, optional
            Each variable's group, which the bridge centralities need.

        Returns
        -------
        Series
            The largest share of cases dropped at which more than 95% of refits correlate above 0.7
            with the model, or 0 if there is none. That is the rule of R's bootnet.

        References
        ----------
        Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their accuracy: a
        tutorial paper. Behavior Research Methods 50.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> boot = gm.bootstrap(net, 200, kind="case_drop", seed=1)
        >>> bool(boot.cs_coefficient()["strength"] > 0.5)
        True
        """
        return bootstrap_tables.cs_coefficients(self.stability(measures, groups))

    def summary(self) -> Summary:
        """Describe the result.

        Returns
        -------
        Summary
            It is text when printed, and HTML in a notebook.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> boot = gm.bootstrap(net, 50, seed=1)
        >>> print(boot.summary())  # doctest: +ELLIPSIS
        Gaussian network: bootstrap
        ...
        """
        facts = [("Resamples", f"{self.n_boot:,}"), ("Lambda", self._recipe_description)]
        if self.kind == "rows":
            edges = self.edges()
            inclusion = edges.loc[edges["weight"] != 0, "inclusion"]
            usual = f"{(inclusion >= _USUALLY_PRESENT).sum():,} in {_USUALLY_PRESENT:.0%}"
            facts.append(("Edges", f"{len(inclusion):,}, {usual} of resamples"))
            caption = f"Strongest edges, with the central {100 * self.level:g}% of resamples"
            table = edges.head(_EDGES_IN_SUMMARY)
            note = (
                "The quantiles show how much a penalised or selected estimate varies. They are not "
                "confidence intervals, and no test of whether an edge is zero. The tests of "
                "differences() have no correction for multiplicity."
            )
        else:
            caption = "Stability of centralities"
            table = self.cs_coefficient().reset_index()
            note = (
                "The CS coefficient is the largest share of cases, up to 0.75, that can be dropped "
                "while over 95% of refits correlate above 0.7 with the model. Below 0.25, do not "
                "interpret the order of the nodes; above 0.5 is good."
            )
            if self.n_boot < _ENOUGH_TO_DROP:
                note += f" It is unreliable here: use at least {_ENOUGH_TO_DROP} resamples."
        title = f"{self._variables.title}: bootstrap"
        return Summary(title, facts, [(caption, table)], [note, *self._notes])

    def plot(
        self,
        kind: Literal["edges", "inclusion", "stability", "differences"] | None = None,
        ax: Axes | None = None,
        *,
        what: Statistic | None = None,
        groups: GroupsLike | None = None,
    ) -> Axes:
        """Draw the edges' quantiles or inclusion, the stability, or the grid of differences.

        Parameters
        ----------
        kind : {"edges", "inclusion", "stability", "differences"}, optional
            By default ``"stability"`` after dropping cases, and otherwise ``"edges"``.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.
        what : str, optional
            For ``"differences"``, ``"edges"`` (the default) or a centrality's name. For
            ``"stability"``, one centrality in place of the usual four.
        groups : mapping, Series or list, optional
            Each variable's group, which the bridge centralities need.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> boot = gm.bootstrap(net, 50, seed=1)
        >>> ax = boot.plot("differences", what="strength")
        """
        if kind is None:
            kind = "edges" if self.kind == "rows" else "stability"
        arguments.option("kind", kind, ["edges", "inclusion", "stability", "differences"])
        weight_name = self._variables.weight_name
        if kind == "differences":
            what = "edges" if what is None else what
            compared = self._compared(what, groups)
            differs = self._difference_table(compared)["differs"].to_numpy()
            name = weight_name if what == "edges" else what.replace("_", " ")
            labels = _edge_labels(compared.labels) if what == "edges" else list(compared.labels)
            return differences.grid(labels, compared.estimates, differs, name, self.level, ax)
        if kind == "stability":
            return intervals.stability(self.stability(what, groups), ax)  # type: ignore[arg-type]
        if what not in (None, "edges"):
            raise InputError("what= applies to the plots 'differences' and 'stability' only.")
        table = self._edge_table().reset_index(drop=True)
        if kind == "inclusion":
            return intervals.inclusion(table, ax)
        return intervals.edge_weights(table, self.level, weight_name, ax)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the resamples' networks, but no training rows, to a file that :func:`load` opens.

        Parameters
        ----------
        file : str or path
            Where to write. A file that is there is replaced only once the new one is whole.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> boot = gm.bootstrap(net, 50, seed=1)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     boot.save(f"{folder}/boot.gm")
        ...     gm.load(f"{folder}/boot.gm")
        <Bootstrap: 50 resamples of kind 'rows'>
        """
        content = {
            "result": "bootstrap",
            "kind": self.kind,
            "level": self.level,
            "variables": self._variables.state(),
            "observed": self._observed.state(),
            "resamples": self._resamples.state(),
            "dropped": self._dropped,
            "recipe": self._recipe_description,
            "notes": list(self._notes),
        }
        archive.write(file, content)

    @classmethod
    def _restore(cls, document: dict[str, Any]) -> Self:
        variables = Variables.restore(document["variables"])
        observed = Networks.restore(document["observed"], len(variables.names))
        resamples = Networks.restore(document["resamples"], len(variables.names))
        dropped = checked_finite(document["dropped"], len(resamples))
        expect(len(observed) == 1 and ((dropped >= 0) & (dropped < 1)).all(), "the resamples")
        expect(document["kind"] in KINDS and 0 < document["level"] < 1, "the kind of bootstrap")
        expect(((dropped > 0) == (document["kind"] == "case_drop")).all(), "the shares dropped")
        (recipe_description,) = checked_texts([document["recipe"]])
        return object.__new__(cls)._set(
            kind=document["kind"],
            level=float(document["level"]),
            n_boot=len(resamples),
            _variables=variables,
            _observed=observed,
            _resamples=resamples,
            _dropped=dropped,
            _recipe_description=recipe_description,
            _notes=checked_texts(document["notes"]),
        )

    def _edge_table(self) -> pd.DataFrame:
        """Return the table of `edges` with the resamples' `mean`, indexed by the edges' keys."""
        table = bootstrap_tables.edge_table(self._observed, self._resamples, self.level)
        ends = pd.DataFrame(edge_ends(table.index.to_numpy(), self._variables.names), table.index)
        return ends.join(table)

    def _centrality(self, networks: Networks, measure: str, groups: GroupsLike | None) -> Array:
        asked = self._variables.read_measures(measure, groups)
        return networks.centralities(asked.names, asked.groups).squeeze(axis=2)

    def _compared(self, what: str, groups: GroupsLike | None) -> _Compared:
        if self.kind != "rows":
            raise InputError("Tests of differences need bootstrap(kind='rows').")
        is_edges = arguments.option("what", what, ["edges", *MEASURES]) == "edges"
        names = self._variables.names
        limits.require_at_most(
            len(self._observed.keys) if is_edges else len(names),
            _MOST_COMPARED,
            f"{'edges' if is_edges else 'variables'} to set against each other",
            "Compare those that matter from the columns of samples().",
        )
        if not is_edges:
            (estimates,) = self._centrality(self._observed, what, groups)
            return _Compared(names, estimates, self._centrality(self._resamples, what, groups))
        order = np.lexsort((self._observed.keys, -np.abs(self._observed.weights)))
        keys = self._observed.keys[order]
        ends = edge_ends(keys, names)
        pairs = pd.Index(list(zip(ends["source"], ends["target"])), tupleize_cols=False)
        return _Compared(pairs, self._observed.weights[order], self._resamples.weights_of(keys))

    def _difference_table(self, compared: _Compared) -> pd.DataFrame:
        return bootstrap_tables.difference_table(
            compared.labels, compared.estimates, compared.samples, self.level
        )


def _edge_labels(pairs: pd.Index) -> list[str]:
    return [f"{source} \N{EN DASH} {target}" for source, target in pairs]
