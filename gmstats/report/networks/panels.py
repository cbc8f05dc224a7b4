"""Figures with a panel for each network, or for each measure, and one legend."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from gmstats.report import legends, matrices, rows, style
from gmstats.report.networks import centrality, heatmap
from gmstats.report.networks.diagram import Diagram, figure_size
from gmstats.report.networks.tables import Scene
from gmstats.report.resizing import POINTS_PER_INCH, fit_now_and_on_resize, size_in_points

_MOST_IN_ROW = 3  # of networks
_MOST_MEASURES_IN_ROW = 5
_PANEL_SHARE = 0.62  # of the side of a network that has a figure to itself
_WIDEST_HEATMAP = 5.0  # inches
_TITLE_SIZE = 10.0
_LEGEND_SHARE = 0.2  # beyond this share of the figure's height, smaller type is tried


class Grid(NamedTuple):
    """The user's wishes, if any."""

    n_columns: int | None
    inches: tuple[float, float] | None


class _PanelFigure(Figure):
    """A figure that arranges its legend anew when it is resized."""

    _entries: tuple[Sequence[Artist], Sequence[str], int] | None = None
    _arrangement: legends.Arrangement | None = None
    _box: Legend | None = None
    after_legend: Callable[[Legend], None] | None = None

    def share_legend(self, handles: Sequence[Artist], labels: Sequence[str], n_last: int) -> None:
        if labels:
            self._entries = (handles, labels, n_last)
            self._fit_legend()

    def set_size_inches(self, *args: Any, **kwargs: Any) -> None:
        super().set_size_inches(*args, **kwargs)
        if self._box in self.legends:
            self._fit_legend()

    def _fit_legend(self) -> None:
        assert self._entries is not None
        handles, labels, n_last = self._entries
        width, height = self.get_size_inches() * POINTS_PER_INCH
        arrangement = legends.arrange(labels, width, _LEGEND_SHARE * height, n_last)
        if arrangement == self._arrangement:
            return
        if self._box is not None:
            self._box.remove()
        colour = style.ink_on(style.page(self.axes[0]))
        self._box = legends.draw(self, handles, arrangement, colour, loc="outside lower center")
        self._arrangement = arrangement
        if self.after_legend is not None:
            self.after_legend(self._box)


def _figure(
    titles: list[str],
    grid: Grid,
    panel_inches: tuple[float, float],
    extra_inches: tuple[float, float],
    *,
    most_in_row: int = _MOST_IN_ROW,
    layout: Literal["constrained", "compressed"] = "constrained",
    shares_rows: bool = False,
) -> _PanelFigure:
    """Make a figure with titled axes. By default the rows of panels are equally full."""
    n_columns = grid.n_columns or math.ceil(len(titles) / math.ceil(len(titles) / most_in_row))
    n_columns = min(n_columns, len(titles))
    n_rows = math.ceil(len(titles) / n_columns)
    width = n_columns * panel_inches[0] + extra_inches[0]
    height = n_rows * panel_inches[1] + extra_inches[1]
    figure = plt.figure(
        figsize=grid.inches or (width, height), layout=layout, FigureClass=_PanelFigure
    )
    cells = figure.subplots(n_rows, n_columns, squeeze=False, sharey=shares_rows).ravel()
    for ax, title in zip(cells, titles):
        style.axes(ax)
        ax.title.set(text=title, parse_math=False)
        fit_now_and_on_resize(ax, partial(_fit_title, ax, title, titles), moves_margins=True)
    for ax in cells[len(titles) :]:
        ax.remove()
    return cast(_PanelFigure, figure)


def _fit_title(ax: Axes, title: str, all_titles: list[str]) -> None:
    """Break a title between words if it is too wide, in type that suits all the panels' titles."""
    if ax.get_title().split() != title.split():  # the user has set another
        return
    width = size_in_points(ax)[0]
    broken = {
        text: legends.wrap(text, width, style.LEGEND_SIZE, breaks_words=False)
        for text in all_titles
    }
    widest = max(style.text_size(text)[0] for text in broken.values())
    type_size = min(max(width / max(widest, 1), style.SMALLEST_TYPE), _TITLE_SIZE)
    ax.title.set(text=broken[title], size=type_size)


def diagrams(scene: Scene, titles: list[str], grid: Grid) -> Figure:
    width, height = figure_size(scene)
    panel_inches = (_PANEL_SHARE * width, _PANEL_SHARE * height)
    figure = _figure(titles, grid, panel_inches, extra_inches=(0, 0.5))
    figure.set_layout_engine("constrained", wspace=0.06, hspace=0.04)
    drawn = [
        Diagram(ax, scene, panel, has_legend=False) for ax, panel in zip(figure.axes, scene.panels)
    ]
    first = drawn[0]
    figure.after_legend = first.use_legend
    figure.share_legend(first.keys.handles, first.keys.labels, len(first.keys.edge_shares))
    return figure


def heatmaps(scene: Scene, titles: list[str], grid: Grid) -> Figure:
    names = scene.nodes["label"].tolist()
    width, height = matrices.figure_size(names, names)
    shrink = min(1, _WIDEST_HEATMAP / width)
    panel_inches = (shrink * width, shrink * height + 0.4)
    figure = _figure(titles, grid, panel_inches, extra_inches=(1, 0), layout="compressed")
    axes = figure.axes
    images = [heatmap.draw(ax, scene, panel) for ax, panel in zip(axes, scene.panels)]
    matrices.key(images, heatmap.key_title(scene))
    return figure


def centralities(
    tables: list[pd.DataFrame], names: pd.Series, titles: list[str], grid: Grid
) -> Figure:
    """Give each measure a panel. The rows are in order of the first measure's mean."""
    measures = list(tables[0].columns)
    totals = pd.concat([table[measures[0]] for table in tables], axis=1).sum(axis=1)
    shown = centrality.ranked(totals, names)
    margin, height = rows.figure_size(shown.tolist(), width=0.4)
    figure = _figure(
        [centrality.heading(measure) for measure in measures],
        grid,
        panel_inches=(3.0 if len(measures) == 1 else 1.9, 0.85 * height),
        extra_inches=(margin, 0.3),
        most_in_row=_MOST_MEASURES_IN_ROW,
        shares_rows=True,
    )
    for ax, measure in zip(figure.axes, measures):
        columns = [table.loc[shown.index, measure] for table in tables]
        lines = centrality.raw_values(ax, columns, heights=rows.place(ax, shown))
    if len(shown) < len(names):
        figure.axes[0].set_ylabel(f"the {len(shown)} highest of {len(names):,} nodes")
    figure.share_legend(lines, titles, n_last=0)
    return figure
