"""What the colours, shapes and widths of a diagram stand for, and the entries of its legend."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from gmstats.report import style
from gmstats.report.networks.tables import Scene
from gmstats.support.arrays import Array
from gmstats.support.errors import plural

# Edges are blue, orange or grey, so no group is. Neighbours in the list differ in lightness as well
# as in hue, for print in grey and for readers who confuse hues.
FILLS = [
    "#F5DC4B",  # yellow
    "#3FAE6B",  # green
    "#F7B6D2",  # pink
    "#7B4FB8",  # violet
    "#B4EBD0",  # mint
    "#C92F86",  # magenta
    "#8F8A1A",  # olive
    "#C9AEF2",  # lavender
    "#14532D",  # dark green
    "#A5DB34",  # lime
]
# The colours come round once more, on squares. The smaller groups beyond that share one key.
_MOST_GROUPS = 2 * len(FILLS)
_KEY_SIZE = 7  # the diameter of a node in the legend, in points


class NodeKind(NamedTuple):
    """Nodes that look alike."""

    members: Array
    fill: str | None  # None for nodes of no group, whose fill depends on their size
    marker: str
    label: str | None


def node_kinds(scene: Scene) -> list[NodeKind]:
    """Sort the nodes by group, with those of no group first."""
    groups = scene.nodes["group"].to_numpy()
    sizes = np.bincount(groups[groups >= 0], minlength=len(scene.group_labels))
    if len(sizes) <= _MOST_GROUPS:
        keyed = np.arange(len(sizes))  # a group keeps its colour when others are not drawn
    else:
        keyed = np.sort(np.argsort(-sizes, kind="stable")[: len(FILLS)])
    is_other = ~np.isin(groups, [*keyed, *scene.group_colours.keys() - {-1}])
    others = NodeKind(
        members=np.flatnonzero(is_other),
        fill=scene.group_colours.get(-1),
        marker="o",
        label="other" if (groups[is_other] >= 0).any() else None,
    )
    kinds = [others]
    for rank, code in enumerate(sorted({*keyed, *scene.group_colours} - {-1})):
        lap, position = divmod(rank, len(FILLS))
        is_chosen = code in scene.group_colours
        kind = NodeKind(
            members=np.flatnonzero(groups == code),
            fill=scene.group_colours.get(code, FILLS[position]),
            marker="o" if is_chosen else style.MARKERS[lap % len(style.MARKERS)],
            label=scene.group_labels[code],
        )
        kinds.append(kind)
    return [kind for kind in kinds if len(kind.members)]


def edge_colours(ax: Axes, edges: pd.DataFrame) -> Array:
    """Return the red, green, blue and opacity of each edge."""
    choices = [style.legible(ax, style.NEGATIVE), style.legible(ax, style.POSITIVE), style.UNSIGNED]
    chosen = np.where(edges["signed"], edges["weight"] > 0, 2)
    return to_rgba_array(choices)[chosen]


class Keys(NamedTuple):
    """The entries of a legend: first the groups, then the strongest edge of each colour."""

    handles: list[Line2D]
    labels: list[str]
    edge_shares: list[float]  # of the maximum


def keys(ax: Axes, scene: Scene, plain_fill: str) -> Keys:
    kinds = [kind for kind in node_kinds(scene) if kind.label is not None]
    kinds.sort(key=lambda kind: kind.fill is None)
    handles = [
        Line2D(
            [],
            [],
            linestyle="none",
            marker=kind.marker,
            markersize=_KEY_SIZE,
            markerfacecolor=kind.fill or plain_fill,
            markeredgecolor=style.ink(ax),
            markeredgewidth=0.5,
        )
        for kind in kinds
    ]
    labels = [str(kind.label) for kind in kinds]
    strongest = _strongest_edges(scene)
    for edge, colour in zip(strongest.itertuples(), edge_colours(ax, strongest)):
        handles.append(Line2D([], [], color=colour, solid_capstyle="butt"))
        labels.append(_edge_label(scene, edge.weight, edge.signed))
    shares = np.minimum(strongest["weight"].abs() / scene.maximum, 1)
    return Keys(handles, labels, shares.tolist())


def _strongest_edges(scene: Scene) -> pd.DataFrame:
    """Return the strongest positive, negative and unsigned edge, where there is one."""
    edges = pd.concat([scene.shown_edges(panel) for panel in scene.panels])
    edges = edges.sort_values("weight", key=abs, kind="stable")
    signed = edges[edges["signed"]]
    parts = [signed[signed["weight"] > 0], signed[signed["weight"] < 0], edges[~edges["signed"]]]
    return pd.concat([part.tail(1) for part in parts])


def _edge_label(scene: Scene, weight: float, is_signed: bool) -> str:
    size = min(abs(weight), scene.maximum)
    number = f"{size:.2f}" if size >= 0.01 else f"{size:.2g}"
    beyond = " or beyond" if abs(weight) > scene.maximum else ""
    if not is_signed:
        return f"{scene.weight_name} {number}{beyond}, no sign"
    sign = "+" if weight > 0 else "\N{MINUS SIGN}"
    return f"{scene.weight_name} {sign}{number}{beyond}"


def hidden_note(scene: Scene) -> str:
    """Say what the figure leaves out."""
    parts = []
    if scene.minimum:
        parts.append(f"edges weaker than {scene.minimum:g}")
    if scene.n_isolates_hidden:
        parts.append(plural(scene.n_isolates_hidden, "isolated node"))
    verb = "is" if scene.n_isolates_hidden == 1 and not scene.minimum else "are"
    return f"{' and '.join(parts)} {verb} hidden" if parts else ""
