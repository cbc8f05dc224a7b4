"""Boxes packed side by side on a page, by the skyline heuristic."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmstats.support.arrays import Array

_CELLS_ACROSS = 200  # the page is cut into about this many columns, which are kept track of
# These widths are tried, as multiples of the width of a page that the boxes would fill exactly.
_WIDTHS = np.linspace(0.85, 1.45, 13)


def pack(sizes: Array, aspect: float) -> Array:
    """Return the top left corner of each box, measured right and down from that of the page.

    `sizes` has a row of width and height for each box, the largest first. The page is as small as
    was found, for this ratio of its width to its height.
    """
    ideal_width = np.sqrt(sizes.prod(axis=1).sum() * aspect)
    cell = min(ideal_width / _CELLS_ACROSS, sizes[:, 0].min())
    spans = np.ceil(sizes[:, 0] / cell).astype(int)
    widths = np.unique(np.maximum((_WIDTHS * ideal_width / cell).astype(int), spans.max()))
    pages = [_stack(spans, sizes[:, 1], width) * [cell, 1] for width in widths]

    def width_needed(corners: Array) -> float:
        width, height = (corners + sizes).max(axis=0)
        return max(width, aspect * height)

    return min(pages, key=width_needed)


def _stack(spans: Array, heights: Array, n_columns: int) -> Array:
    """Put each box in turn as near the top as it fits, and there as far left."""
    depths = np.zeros(n_columns)  # how far down each column is taken
    windows = {span: sliding_window_view(depths, span) for span in np.unique(spans)}
    corners = np.empty((len(spans), 2))
    for box, (span, height) in enumerate(zip(spans, heights)):
        tops = windows[span].max(axis=1)
        left = tops.argmin()
        corners[box] = left, tops[left]
        depths[left : left + span] = tops[left] + height
    return corners
