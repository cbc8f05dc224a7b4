"""Where the labels beside the nodes of a diagram go. All lengths are in points."""

import re
from typing import NamedTuple

import numpy as np

from gmstats.report import style
from gmstats.support.arrays import Array

# A label may sit on these sides of its node, in order of preference.
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAP = 1.5  # between a label and its node, or another label
_N_ROUNDS = 4
# Covering a square point of another label, or of a node, costs this much. Pointing to the middle of
# the figure, where most edges are, costs as much as a slight overlap.
_LABEL_COST = 3
_NODE_COST = 2
_INWARD_COST = 4
_SIZE_STEP = 0.5
_LARGEST_BROKEN = 7.0  # a label is made this small before it is broken into lines
_CHARACTERS_IN_LINE = 14
_MOST_NODES_KEPT_CLEAR = 40
# Choosing sides takes time in the square of the labels, and with more than this none is clear.
_MOST_TO_ARRANGE = 300

# A large network names its strongest nodes, one for about this many square points of the figure.
_AREA_PER_HUB = 8_000
_MOST_HUBS = 25
_HUB_SPACING = 30
_HUB_CANDIDATES = 0.25  # the share of the nodes that count as strong


class Placement(NamedTuple):
    texts: list[str]
    offsets: Array  # from each node to the centre of its label
    type_size: float
    covered: float  # the area that is hidden


def hubs(points: Array, strengths: Array, frame: Array) -> Array:
    """Pick the strongest nodes, passing over any that is close to a stronger one."""
    most = min(_MOST_HUBS, frame.prod() // _AREA_PER_HUB)
    candidates = np.argsort(-strengths, kind="stable")[: int(_HUB_CANDIDATES * len(points)) + 1]
    candidates = candidates[strengths[candidates] > 0]
    picked: list[int] = []
    while len(candidates) and len(picked) < most:
        picked.append(candidates[0])
        distances = np.linalg.norm(points[candidates] - points[candidates[0]], axis=1)
        candidates = candidates[distances > _HUB_SPACING]
    return np.array(picked, dtype=int)


def place(
    texts: list[str], labelled: Array, points: Array, radius: float, frame: Array, largest: float
) -> Placement:
    """Place the labels of some nodes in the largest type at which they cover nothing.

    At each size, long labels are tried whole and then broken into lines.
    """
    if len(texts) > _MOST_TO_ARRANGE:
        offsets = _SIDES[0] * (radius + _sizes(texts, style.SMALLEST_TYPE) / 2)
        return Placement(texts, offsets, style.SMALLEST_TYPE, covered=np.inf)
    broken = [_break_lines(text) for text in texts]
    # In a crowd of dots a label cannot help covering some.
    obstacles = points if len(points) <= _MOST_NODES_KEPT_CLEAR else points[:0]
    tried = []
    for type_size in np.arange(largest, style.SMALLEST_TYPE - _SIZE_STEP / 2, -_SIZE_STEP):
        may_break = type_size <= _LARGEST_BROKEN and broken != texts
        for version in [texts, broken] if may_break else [texts]:
            sizes = _sizes(version, type_size)
            centres = _choose_sides(sizes, points[labelled], points, radius, frame)
            covered = _covered(centres, sizes, obstacles, radius)
            tried.append(Placement(version, centres - points[labelled], float(type_size), covered))
            if not covered:
                return tried[-1]
    return min(tried, key=lambda placement: placement.covered)


def _sizes(texts: list[str], type_size: float) -> Array:
    return np.array([style.text_size(text) for text in texts]).reshape(-1, 2) * type_size


def _break_lines(text: str) -> str:
    """Break a long name after its spaces, underscores, hyphens and full stops."""
    lines = [""]
    for word in re.split(r"(?<=[ _.-])", text):
        if lines[-1] and len(lines[-1] + word.rstrip()) > _CHARACTERS_IN_LINE:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip() for line in lines)


def _covered(centres: Array, sizes: Array, nodes: Array, radius: float) -> float:
    """Return the area of other labels, and of the middles of nodes, that the labels cover."""
    of_labels = _overlaps(centres[:, None], sizes[:, None], centres, sizes)
    of_nodes = _overlaps(centres[:, None], sizes[:, None], nodes, np.array(radius))
    return np.triu(of_labels, 1).sum() + of_nodes.sum()


def _choose_sides(sizes: Array, anchors: Array, nodes: Array, radius: float, frame: Array) -> Array:
    """Return the centre of each label, on the side of its node where it covers least."""
    reach = (radius + _GAP) / np.linalg.norm(_SIDES, axis=1, keepdims=True)
    # This has a row for each label and a column for each side. A label slides to stay in the frame.
    options = anchors[:, None] + _SIDES * (reach + sizes[:, None] / 2)
    options = np.clip(options, sizes[:, None] / 2, frame - sizes[:, None] / 2)

    costs = _INWARD_COST * np.sign(frame / 2 - anchors) @ _SIDES.T + np.arange(len(_SIDES))
    for label, size in enumerate(sizes):
        covered = _overlaps(options[label, :, None], size, nodes, np.array(2.0 * radius))
        costs[label] += _NODE_COST * covered.sum(axis=1)
    centres = options[np.arange(len(sizes)), costs.argmin(axis=1)]
    for _ in range(_N_ROUNDS):
        for label, size in enumerate(sizes):
            covered = _overlaps(options[label, :, None], size, centres, sizes + 2 * _GAP)
            covered[:, label] = 0
            side = np.argmin(costs[label] + _LABEL_COST * covered.sum(axis=1))
            centres[label] = options[label, side]
    return centres


def _overlaps(centres: Array, sizes: Array, other_centres: Array, other_sizes: Array) -> Array:
    """Return the areas that boxes have in common. The last axis of each argument is x and y."""
    high = np.minimum(centres + sizes / 2, other_centres + other_sizes / 2)
    low = np.maximum(centres - sizes / 2, other_centres - other_sizes / 2)
    return np.maximum(high - low, 0).prod(axis=-1)
