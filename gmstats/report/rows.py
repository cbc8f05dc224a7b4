"""Plots with one named row for each item."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmstats.report import style
from gmstats.report.legends import InsideLegend
from gmstats.report.resizing import fit_now_and_on_resize, size_in_points
from gmstats.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# The names are kept on the axis's formatter, which shared axes have in common and clearing resets.
_ATTRIBUTE = "_gmstats_rows"
_PAD = 0.7  # in rows, beyond the first and the last


def figure_size(names: list[str], width: float = 5.5) -> tuple[float, float]:
    """Return the inches of a figure with this much width beside the names."""
    if len(names) > style.MOST_TICK_LABELS:
        return width, 6.0
    longest = max(map(len, names), default=0)
    return width + style.INCHES_PER_CHARACTER * longest, style.rows_height(len(names))


def names_on(ax: Axes) -> list[str]:
    """Return the names of the rows that earlier plots put on these axes, from the bottom up."""
    return [name for name, _ in getattr(ax.yaxis.get_major_formatter(), _ATTRIBUTE, [])]


def place(ax: Axes, names: Iterable[Hashable]) -> Array:
    """Return the height of each item's row, and label the rows.

    An item that is already on the axes keeps its row, so that a second plot does not put the points
    of the first under other names. New items go on top, in order.
    """
    texts = pd.Series([str(name) for name in names], dtype=object)
    keys = list(zip(texts, texts.groupby(texts).cumcount()))  # equal names are told apart
    earlier = getattr(ax.yaxis.get_major_formatter(), _ATTRIBUTE, [])
    row_of = {key: row for row, key in enumerate(dict.fromkeys(earlier + keys))}
    style.label_ticks(ax.yaxis, [name for name, _ in row_of])
    setattr(ax.yaxis.get_major_formatter(), _ATTRIBUTE, list(row_of))
    ax.set_ylim(-_PAD, max(len(row_of), 1) - 1 + _PAD)
    return np.array([row_of[key] for key in keys], dtype=int)


def legend_above(ax: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """Put a legend within the axes, in a strip above the top row."""
    legend = InsideLegend(ax, handles, labels, loc="upper center")
    fit_now_and_on_resize(ax, _Strip(ax, legend).fit)


class _Strip:
    """Keeps the rows clear of a legend, until the user sets other limits."""

    def __init__(self, ax: Axes, legend: InsideLegend) -> None:
        self._ax = ax
        self._legend = legend
        self._limits = ax.get_ylim()

    def fit(self) -> None:
        ax = self._ax
        height = self._legend.fit()
        if height and ax.get_ylim() == self._limits:
            n_rows = max(len(names_on(ax)), 1) - 1 + 2 * _PAD
            share = min(height / size_in_points(ax)[1], 0.5)
            self._limits = ax.set_ylim(-_PAD, n_rows / (1 - share) - _PAD)
