"""Centralities by name, from arrays."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from gmstats.network.graph import Graph
from gmstats.network.measures import _shortest_paths
from gmstats.support import arguments
from gmstats.support.arrays import Array, groups_of
from gmstats.support.errors import InputError, listing, quote
from gmstats.support.parallel import Team

Measure: TypeAlias = Literal[
    "strength",
    "expected_influence",
    "closeness",
    "betweenness",
    "degree",
    "bridge_strength",
    "bridge_expected_influence",
    "bridge_closeness",
    "bridge_betweenness",
]
MEASURES: tuple[str, ...] = get_args(Measure)
DEFAULT_MEASURES = ("strength", "expected_influence", "closeness", "betweenness")
_BRIDGE = "bridge_"

# A batch of searches visits about this many nodes and edges: enough to outweigh handing it to a
# thread, and few enough that Ctrl-C is answered at once.
_VISITS_IN_BATCH = 500_000
# Each batch returns a value for every node, so only this many are held at a time.
_BATCHES_IN_ROUND = 64
# A weaker edge counts as this weak, so that the length of any path stays finite.
_LEAST_WEIGHT = 1e-290


def read_measures(measures: str | Iterable[str] | None, *, has_groups: bool) -> list[str]:
    """Check the names that a user gave, and return each once."""
    if measures is None:
        return list(DEFAULT_MEASURES)
    if isinstance(measures, str):
        measures = [measures]
    if not isinstance(measures, Iterable):
        raise InputError(f"measures must be a name or a list of names, not {quote(measures)}.")
    names = list(dict.fromkeys(arguments.option("measure", name, MEASURES) for name in measures))
    if not names:
        raise InputError(f"measures is empty. Choose from {listing(MEASURES, len(MEASURES))}.")
    bridges = [name for name in names if is_bridge(name)]
    if bridges and not has_groups:
        raise InputError(
            f"{quote(bridges[0])} needs groups=, which gives each variable its group. "
            "To find groups in the network itself, pass its communities()."
        )
    return names


def is_bridge(measure: str) -> bool:
    return measure.startswith(_BRIDGE)


def centralities(
    graph: Graph,
    measures: Sequence[str] = DEFAULT_MEASURES,
    groups: Array | None = None,
    n_jobs: int | None = None,
) -> Array:
    """Compute one column for each measure, and nothing else.

    `groups` holds a whole number for each node, and is needed for the bridge measures.
    """
    wanted = set(measures)
    columns = {}
    if "degree" in wanted:
        columns["degree"] = graph.degrees()
    if "strength" in wanted:
        columns["strength"] = graph.strengths()
    if "expected_influence" in wanted:
        columns["expected_influence"] = graph.node_sums(graph.weights)
    if wanted & {"closeness", "betweenness"}:
        singletons = np.arange(graph.n_nodes)
        paths = _search(graph, singletons, n_jobs, counts_paths="betweenness" in wanted)
        # Wasserman and Faust's factor keeps the nodes of a small component from seeming central.
        share_reached = paths.n_reached / max(graph.n_nodes - 1, 1)
        columns["closeness"] = share_reached * paths.inverse_mean_distances()
        columns["betweenness"] = paths.betweenness
    if any(map(is_bridge, wanted)):
        if groups is None or np.ptp(groups) == 0:
            raise InputError("Bridges need at least two groups, but all variables are in one.")
        columns |= _bridges(graph, wanted, groups, n_jobs)
    return np.column_stack([columns[name] for name in measures])


def _bridges(graph: Graph, wanted: set[str], groups: Array, n_jobs: int | None) -> dict[str, Array]:
    """Compute the measures of Jones, Ma and McNally (2021), as R's networktools defines them."""
    crossing = graph.with_edges(groups[graph.sources] != groups[graph.targets])
    columns = {}
    if "bridge_strength" in wanted:
        columns["bridge_strength"] = crossing.strengths()
    if "bridge_expected_influence" in wanted:
        columns["bridge_expected_influence"] = crossing.node_sums(crossing.weights)
    if wanted & {"bridge_closeness", "bridge_betweenness"}:
        positive = graph.with_edges(graph.weights > 0)
        paths = _search(positive, groups, n_jobs, counts_paths="bridge_betweenness" in wanted)
        columns["bridge_closeness"] = paths.inverse_mean_distances()
        columns["bridge_betweenness"] = paths.betweenness
    return columns


class _Paths(NamedTuple):
    """What the shortest paths between nodes of different groups add up to, for each node."""

    n_reached: Array
    total_distances: Array
    betweenness: Array

    def inverse_mean_distances(self) -> Array:
        """Give 0 to a node that reaches none."""
        return self.n_reached / np.where(self.n_reached > 0, self.total_distances, 1)


def _search(graph: Graph, groups: Array, n_jobs: int | None, *, counts_paths: bool) -> _Paths:
    """Search from every node that has an edge, with 1 / |weight| as an edge's length."""
    matrix = graph.adjacency(1 / np.maximum(np.abs(graph.weights), _LEAST_WEIGHT))
    starts = matrix.indptr.astype(np.int64)
    neighbours = matrix.indices.astype(np.int32)
    groups = groups.astype(np.int64)
    n_reached = np.zeros(graph.n_nodes)
    total_distances = np.zeros(graph.n_nodes)
    betweenness = np.zeros(graph.n_nodes)

    def search_from(sources: Array) -> Array:
        return _shortest_paths.search(
            starts=starts,
            neighbours=neighbours,
            lengths=matrix.data,
            groups=groups,
            sources=sources,
            n_reached=n_reached,
            total_distances=total_distances,
            counts_paths=counts_paths,
        )

    batches = _batches(graph, degrees=np.diff(starts))
    team = Team(n_jobs)
    for first in range(0, len(batches), _BATCHES_IN_ROUND):
        for part in team.map(search_from, batches[first : first + _BATCHES_IN_ROUND]):
            betweenness += part
    # Each pair has been counted from both of its ends.
    return _Paths(n_reached, total_distances, betweenness / 2)


def _batches(graph: Graph, degrees: Array) -> list[Array]:
    """Cut the nodes that have an edge into batches of about equal work."""
    sources = np.flatnonzero(degrees)
    if len(sources) * (len(sources) + degrees.sum()) <= _VISITS_IN_BATCH:
        return [sources]
    components = graph.components()
    visits = np.bincount(components, degrees + 1)[components[sources]]
    return [sources[batch] for batch in groups_of(np.cumsum(visits) // _VISITS_IN_BATCH)]
