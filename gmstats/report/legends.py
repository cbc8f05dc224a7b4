"""Legends whose columns and type are chosen to fit a given width. Lengths are in points."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gmstats.report import style
from gmstats.report.resizing import size_in_points

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

_TYPE_SIZES = (style.LEGEND_SIZE, 7.5, 6.5, style.SMALLEST_TYPE)
# These are matplotlib's options, in multiples of the size of type.
_HANDLE_LENGTH = 1.4
_HANDLE_PAD = 0.5
_COLUMN_SPACING = 1.4
_ROW_SPACING = 0.3
_BORDER = 0.2


class Arrangement(NamedTuple):
    labels: list[str]  # broken into lines where they had to be
    type_size: float
    n_columns: int
    width: float
    height: float


def arrange(labels: Sequence[str], width: float, height: float, n_last: int = 0) -> Arrangement:
    """Use the largest type that fits the width and, if any does, the height.

    The last `n_last` entries belong together, and stay in one column if that costs at most a row.
    """
    for type_size in _TYPE_SIZES:
        text_width = width - (_HANDLE_LENGTH + _HANDLE_PAD + 2 * _BORDER) * type_size
        wrapped = [wrap(label, text_width, type_size) for label in labels]
        candidates = [_measure(wrapped, type_size, n) for n in range(1, len(labels) + 1)]
        fitting = [each for each in candidates if each.width <= width] or candidates[:1]
        best = min(fitting, key=lambda each: _cost(each, n_last))
        if best.height <= height:
            break
    return best


def wrap(text: str, width: float, type_size: float, *, breaks_words: bool = True) -> str:
    """Break a text into lines of at most this width."""
    whole_width = style.text_size(text)[0] * type_size
    if whole_width <= width or not text:
        return text
    for n_characters in range(max(int(len(text) * width / whole_width), 1), 0, -1):
        lines = textwrap.fill(text, n_characters, break_long_words=breaks_words)
        if style.text_size(lines)[0] * type_size <= width:
            break
    return lines


def _measure(labels: list[str], type_size: float, n_columns: int) -> Arrangement:
    sizes = np.array([style.text_size(label) for label in labels])
    columns = np.array_split(sizes, n_columns)  # as matplotlib deals them out
    width = sum(column[:, 0].max() + _HANDLE_LENGTH + _HANDLE_PAD for column in columns)
    width += _COLUMN_SPACING * (n_columns - 1)
    height = max((column[:, 1] + _ROW_SPACING).sum() for column in columns) - _ROW_SPACING
    return Arrangement(
        labels=labels,
        type_size=type_size,
        n_columns=n_columns,
        width=(width + 2 * _BORDER) * type_size,
        height=(height + 2 * _BORDER) * type_size,
    )


def _cost(arrangement: Arrangement, n_last: int) -> float:
    """Count the rows, and a little over one more if the last entries are parted."""
    rows = arrangement.height / arrangement.type_size / (style.LINE_HEIGHT + _ROW_SPACING)
    n_in_last_column = len(arrangement.labels) // arrangement.n_columns
    is_one_row = arrangement.n_columns == len(arrangement.labels)
    return rows if is_one_row or n_in_last_column >= n_last else rows + 1.1


def draw(
    parent: Axes | Figure,
    handles: Sequence[Artist],
    arrangement: Arrangement,
    colour: str,
    **placement: Any,
) -> Legend:
    return style.legend(
        parent,
        handles,
        arrangement.labels,
        labelcolor=colour,
        fontsize=arrangement.type_size,
        ncols=arrangement.n_columns,
        handlelength=_HANDLE_LENGTH,
        handletextpad=_HANDLE_PAD,
        columnspacing=_COLUMN_SPACING,
        labelspacing=_ROW_SPACING,
        borderpad=_BORDER,
        borderaxespad=0,
        **placement,
    )


class InsideLegend:
    """A legend along the top or the bottom of the axes, and within them.

    There it can neither leave the figure nor meet a neighbour's, whatever the layout engine. The
    plot keeps its data out of the strip whose height `fit` returns.
    """

    _MOST_OF_HEIGHT = 0.22  # beyond this share of the axes, smaller type is tried

    def __init__(
        self, ax: Axes, handles: Sequence[Artist], labels: Sequence[str], loc: str, n_last: int = 0
    ) -> None:
        self._ax = ax
        self._handles = handles
        self._labels = labels
        self._loc = loc
        self._n_last = n_last
        self._arrangement: Arrangement | None = None
        self.box: Legend | None = None

    def fit(self) -> float:
        """Draw the legend for the present size of the axes, unless the user has replaced it."""
        ax = self._ax
        if not self._labels or (self.box is not None and ax.get_legend() is not self.box):
            return 0.0
        width, height = size_in_points(ax)
        arrangement = arrange(self._labels, width, self._MOST_OF_HEIGHT * height, self._n_last)
        if self.box is None or (arrangement != self._arrangement and self.box.get_visible()):
            self._arrangement = arrangement
            self.box = draw(ax, self._handles, arrangement, style.ink(ax), loc=self._loc)
            self.box.set_in_layout(False)
        return arrangement.height if self.box.get_visible() else 0.0
