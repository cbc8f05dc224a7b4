"""Signed matrices as images, on a scale of colours that is centred at zero."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gmstats.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage


def matrix(
    ax: Axes | None,
    values: ArrayLike,
    rows: Sequence[Hashable],
    columns: Sequence[Hashable],
    legend_title: str,
) -> Axes:
    """Draw a matrix with its key. Cells that are not finite are grey."""
    ax = axes(ax, rows, columns)
    cells = np.ma.masked_invalid(values)
    limit = float(np.abs(cells.filled(0)).max(initial=0)) or 1.0
    key([image(ax, cells, rows, columns, limit)], legend_title)
    return ax


def figure_size(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> tuple[float, float]:
    """Return the inches that the cells and their names need, without a key."""
    margin = 0.0
    if len(rows) <= style.MOST_TICK_LABELS:
        margin = style.INCHES_PER_CHARACTER * max((len(str(name)) for name in rows), default=0)
    width = min(7.0, 2.2 + 0.28 * len(columns))
    height = min(7.0 if len(rows) == len(columns) else 9.0, 1.8 + 0.26 * len(rows))
    return width + margin, height + margin / 2  # the names of the columns are slanted


def axes(ax: Axes | None, rows: Sequence[Hashable], columns: Sequence[Hashable]) -> Axes:
    width, height = figure_size(rows, columns)
    # Under the usual layout, square cells would push the key off the page.
    return style.axes(ax, width + 1, height, layout="compressed")


def image(
    ax: Axes, cells: ArrayLike, rows: Sequence[Hashable], columns: Sequence[Hashable], limit: float
) -> AxesImage:
    from matplotlib.colors import LinearSegmentedColormap

    ends = [style.legible(ax, style.NEGATIVE), style.paper(ax), style.legible(ax, style.POSITIVE)]
    colours = LinearSegmentedColormap.from_list("signed", ends, N=255)  # odd, so that 0 is a step
    drawn = ax.imshow(
        cells,
        cmap=colours.with_extremes(bad=style.muted(ax)),
        vmin=-limit,
        vmax=limit,
        aspect="equal" if len(rows) == len(columns) else "auto",
    )
    ax.spines[:].set(visible=True, color=style.muted(ax))
    style.label_ticks(ax.xaxis, columns, rotation=45, ha="right", rotation_mode="anchor")
    style.label_ticks(ax.yaxis, rows)
    return drawn


def key(images: Sequence[AxesImage], title: str) -> None:
    """Draw one key beside images that share their scale. Pointed ends mark a cut scale."""
    largest = max(np.abs(np.ma.array(each.get_array()).filled(0)).max() for each in images)
    extend = "both" if largest > images[0].get_clim()[1] else "neither"
    beside = [each.axes for each in images]
    bar = beside[0].figure.colorbar(images[0], ax=beside, label=title, shrink=0.7, extend=extend)
    style.make_legible(bar.ax)
