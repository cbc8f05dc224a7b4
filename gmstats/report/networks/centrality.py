"""Centralities, with a row for each variable."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gmstats.report import rows, style
from gmstats.support.arrays import Array

MOST_ROWS = 60
# These begin the identifiers of lines, by which a later plot on the same axes knows them.
_MODEL_ID = "centrality-model"
_MEASURE_ID = "centrality-measure"
_LINE_STYLES = ["-", "--", ":", "-."]
_FILL_STYLES = ["full", "none", "left", "bottom"]
_ROUNDING = 1e-12  # a measure that varies by less than this share of its size is constant


def heading(measure: str) -> str:
    return measure.replace("_", " ")


def ranked(values: pd.Series, names: pd.Series) -> pd.Series:
    """Return the names of the nodes with the highest values, from the lowest of them up."""
    return names[values[names.index].sort_values(kind="stable").index[-MOST_ROWS:]]


def z_scores(table: pd.DataFrame, names: pd.Series, ax: Axes | None) -> Axes:
    """Draw all the measures of one model on one scale, for the nodes that have names.

    On axes that already hold another model, the rows stay, and this one gets other markers.
    """
    spread = table.std()
    scores = (table - table.mean()) / spread.where(spread > _ROUNDING * table.abs().max(), np.inf)
    shown = ranked(scores.iloc[:, 0], names)
    ax = style.axes(ax, *rows.figure_size(shown.tolist(), width=6.0))
    if earlier_names := rows.names_on(ax):
        # The nodes that have a row come first, and new ones only while their names can be read.
        n_free = max(style.MOST_TICK_LABELS - len(earlier_names), 0)
        new = shown[~shown.isin(earlier_names)].tail(n_free)
        shown = pd.concat([names[names.isin(earlier_names)], new])
    heights = rows.place(ax, shown)
    order = np.argsort(heights)
    _draw_model(ax, scores.loc[shown.index[order]], heights[order])

    ax.axvline(0, color=style.muted(ax), linewidth=0.8, zorder=0)
    ax.grid(axis="y", color=style.faint(ax))
    part = (
        f"\n(the {len(shown)} highest of {len(names):,} nodes)" if len(shown) < len(names) else ""
    )
    ax.set_xlabel(f"centrality, as a z-score{part}")
    _add_legend(ax)
    return ax


def _draw_model(ax: Axes, scores: pd.DataFrame, heights: Array) -> None:
    n_earlier = _n_models(ax)
    look = n_earlier % len(_LINE_STYLES)
    # A measure that an earlier model has drawn keeps its colour.
    drawn = [line.get_label() for line in _measure_lines(ax)]
    headings = list(dict.fromkeys([*drawn, *map(heading, scores.columns)]))
    colours = []
    for measure, column in scores.items():
        position = headings.index(heading(measure))
        colours.append(style.series_colour(ax, position))
        ax.plot(
            column,
            heights,
            linestyle="none",
            marker=style.series_marker(position),
            markersize=5,
            fillstyle=_FILL_STYLES[look],
            color=colours[-1],
            alpha=0.85,
            label=heading(measure),
            gid=f"{_MEASURE_ID}-{n_earlier}-{measure}",
        )
    (line,) = ax.plot(scores.iloc[:, 0], heights, _LINE_STYLES[look], color=colours[0], linewidth=1)
    line.set_gid(f"{_MODEL_ID}-{n_earlier}")


def _measure_lines(ax: Axes) -> list[Line2D]:
    """Return the first line that was drawn for each measure."""
    first: dict[object, Line2D] = {}
    for line in ax.lines:
        if str(line.get_gid()).startswith(_MEASURE_ID):
            first.setdefault(line.get_label(), line)
    return list(first.values())


def _add_legend(ax: Axes) -> None:
    """Add the key to the measures, and to the models if there are several."""
    handles = _measure_lines(ax)
    labels = [str(line.get_label()) for line in handles]
    if _n_models(ax) > 1:
        for model in range(_n_models(ax)):
            look = model % len(_LINE_STYLES)
            key = Line2D([], [], linewidth=1, color=style.ink(ax), marker="o", markersize=5)
            key.set(linestyle=_LINE_STYLES[look], fillstyle=_FILL_STYLES[look])
            handles.append(key)
            labels.append(f"model {model + 1}")
    rows.legend_above(ax, handles, labels)


def _n_models(ax: Axes) -> int:
    return sum(str(line.get_gid()).startswith(_MODEL_ID) for line in ax.lines)


def raw_values(ax: Axes, columns: list[pd.Series], heights: Array) -> list[Line2D]:
    """Draw one measure, with a line for each model, on a scale that includes zero."""
    lines = []
    for model, column in enumerate(columns):
        lines += ax.plot(
            column,
            heights,
            color=style.series_colour(ax, model),
            linewidth=1,
            marker=style.series_marker(model),
            markersize=3.5,
        )
    ax.axvline(0, color=style.muted(ax), linewidth=0.8, zorder=0)
    ax.grid(axis="y", color=style.faint(ax))
    ax.locator_params(axis="x", nbins=3)
    ax.tick_params(axis="x", labelsize=style.LEGEND_SIZE)
    return lines
