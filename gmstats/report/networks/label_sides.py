"""Where the labels beside the nodes of a diagram go. All lengths are in points."""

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
# Choosing sides takes time in the square of the labels, and with more than this none is clear.
_MOST_TO_ARRANGE = 300

# A large network names its strongest nodes, one for about this many square points of the figure.
_AREA_PER_HUB = 8_000
_MOST_HUBS = 25
_HUB_SPACING = 30
_HUB_CANDIDATES = 0.25  # the share of the nodes that count as strong


class Placement(NamedTuple):
    offsets: Array  # from each node to the centre of its label
    type_size: float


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
    """Place the labels of some nodes in the largest type at which none covers another."""
    shapes = np.array([style.text_size(text) for text in texts]).reshape(-1, 2)
    if len(texts) > _MOST_TO_ARRANGE:
        offsets = _SIDES[0] * (radius + shapes * style.SMALLEST_TYPE / 2)
        return Placement(offsets, style.SMALLEST_TYPE)
    for type_size in np.arange(largest, style.SMALLEST_TYPE - _SIZE_STEP / 2, -_SIZE_STEP):
        sizes = shapes * type_size
        centres = _choose_sides(sizes, points[labelled], points, radius, frame)
        overlaps = _overlaps(centres[:, None], sizes[:, None], centres, sizes)
        if not np.triu(overlaps, 1).any():
            break
    return Placement(centres - points[labelled], float(type_size))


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
