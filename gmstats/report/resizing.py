"""Keeps type and markers in proportion to axes whose size changes after a plot is made.

A layout engine, `tight_layout` and `set_size_inches` all resize axes later.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gmstats.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS_PER_INCH = 72


def size_in_points(ax: Axes) -> Array:
    """Return the present width and height of the axes."""
    return _figure_size(ax) * ax.get_position().size


def slot_width(ax: Axes) -> float:
    """Return the width that the axes share with their labels, which no layout engine changes."""
    place = ax.get_subplotspec()
    if place is None:
        return _figure_size(ax)[0]
    outer = place.get_topmost_subplotspec()
    return _figure_size(ax)[0] * len(outer.colspan) / outer.get_gridspec().ncols


def _figure_size(ax: Axes) -> Array:
    return np.array(ax.figure.bbox.size) / ax.figure.dpi * POINTS_PER_INCH


def fit_now_and_on_resize(
    ax: Axes, fit: Callable[[], None], *, moves_margins: bool = False
) -> None:
    """Call `fit`, and again before the figure is drawn with the axes at another size.

    `fit` must be picklable, as figures are. If it changes text around the axes (`moves_margins`),
    the figure's layout engine runs again after it.
    """
    from gmstats.report.resize_artist import Fitting, Refitter

    fit()
    fitting = Fitting(ax, fit, measure=size_in_points, moves_margins=moves_margins)
    Refitter.of(ax.figure.figure).fittings.append(fitting)
