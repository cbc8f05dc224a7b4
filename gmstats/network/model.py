"""What Gaussian and Ising models share as graphs."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmstats.core.model import Model
from gmstats.inputs.frames import positions_of
from gmstats.network.graph import Graph
from gmstats.network.measures.centrality import DEFAULT_MEASURES, centralities
from gmstats.network.metadata import NetworkMetadata
from gmstats.report import networks
from gmstats.report.layouts import LAYOUTS
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, connected, rank_components
from gmstats.support.errors import InputError, listing, plural, quote

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes

CENTRALITIES = list(DEFAULT_MEASURES)
_EDGES_IN_SUMMARY = 10


class Network(Model):
    _SIZE = "edges"
    _metadata: NetworkMetadata

    @abstractmethod
    def _edge_arrays(self) -> tuple[Array, Array, Array]:
        """Each edge once: its lower position, its higher position and its weight."""

    def edges(self) -> pd.DataFrame:
        """List the edges, strongest first, as ``source``, ``target`` and ``weight``."""
        sources, targets, weights = self._edge_arrays()
        order = np.lexsort((targets, sources, -np.abs(weights)))
        names = self._metadata.names
        columns = names[sources[order]], names[targets[order]], weights[order]
        table = pd.DataFrame(dict(zip(["source", "target", "weight"], columns)))
        if (is_signed := self._edge_is_signed()) is not None:
            table["signed"] = is_signed[order]
        return table

    def components(self) -> pd.Series:
        """Give each variable the number of its connected component, from 0 for the largest."""
        names = self._metadata.names
        labels = connected(len(names), *self._edge_arrays()[:2])
        return pd.Series(rank_components(labels), names, name="component")

    def centrality(self) -> pd.DataFrame:
        """Measure how central each variable is.

        Returns
        -------
        DataFrame
            ``strength`` sums the absolute weights of a node's edges, and ``expected_influence``
            the signed ones. The others take ``1 / abs(weight)`` as an edge's length.
            ``closeness`` is the inverse of the mean distance to the nodes within reach, times
            their share of all other nodes. ``betweenness`` counts the shortest paths through it.
        """
        return pd.DataFrame(self._centralities(), self._metadata.names, CENTRALITIES)

    def _centralities(
        self, measures: Sequence[str] = DEFAULT_MEASURES, groups: Array | None = None
    ) -> Array:
        """Compute a column for each measure. `groups` holds the codes that `read_groups` gives."""
        n_jobs = None if self._problem is None else self._problem.control.n_jobs
        return centralities(self._graph(), measures, groups, n_jobs)

    def _graph(self) -> Graph:
        sources, targets, weights = self._edge_arrays()
        return Graph(len(self._metadata.names), sources, targets, weights)

    def _edge_is_signed(self) -> Array | None:
        """Say of each edge whether it has a sign, or return None if the family's edges all do.

        The order is that of `_edge_arrays`, where an edge without a sign has a positive weight.
        """
        return None

    def to_networkx(self) -> networkx.Graph:
        """Convert to a networkx graph with every variable as a node and a ``weight`` on edges."""
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from(self._metadata.names)
        graph.add_weighted_edges_from(
            self.edges()[["source", "target", "weight"]].itertuples(index=False)
        )
        return graph

    def plot(
        self,
        kind: str = "network",
        ax: Axes | None = None,
        *,
        groups: Any = None,
        layout: Any = None,
        minimum: float = 0.0,
    ) -> Axes:
        """Draw the network and return the axes.

        Parameters
        ----------
        kind : {"network", "heatmap", "centrality"}
        ax : matplotlib Axes, optional
        groups : mapping, Series or list, optional
            Colours the nodes, and orders a heatmap: variable to group, group to a list of
            variables, or one group for each variable in order.
        layout : {"spring", "circle"} or mapping, optional
            Where nodes go; a mapping or a two-column DataFrame gives each variable its ``(x, y)``.
            The default, ``"spring"``, is the same on every call.
        minimum : float
            Leave weaker edges out of the drawn network. The nodes stay where they were.
        """
        kind = arguments.option("kind", kind, ["network", "heatmap", "centrality"])
        names = self._metadata.names
        if kind == "centrality":
            return networks.centrality(self.centrality(), ax)
        limits.require_at_most(
            len(names), 5_000, "variables to draw", "Draw a part of to_networkx() instead."
        )
        membership = None if groups is None else _read_groups(groups, names)
        legend = self._metadata.weight_name
        if kind == "heatmap":
            return networks.heatmap(names, self._edge_arrays(), membership, legend, ax)
        places = _read_layout("spring" if layout is None else layout, names)
        return networks.network(
            names,
            self._edge_arrays(),
            membership,
            places,
            legend,
            arguments.number("minimum", minimum),
            ax,
        )

    def _facts(self) -> list[tuple[str, str]]:
        p, n_edges = len(self._metadata.names), self._fit.size
        sizes = np.bincount(self.components())
        share = n_edges / max(1, p * (p - 1) / 2)
        return [
            ("Edges", f"{n_edges:,} ({share:.1%} of pairs)"),
            ("Components", f"{len(sizes):,} (the largest has {plural(sizes[0], 'variable')})"),
        ]

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        if not self._fit.size:
            return []
        caption = f"Strongest edges ({self._metadata.weight_name})"
        return [(caption, self.edges().head(_EDGES_IN_SUMMARY))]

    def _weights(self) -> tuple[Array, Array]:
        sources, targets, weights = self._edge_arrays()
        return sources.astype(np.int64) * len(self._metadata.names) + targets, weights

    def _weight_name(self, key: int) -> str:
        names = self._metadata.names
        return " \N{EN DASH} ".join(str(names[end]) for end in divmod(key, len(names)))

    def _square(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._metadata.names, self._metadata.names, copy=False)

    def _zeros(self) -> Array:
        p = len(self._metadata.names)
        limits.require_memory(8.0 * p * p, f"A {p:,} x {p:,} matrix", "Use edges() instead.")
        return np.zeros((p, p))

    def _weight_matrix(self) -> Array:
        sources, targets, weights = self._edge_arrays()
        matrix = self._zeros()
        matrix[sources, targets] = matrix[targets, sources] = weights
        return matrix

    def _read_given(self, given: Any) -> tuple[Array, list[Any]]:
        """The positions and the values of the variables to condition on."""
        if given is None:
            given = {}
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(f"given must map variables to values, not be {quote(given)}.")
        given = dict(given)
        return positions_of(given, self._metadata.names, "variable"), list(given.values())

    def _read_sample_size(self, n: Any) -> int:
        n = arguments.whole("n", n, low=0)
        size = 24.0 * n * len(self._metadata.names)
        limits.require_memory(size, f"A sample of {n:,} rows", "Draw fewer at a time.")
        return n


def _read_groups(groups: Any, names: pd.Index) -> pd.Series:
    if not isinstance(groups, Mapping | pd.Series):
        if np.ndim(groups) != 1 or len(groups) != len(names):
            raise InputError(f"groups must give a group for each of the {len(names)} variables.")
        return pd.Series(list(groups), names, dtype=object)
    groups = dict(groups)
    if all(pd.api.types.is_list_like(members) for members in groups.values()):
        groups = {name: group for group, members in groups.items() for name in members}
    if any(name not in groups for name in names):  # extra names are fine unless one may be a typo
        positions_of(groups, names, "variable in groups:")
    return pd.Series([groups.get(name) for name in names], names, dtype=object)


def _read_layout(layout: Any, names: pd.Index) -> str | Array:
    if isinstance(layout, str):
        return arguments.option("layout", layout, LAYOUTS)
    if isinstance(layout, pd.DataFrame):
        layout = dict(zip(layout.index, layout.to_numpy()))
    if isinstance(layout, Mapping):
        if absent := [name for name in names if name not in layout]:
            raise InputError(f"layout has no position for {listing(absent)}.")
        layout = [layout[name] for name in names]
    try:
        places = np.array(layout, dtype=float)
    except (TypeError, ValueError):
        places = np.array([])
    if places.shape != (len(names), 2) or not np.isfinite(places).all():
        raise InputError("layout must give each variable two finite coordinates.")
    return places
