"""A network as nodes and lines, sized for its axes. All lengths are in points."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.legend import Legend
from matplotlib.patches import Wedge
from matplotlib.transforms import IdentityTransform
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from gmstats.report import legends, style
from gmstats.report.networks import keys
from gmstats.report.networks.labels import NodeLabels
from gmstats.report.networks.tables import Panel, Scene
from gmstats.report.resizing import fit_now_and_on_resize, size_in_points
from gmstats.support.arrays import Array

_MOST_OPEN_NODES = 80  # more nodes than this are dots, which are filled even without a group
# A node's radius is this share of the distance between near neighbours, up to the largest.
_RADIUS_SHARE = 0.33  # for a dot
_OPEN_RADIUS_SHARE = 0.17
_LARGEST_RADIUS = 7.0
_LABELLED_RADIUS_SHARE = 0.31  # for a node with its label inside
_LARGEST_LABELLED_RADIUS = 16.0
_LEAST_RADIUS = 0.5
_RING_WIDTH = 0.24  # as a share of the radius
# A node with a ring is this much larger, for the sake of the label inside or else of the ring.
_LABELLED_RING_GROWTH = 1.1
_RING_GROWTH = 1.5
# The widest line is a share of the side of the square that each node has, or in a large network of
# the square that it would have among this many nodes.
_LINE_SHARE = 0.1
_MOST_NODES_FOR_LINES = 800
_WIDEST_LINE = 5.5
_THINNEST_LINE = 0.3
_LEAST_CONTRAST = 6  # the widest line is at least this many times the thinnest
# Weak edges fade as the total length of all edges grows, or together they would hide the rest. The
# opacity of the weakest is this many sides of the figure over that length, between these bounds.
_LENGTH_IN_FULL = 14.0
_FAINTEST = (0.025, 0.45)
_BACKBONE_OPACITY = 0.5  # at least, so that no node with an edge looks isolated
_PAD = 3.0  # around the nodes, and between them and the legend
_NOTE_SIZE = 7.0


def network(scene: Scene, ax: Axes | None) -> Axes:
    """Draw one network with its legend."""
    width, height = figure_size(scene)
    ax = style.axes(ax, width, height)
    Diagram(ax, scene, scene.panels[0], has_legend=True)
    return ax


def figure_size(scene: Scene) -> tuple[float, float]:
    """Return the inches of a figure, which grows with the nodes and with long labels."""
    if len(scene.nodes) <= 12:
        return 6.4, 5.4
    if len(scene.nodes) <= 40 and scene.nodes["label"].str.len().max() <= 12:
        return 7.4, 6.4
    return 8.6, 7.2


def _backbone(edges: pd.DataFrame, n_nodes: int) -> Array:
    """Return the rows of the strongest edges that hold each component together.

    The edges come weakest first, so a row's distance from the end serves as its length.
    """
    lengths = np.arange(len(edges), 0, -1, dtype=float)
    ends = edges["source"].to_numpy(np.int32), edges["target"].to_numpy(np.int32)
    tree = minimum_spanning_tree(csr_array((lengths, ends), shape=(n_nodes, n_nodes)))
    return len(edges) - tree.data.astype(int)


class Diagram:
    """The artists of one panel. `fit` gives them their sizes, whenever the axes get theirs."""

    def __init__(self, ax: Axes, scene: Scene, panel: Panel, *, has_legend: bool) -> None:
        ax.set_axis_off()
        self._ax = ax
        self._places = scene.nodes[["x", "y"]].to_numpy()
        extents = np.ptp(self._places, axis=0)
        self._extents = np.where(extents > 0, extents, 1)
        self._has_rings = any(not np.isnan(each.rings).all() for each in scene.panels)
        is_open = len(self._places) <= _MOST_OPEN_NODES
        self._radius_share = _OPEN_RADIUS_SHARE if is_open else _RADIUS_SHARE
        self._outline = style.ink(ax)
        plain_fill = (
            style.paper(ax) if is_open else style.blend(style.paper(ax), self._outline, 0.7)
        )

        self._add_edges(scene, panel)
        fills = self._add_nodes(scene, plain_fill)
        self._rings = self._add_rings(panel.rings)
        self._labels = NodeLabels(ax, scene.nodes, fills)
        self.keys = keys.keys(ax, scene, plain_fill)
        self._shared_legend: Legend | None = None
        self._legend = legends.InsideLegend(
            ax,
            self.keys.handles,
            self.keys.labels if has_legend else [],
            loc="lower center",
            n_last=len(self.keys.edge_shares),
        )
        self._note = keys.hidden_note(scene)
        if self._note:
            self._note_text = ax.text(
                1, 1, self._note, ha="right", va="top", transform=ax.transAxes, in_layout=False
            )
            self._note_text.set(color=style.ink(ax), size=_NOTE_SIZE)
        self._limits: tuple[float, ...] | None = None
        fit_now_and_on_resize(ax, self.fit)

    def _add_edges(self, scene: Scene, panel: Panel) -> None:
        edges = scene.shown_edges(panel)
        self._shares = np.minimum(edges["weight"].abs().to_numpy() / scene.maximum, 1)
        # All panels fade alike, so that one weight has one look.
        length = max(self._total_length(scene.shown_edges(each)) for each in scene.panels)
        faintest = np.clip(_LENGTH_IN_FULL / max(length, 1), *_FAINTEST)
        colours = keys.edge_colours(self._ax, edges)
        colours[:, 3] = faintest + (1 - faintest) * self._shares**0.7
        backbone = _backbone(edges, len(self._places))
        colours[backbone, 3] = np.maximum(colours[backbone, 3], _BACKBONE_OPACITY)
        ends = self._places[edges[["source", "target"]].to_numpy()]
        self._edges = LineCollection(list(ends), colors=colours, zorder=2)
        self._ax.add_collection(self._edges)

    def _total_length(self, edges: pd.DataFrame) -> float:
        """Sum the lengths of edges, in sides of the figure."""
        along = self._places[edges["target"]] - self._places[edges["source"]]
        return np.linalg.norm(along / self._extents, axis=1).sum()

    def _add_nodes(self, scene: Scene, plain_fill: str) -> Array:
        """Return the fill of each node."""
        fills = np.empty(len(self._places), dtype=object)
        self._nodes = []
        for kind in keys.node_kinds(scene):
            fills[kind.members] = kind.fill or plain_fill
            x, y = self._places[kind.members].T
            nodes = self._ax.scatter(x, y, c=kind.fill or plain_fill, marker=kind.marker, zorder=3)
            nodes.set(edgecolor=self._outline)
            self._nodes.append(nodes)
        return fills

    def _add_rings(self, shares: Array) -> list[PathCollection]:
        """Draw a track around each node with a share, filled clockwise from the top."""
        rings = []
        for arcs, fill in [(shares * 0 + 1, style.paper(self._ax)), (shares, self._outline)]:
            nodes = np.flatnonzero(arcs > 0)
            if not len(nodes):
                continue
            wedges = [
                Wedge((0, 0), 0.5, 90 - 360 * arc, 90, width=_RING_WIDTH / 2) for arc in arcs[nodes]
            ]
            ring = PathCollection(
                [wedge.get_path() for wedge in wedges],
                offsets=self._places[nodes],
                offset_transform=self._ax.transData,
                transform=IdentityTransform(),
                facecolors=fill,
                edgecolors=self._outline,
                zorder=2.9,
            )
            self._ax.add_collection(ring)
            rings.append(ring)
        return rings

    def fit(self) -> None:
        width, height = size_in_points(self._ax)
        below = self._legend.fit()
        above = self._fit_note(width)
        frame = np.array([width, max(height - below - above, height / 4)])
        corner = np.array([0, height - above - frame[1]])

        spacing = self._spacing(frame)
        growth = _LABELLED_RING_GROWTH if self._has_rings else 1
        core = 1 - _RING_WIDTH if self._has_rings else 1
        radius = growth * min(_LABELLED_RADIUS_SHARE * spacing, _LARGEST_LABELLED_RADIUS)
        are_inside = self._labels.fit_inside(core * radius)
        margins = np.full(2, radius + _PAD)
        if not are_inside:
            growth = _RING_GROWTH if self._has_rings else 1
            radius = growth * np.clip(self._radius_share * spacing, _LEAST_RADIUS, _LARGEST_RADIUS)
            margins = radius + _PAD + self._labels.margins(frame)
        self._set_limits(corner + margins, corner + frame - margins)
        if not are_inside:
            self._labels.fit_beside(self._points() - corner, radius, frame)

        outline = min(0.8, radius / 9)
        for nodes in self._nodes:
            nodes.set(sizes=[(2 * core * radius) ** 2], linewidth=outline)
        for ring in self._rings:
            ring.set(sizes=[(2 * radius) ** 2], linewidth=outline / 2)
        side = np.sqrt(frame.prod() / min(len(self._places), _MOST_NODES_FOR_LINES))
        self._widest = min(_LINE_SHARE * side, _WIDEST_LINE)
        self._edges.set_linewidth(self._widths(self._shares))
        self._fit_edge_keys()

    def use_legend(self, box: Legend) -> None:
        """Take a legend that several panels share for that of this one."""
        self._shared_legend = box
        self._fit_edge_keys()

    def _fit_edge_keys(self) -> None:
        """Give the lines of the legend the widths of the edges that they stand for."""
        box = self._shared_legend or self._legend.box
        if box is None:
            return
        widths = self._widths(np.array(self.keys.edge_shares))
        for line, width in zip(reversed(box.get_lines()), reversed(widths)):
            line.set_linewidth(width)

    def _widths(self, shares: Array) -> list[float]:
        thinnest = min(_THINNEST_LINE, self._widest / _LEAST_CONTRAST)
        return (thinnest + (self._widest - thinnest) * shares).tolist()

    def _fit_note(self, width: float) -> float:
        """Return the height that the note takes."""
        if not self._note:
            return 0.0
        lines = legends.wrap(self._note, width, _NOTE_SIZE)
        self._note_text.set_text(lines)
        return style.text_size(lines)[1] * _NOTE_SIZE

    def _spacing(self, frame: Array) -> float:
        """Return the distance between the nodes that are closest, but for a few."""
        points = np.unique(self._places / self._extents, axis=0)
        if len(points) == 1:
            return frame.min() / 4
        points *= 0.9 * frame  # the rest is about what the margins take
        distances = KDTree(points).query(points, k=2)[0][:, 1]
        return min(np.quantile(distances, 0.2), frame.min() / 4)

    def _set_limits(self, low: Array, high: Array) -> None:
        """Put the nodes between these corners, unless the user has set other limits."""
        ax = self._ax
        if self._limits is not None and self._limits != ax.axis():
            return
        per_point = self._extents / np.maximum(high - low, 1)
        middle = (self._places.min(axis=0) + self._places.max(axis=0)) / 2
        left, bottom = middle - per_point * (low + high) / 2
        right, top = middle + per_point * (size_in_points(ax) - (low + high) / 2)
        ax.set(xlim=(left, right), ylim=(bottom, top))
        self._limits = ax.axis()

    def _points(self) -> Array:
        """Return the place of each node, from the lower left corner of the axes."""
        return self._ax.transLimits.transform(self._places) * size_in_points(self._ax)
