"""The layout of a whole network: components are laid out apart, packed, and spread.

Until the last step, lengths are in gaps: a gap is the least distance wanted between two nodes.
"""

import numpy as np

from gmstats.network.graph import Graph
from gmstats.network.layout import component, packing, spacing
from gmstats.support.arrays import Array, groups_of, rank_components

# Up to this many nodes, each is drawn large, and isolated ones stand among the rest.
MOST_NODES_OF_SMALL = 100
_ASPECT = 1.25  # the width over the height of what a default figure leaves for the nodes
# A component gets this many square gaps for each node. A small network is spread almost evenly, for
# its labels' sake; a large one keeps empty space, which is what shows its clusters.
_AREA_IN_SMALL = 1.7
_AREA_IN_LARGE = 5.0
_LEAST_FOR_CLUSTERS = 20  # a component with fewer nodes has none to show
# The space between two components is this many gaps, and this share of their size.
_MARGIN = 1.25
_MARGIN_SHARE = 0.2
_CORNER_CLEARANCE = 1.0  # an isolated node may take a corner that is this far from all others


def circle(order: Array) -> Array:
    """Place the nodes in this order, clockwise from the top."""
    angles = np.empty(len(order))
    angles[order] = np.linspace(0, 2 * np.pi, len(order), endpoint=False)
    return np.column_stack([np.sin(angles), np.cos(angles)])


def spring(graph: Graph) -> Array:
    """Place strongly tied nodes close together, within the square from -1 to 1."""
    is_small = graph.n_nodes <= MOST_NODES_OF_SMALL
    if is_small and not len(graph.weights):
        return circle(np.arange(graph.n_nodes))
    linked = np.flatnonzero(graph.degrees())
    isolates = np.flatnonzero(graph.degrees() == 0)
    places = np.zeros((graph.n_nodes, 2))
    if len(linked):
        places[linked] = _pack_components(graph.subgraph(linked))
    if not is_small:
        # The isolated nodes go underneath, so that leaving them out leaves no holes.
        places[isolates] = _rows_below(len(isolates), width=places[:, 0].max())
    elif len(corners := _free_corners(places[linked])) >= len(isolates):
        places[isolates] = corners[: len(isolates)]
    else:
        places = _pack_components(graph)
    places -= (places.min(axis=0) + places.max(axis=0)) / 2
    return places / np.abs(places).max()


def _pack_components(graph: Graph) -> Array:
    """Return places whose least x and least y are 0."""
    is_small = graph.n_nodes <= MOST_NODES_OF_SMALL
    members = groups_of(rank_components(graph.components()))
    parts = [_scale(component.lay_out(graph.subgraph(nodes)), is_small) for nodes in members]
    sizes = np.array([part.max(axis=0) for part in parts])
    sides = sizes.max(axis=1, keepdims=True)
    sides[0] = sides[1:].max(initial=0)  # the largest need only stand clear of the others
    margins = _MARGIN + _MARGIN_SHARE * sides
    corners = packing.pack(sizes + margins, _ASPECT) + margins / 2
    places = np.empty((graph.n_nodes, 2))
    for nodes, part, corner in zip(members, parts, corners):
        places[nodes] = (corner + part) * [1, -1]

    width, height = np.ptp(places, axis=0)
    if width and height:
        stretch = np.sqrt(_ASPECT * height / width)
        places *= [stretch, 1 / stretch]
    places = spacing.spread(places, graph, avoids_edges=is_small)
    return places - places.min(axis=0)


def _scale(places: Array, is_small: bool) -> Array:
    """Move a component's corner to 0, and give it a size that suits its number of nodes."""
    places = places - places.min(axis=0)
    width, height = places.max(axis=0)
    if not height:  # there are one or two nodes
        return _MARGIN * places
    is_even = is_small or len(places) < _LEAST_FOR_CLUSTERS
    area_per_node = _AREA_IN_SMALL if is_even else _AREA_IN_LARGE
    # The outer nodes stand on the border, so some of their area lies outside.
    side = np.sqrt(area_per_node) * (np.sqrt(len(places)) - 0.5)
    return places * side / np.sqrt(width * height)


def _free_corners(places: Array) -> Array:
    """Return the corners of the bounding box that are clear of nodes, the clearest first."""
    corners = places.max(axis=0) * [(1, 0), (0, 0), (1, 1), (0, 1)]
    clearances = np.linalg.norm(corners[:, None] - places, axis=2).min(axis=1)
    order = np.argsort(-clearances, kind="stable")
    return corners[order[clearances[order] >= _CORNER_CLEARANCE]]


def _rows_below(n_nodes: int, width: float) -> Array:
    """Fill rows from x = 0 and under y = 0, at least as wide as what lies above them."""
    n_columns = int(max(width / _MARGIN, np.sqrt(_ASPECT * n_nodes))) + 1
    rows, columns = np.divmod(np.arange(n_nodes), n_columns)
    return _MARGIN * np.column_stack([columns, -2 - rows])
