"""What the models of all network families share as graphs."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gmstats.core.model import Model
from gmstats.inputs.containers import as_pandas
from gmstats.inputs.labels import positions_of
from gmstats.network.graph import Graph
from gmstats.network.groups import GroupsLike, read_groups
from gmstats.network.measures.centrality import DEFAULT_MEASURES, centralities, read_measures
from gmstats.network.measures.communities import communities
from gmstats.network.measures.predictability import Predictions, predictability
from gmstats.network.metadata import NetworkMetadata
from gmstats.network.plotting import scene
from gmstats.network.plotting.options import (
    ColoursLike,
    LabelsLike,
    LayoutLike,
    MeasuresLike,
    PlotKind,
    PlotOptions,
    RingsLike,
)
from gmstats.network.refit import refit_model
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, Seed, rank_components
from gmstats.support.errors import InputError, plural, quote

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes

_EDGES_IN_SUMMARY = 10
_BYTES_PER_SAMPLED_CELL = 24  # the draws, their transform and the table, in double precision


class Network(Model):
    """A model whose weights are the edges of an undirected graph.

    A family supplies `_edge_arrays`, and where they apply `_edge_is_signed` and `_predictions`.
    """

    _SIZE = "edges"
    _metadata: NetworkMetadata

    @abstractmethod
    def _edge_arrays(self) -> tuple[Array, Array, Array]:
        """Return the lower position, the higher position and the weight of each edge."""

    def _edge_is_signed(self) -> Array | None:
        """Say of each edge whether it has a sign, or return None if the family's edges all do.

        The order is that of `_edge_arrays`, where an edge without a sign has a positive weight.
        """
        return None

    def _predictions(self, data: Any | None) -> Predictions:
        """Set each cell beside its prediction from its row. None stands for the training rows."""
        raise InputError(f"A {type(self).__name__} makes no predictions, so none can be scored.")

    def edges(self) -> pd.DataFrame:
        """List the edges, strongest first.

        Returns
        -------
        DataFrame
            The ``source``, ``target`` and ``weight`` of each edge. A mixed network adds
            ``signed``, which is False where a weight has only a size.

        Examples
        --------
        >>> import gmstats as gm
        >>> gm.GaussianModel([[2, -1, 0], [-1, 2, 0], [0, 0, 1]]).edges()
           source  target  weight
        0       0       1     0.5
        """
        graph = self._graph()
        names = self._metadata.names
        order = np.lexsort((graph.targets, graph.sources, -np.abs(graph.weights)))
        table = pd.DataFrame(
            {
                "source": names[graph.sources[order]],
                "target": names[graph.targets[order]],
                "weight": graph.weights[order],
            }
        )
        if (is_signed := self._edge_is_signed()) is not None:
            table["signed"] = is_signed[order]
        return table

    def components(self) -> pd.Series:
        """Find the sets of variables that no edge joins to the rest.

        Returns
        -------
        Series
            The number of each variable's connected component, from 0 for the largest.

        Examples
        --------
        >>> import gmstats as gm
        >>> gm.GaussianModel([[1, 0, 0], [0, 2, -1], [0, -1, 2]]).components().tolist()
        [1, 0, 0]
        """
        numbers = rank_components(self._graph().components())
        return pd.Series(numbers, self._metadata.names, name="component")

    def communities(self, resolution: float = 1.0, seed: Seed = 0) -> pd.Series:
        """Find groups of variables with strong edges inside and weak ones between.

        The Louvain method maximises the modularity of the absolute weights. It is a heuristic, so
        see whether another seed agrees. A variable without edges is a community by itself.

        Parameters
        ----------
        resolution : float
            A higher resolution gives more and smaller communities.
        seed : int or Generator, optional
            Decides the order in which the method visits the variables.

        Returns
        -------
        Series
            The number of each variable's community, from 0 for the largest.

        References
        ----------
        Blondel, V. D., Guillaume, J.-L., Lambiotte, R. and Lefebvre, E. (2008). Fast unfolding of
        communities in large networks. Journal of Statistical Mechanics, P10008.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> found = net.communities()
        >>> bool(found["flavanoids"] == found["total_phenols"] != found["alcohol"])
        True
        """
        resolution = arguments.number("resolution", resolution, strict=True)
        numbers = communities(self._graph(), resolution, arguments.generator(seed))
        return pd.Series(numbers, self._metadata.names, name="community")

    def centrality(
        self, measures: MeasuresLike | None = None, groups: GroupsLike | None = None
    ) -> pd.DataFrame:
        """Measure how central each variable is.

        ``strength`` sums the absolute weights of a node's edges, ``expected_influence`` sums the
        signed ones, and ``degree`` counts them. The other two take ``1 / abs(weight)`` as an
        edge's length. ``closeness`` is the inverse of the mean distance to the nodes within reach,
        times their share of all other nodes. ``betweenness`` counts the shortest paths through it.

        ``bridge_strength`` and ``bridge_expected_influence`` sum only the edges to other groups.
        The other two bridge measures use only positive edges. ``bridge_closeness`` is the inverse
        of the mean distance to the nodes of other groups within reach, and ``bridge_betweenness``
        counts the shortest paths between nodes of different groups.

        Parameters
        ----------
        measures : str or list of str, optional
            Only these are computed. The default is strength, expected influence, closeness and
            betweenness.
        groups : mapping, Series or list, optional
            The bridge measures need it: variable to group, group to a list of variables, or one
            group for each variable in order. The variables that it leaves out form one more group.

        Returns
        -------
        DataFrame
            A row for each variable, and a column for each measure.

        References
        ----------
        Brandes, U. (2001). A faster algorithm for betweenness centrality. Journal of Mathematical
        Sociology 25, 163-177.

        Jones, P. J., Ma, R. and McNally, R. J. (2021). Bridge centrality: a network approach to
        understanding comorbidity. Multivariate Behavioral Research 56, 353-367.

        Examples
        --------
        >>> import gmstats as gm
        >>> chain = gm.GaussianModel([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])
        >>> chain.centrality(["betweenness", "bridge_strength"], groups=["a", "a", "b"])
           betweenness  bridge_strength
        0          0.0              0.0
        1          1.0              0.5
        2          0.0              0.5
        """
        names = self._metadata.names
        columns = read_measures(measures, has_groups=groups is not None)
        codes = None if groups is None else read_groups(groups, names).codes
        table = pd.DataFrame(self._centralities(columns, codes), names, columns)
        return table.astype({"degree": int}) if "degree" in columns else table

    def predictability(self, data: Any = None) -> pd.Series:
        """Measure how well the other variables predict each one.

        For a number this is ``1 - var(residual) / var(y)``. For a category it is
        ``(accuracy - m) / (1 - m)``, where the commonest level has the share m. So 1 is perfect,
        0 is no better than a constant guess, and less is worse than that.

        Parameters
        ----------
        data : DataFrame or array, optional
            The rows to predict; missing cells are left out. The default is the training rows,
            with their weights, on which a model does a little better than on new ones.

        Returns
        -------
        Series
            The score of each variable, or NaN for one that does not vary in these rows.

        References
        ----------
        Haslbeck, J. M. B. and Waldorp, L. J. (2018). How well do network models predict
        observations? Behavior Research Methods 50, 853-861.

        Examples
        --------
        >>> import gmstats as gm
        >>> votes = gm.datasets.load("house_votes").drop(columns="party").dropna()
        >>> scores = gm.fit_ising(votes, 0.05).predictability()
        >>> round(float(scores.max()), 1)
        0.9
        """
        if data is None and (self._problem is None or self._problem.rows is None):
            raise InputError(
                "predictability needs rows to predict. Pass them as data=, since a model that was "
                "loaded, built by hand or fitted to cov= holds none."
            )
        scores = predictability(self._predictions(data))
        return pd.Series(scores, self._metadata.names, name="predictability")

    def refit(self) -> Self:
        """Fit the same graph again without the penalty, so that no weight is shrunk.

        The graph was chosen on the same rows, so the usual tests of its edges do not hold.
        ``bootstrap`` and ``compare`` repeat both the choice of the graph and the refit.

        Returns
        -------
        model
            A model of the same family, whose ``lambda_`` is 0.

        Examples
        --------
        >>> import gmstats as gm
        >>> wine = gm.datasets.load("wine").drop(columns="class")
        >>> gm.fit_glasso(wine, 0.3).refit()
        <GaussianModel: 24 edges, lambda 0>
        """
        return refit_model(self)

    def to_networkx(self) -> networkx.Graph:
        """Convert the network to a graph of networkx.

        Returns
        -------
        networkx.Graph
            Each variable is a node, with its ``component`` and ``strength``. An edge has the
            columns of ``edges``, an ``abs_weight`` for methods that need positive weights, and a
            ``distance`` of ``1 / abs_weight`` for those that measure paths.

        Examples
        --------
        >>> import gmstats as gm
        >>> gm.GaussianModel([[1, 0.5], [0.5, 1]]).to_networkx().edges[0, 1]
        {'weight': -0.5, 'abs_weight': 0.5, 'distance': 2.0}
        """
        import networkx

        nodes = self.centrality("strength")
        nodes.insert(0, "component", self.components().to_numpy())
        edges = self.edges()
        edges["abs_weight"] = edges["weight"].abs()
        edges["distance"] = 1 / edges["abs_weight"]
        graph = networkx.Graph()
        graph.add_nodes_from(zip(nodes.index, nodes.to_dict("records")))
        sources = edges.pop("source")
        targets = edges.pop("target")
        graph.add_edges_from(zip(sources, targets, edges.to_dict("records")))
        return graph

    def plot(
        self,
        kind: PlotKind = "network",
        ax: Axes | None = None,
        *,
        groups: GroupsLike | None = None,
        layout: LayoutLike | None = None,
        minimum: float = 0.0,
        nodes: Iterable[Hashable] | None = None,
        isolates: bool | None = None,
        maximum: float | None = None,
        labels: LabelsLike | None = None,
        colors: ColoursLike | None = None,
        rings: RingsLike | None = None,
        measures: MeasuresLike | None = None,
    ) -> Axes:
        """Draw the network, its matrix of weights or its centralities.

        Positive edges are blue, negative ones orange, and those without a sign grey. Nodes, type
        and legend adapt to the size of the axes, also when that changes later.

        Parameters
        ----------
        kind : {"network", "heatmap", "centrality"}
            What to draw. Centralities are drawn as z-scores, for the 60 highest nodes at most.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.
        groups : mapping, Series or list, optional
            Colours the nodes, orders a heatmap and defines bridges: variable to group, group to a
            list of variables, or one group for each variable in order.
        layout : {"spring", "circle"}, DataFrame or mapping, optional
            Where the nodes go; a mapping or a DataFrame gives each variable its ``(x, y)``. The
            default, ``"spring"``, is :func:`layout`, which is the same on every call.
        minimum : float
            Weaker edges are left out. The nodes stay where they were.
        nodes : list, optional
            Draw only these variables. Their centralities are still those in the whole network.
        isolates : bool, optional
            Whether to draw variables without edges. By default they are left out of a network of
            more than 100.
        maximum : float, optional
            The weight of the widest line, or of a heatmap's fullest colour. The default is the
            strongest edge.
        labels : bool, mapping or list, optional
            Texts in place of the variables' names; True names every node, and False none. Of more
            than 80 nodes only those in a mapping are named, or by default a few strong ones.
        colors : colour, mapping or list, optional
            The colour of each group, by name or in the order of the legend.
        rings : Series, mapping or list, optional
            A share for each node, such as ``predictability()``, drawn as a ring around it.
        measures : str or list of str, optional
            The centralities to draw, as ``centrality`` names them. The first orders the rows.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
        >>> ax = net.plot(groups=net.communities())
        >>> ax = net.plot("centrality", measures=["strength", "degree"])
        """
        options = PlotOptions(
            groups=groups,
            layout=layout,
            minimum=minimum,
            nodes=nodes,
            isolates=isolates,
            maximum=maximum,
            labels=labels,
            colors=colors,
            rings=rings,
            measures=measures,
        )
        return scene.plot(self, kind, options, ax)

    def _graph(self) -> Graph:
        sources, targets, weights = self._edge_arrays()
        return Graph(len(self._metadata.names), sources, targets, weights)

    def _centralities(
        self, measures: Sequence[str] = DEFAULT_MEASURES, groups: Array | None = None
    ) -> Array:
        """Compute a column for each measure. `groups` holds the codes that `read_groups` gives."""
        n_jobs = None if self._problem is None else self._problem.control.n_jobs
        return centralities(self._graph(), measures, groups, n_jobs)

    def _facts(self) -> list[tuple[str, str]]:
        p = len(self._metadata.names)
        n_edges = self._fit.size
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
        matrix[sources, targets] = weights
        matrix[targets, sources] = weights
        return matrix

    def _read_given(self, given: Any) -> tuple[Array, list[Any]]:
        """Return the positions and the values of the variables to condition on."""
        given = {} if given is None else as_pandas(given)
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(f"given must map variables to values, not be {quote(given)}.")
        given = dict(given)
        return positions_of(given, self._metadata.names, "variable"), list(given.values())

    def _read_sample_size(self, n: Any) -> int:
        n = arguments.whole("n", n, low=0)
        size = _BYTES_PER_SAMPLED_CELL * float(n) * len(self._metadata.names)
        limits.require_memory(size, f"A sample of {n:,} rows", "Draw fewer at a time.")
        return n
