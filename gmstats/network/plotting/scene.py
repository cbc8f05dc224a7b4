"""One or several networks over the same variables, as the tables of a figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from gmstats.inputs.containers import as_pandas
from gmstats.network.graph import Graph
from gmstats.network.groups import Groups, read_groups
from gmstats.network.layout import page
from gmstats.network.measures.centrality import read_measures
from gmstats.network.plotting import options as read
from gmstats.network.plotting.options import LayoutName, PlotOptions, RingsLike
from gmstats.report.networks.tables import Panel, Scene
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from gmstats.network.model import Network

_MOST_IN_DIAGRAM = 50_000
_MOST_IN_HEATMAP = 5_000  # which is a dense matrix
_FEWER_NODES = "Choose some with nodes=, such as one of the components()."


def plot(network: Network, kind: str, options: PlotOptions, ax: Axes | None) -> Axes:
    """Draw one network on one pair of axes."""
    from gmstats.report.networks import centrality, diagram, heatmap

    kind = read.read_kind(kind, options)
    if kind == "centrality":
        rows = centrality_rows([network], options)
        return centrality.z_scores(centrality_tables([network], options)[0], rows, ax)
    drawn = scene([network], kind, options, [options.rings])
    return diagram.network(drawn, ax) if kind == "network" else heatmap.heatmap(drawn, ax)


def shared_names(networks: Sequence[Network]) -> pd.Index:
    """Return the variables in the order of the first network. All must have the same ones."""
    names = networks[0]._metadata.names
    for network in networks[1:]:
        unshared = names.symmetric_difference(network._metadata.names, sort=False)
        if len(unshared):
            raise InputError(
                f"The networks must have the same variables, but only some have "
                f"{listing(unshared)}. Fit them to the same columns."
            )
    return names


def aligned_graph(network: Network, names: pd.Index) -> Graph:
    """Return the network with its nodes numbered in the order of these names."""
    return network._graph().subgraph(network._metadata.names.get_indexer(names))


def mean_graph(graphs: Sequence[Graph]) -> Graph:
    """Average the absolute weights, with zero for an edge that a graph lacks."""
    from scipy import sparse

    total = sum(graph.adjacency(np.abs(graph.weights)) for graph in graphs)
    upper = sparse.triu(total, format="csr").tocoo()
    return Graph(graphs[0].n_nodes, upper.row, upper.col, upper.data / len(graphs))


def scene(
    networks: Sequence[Network],
    kind: str,
    options: PlotOptions,
    rings: Sequence[RingsLike | None],
) -> Scene:
    """Check the options of a diagram or a heatmap, and tabulate what is to be drawn."""
    names = shared_names(networks)
    graphs = [aligned_graph(network, names) for network in networks]
    mean = mean_graph(graphs)
    groups = _groups(options, names)
    chosen = read.read_nodes(options.nodes, names)
    hides_isolates = kind == "network" and len(chosen) > page.MOST_NODES_OF_SMALL
    is_drawn = _is_drawn(mean.subgraph(chosen), options.isolates, hides_isolates)
    drawn = chosen[is_drawn]
    most = _MOST_IN_DIAGRAM if kind == "network" else _MOST_IN_HEATMAP
    limits.require_at_most(len(drawn), most, "variables to draw", _FEWER_NODES)

    nodes = read.read_labels(options.labels, names).iloc[drawn].reset_index(drop=True)
    nodes["group"] = groups.codes[drawn]
    nodes["strength"] = mean.subgraph(drawn).strengths()
    if kind == "network":
        nodes[["x", "y"]] = _places(options, names, mean, groups, chosen, is_drawn)
    panels = [
        Panel(_edge_table(network, graph, drawn), read.read_rings(shares, names)[drawn])
        for network, graph, shares in zip(networks, graphs, rings)
    ]
    weight_names = {network._metadata.weight_name for network in networks}
    return Scene(
        nodes=nodes,
        panels=panels,
        group_labels=[str(label) for label in groups.labels],
        group_colours=read.read_colours(options.colors, groups),
        weight_name=weight_names.pop() if len(weight_names) == 1 else "weight",
        minimum=arguments.number("minimum", options.minimum),
        maximum=_maximum(options.maximum, panels),
        n_isolates_hidden=len(chosen) - len(drawn),
    )


def centrality_tables(networks: Sequence[Network], options: PlotOptions) -> list[pd.DataFrame]:
    """Return the measures of each whole network, with a row for each variable in one order."""
    names = shared_names(networks)
    measures = read_measures(options.measures, has_groups=options.groups is not None)
    codes = pd.Series(_groups(options, names).codes, names)
    tables = []
    for network in networks:
        order = network._metadata.names
        values = network._centralities(measures, codes.reindex(order).to_numpy())
        tables.append(pd.DataFrame(values[order.get_indexer(names)], columns=measures))
    return tables


def centrality_rows(networks: Sequence[Network], options: PlotOptions) -> pd.Series:
    """Return the label of each variable to show, on the index of `centrality_tables`."""
    if options.labels is False:
        raise InputError("A plot of centralities cannot be read without labels.")
    names = shared_names(networks)
    mean = mean_graph([aligned_graph(network, names) for network in networks])
    chosen = read.read_nodes(options.nodes, names)
    is_drawn = _is_drawn(mean.subgraph(chosen), options.isolates, hides_by_default=False)
    return read.read_labels(options.labels, names)["label"].iloc[chosen[is_drawn]]


def _groups(options: PlotOptions, names: pd.Index) -> Groups:
    if options.groups is None:
        return Groups(codes=np.full(len(names), -1), labels=[])
    return read_groups(options.groups, names)


def _is_drawn(graph: Graph, isolates: bool | None, hides_by_default: bool) -> Array:
    is_linked = graph.degrees() > 0
    if isolates is None:
        hides_isolates = hides_by_default and bool(is_linked.any())
    else:
        hides_isolates = not arguments.flag("isolates", isolates)
    if hides_isolates and not is_linked.any():
        raise InputError("There are no edges to draw, so isolates=False would leave nothing.")
    return is_linked if hides_isolates else np.ones(graph.n_nodes, dtype=bool)


def _places(
    options: PlotOptions,
    names: pd.Index,
    mean: Graph,
    groups: Groups,
    chosen: Array,
    is_drawn: Array,
) -> Array:
    layout = "spring" if options.layout is None else as_pandas(options.layout)
    drawn = chosen[is_drawn]
    if not isinstance(layout, str):
        return read.read_places(layout, names, drawn)
    if arguments.option("layout", layout, get_args(LayoutName)) == "circle":
        return page.circle(np.argsort(groups.codes[drawn], kind="stable"))
    # Isolated nodes are laid out even if they are hidden, so that the places are those of `layout`.
    return page.spring(mean.subgraph(chosen))[is_drawn]


def _edge_table(network: Network, graph: Graph, drawn: Array) -> pd.DataFrame:
    is_signed = network._edge_is_signed()
    part = graph.subgraph(drawn)
    return pd.DataFrame(
        {
            "source": part.sources,
            "target": part.targets,
            "weight": part.weights,
            "signed": True if is_signed is None else is_signed[graph.edges_among(drawn)],
        }
    )


def _maximum(maximum: float | None, panels: Sequence[Panel]) -> float:
    if maximum is not None:
        return arguments.number("maximum", maximum, strict=True)
    sizes = np.concatenate([panel.edges["weight"].abs() for panel in panels])
    return float(sizes.max()) if len(sizes) else 1.0
