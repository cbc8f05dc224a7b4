"""Plots of estimates with their uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gmstats.report import rows, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STABLE_CORRELATION = 0.7  # the line that the CS coefficient is measured against


class _Rows(NamedTuple):
    """A table in the order of its rows on the axes, from the bottom up."""

    ax: Axes
    table: pd.DataFrame  # with the `height` of each row


def _place(ax: Axes | None, table: pd.DataFrame, names: list[str]) -> _Rows:
    ax = style.axes(ax, *rows.figure_size(names))
    return _Rows(ax, table.assign(height=rows.place(ax, names)).sort_values("height"))


def _place_edges(ax: Axes | None, table: pd.DataFrame) -> _Rows:
    pairs = zip(table["source"], table["target"])
    placed = _place(ax, table, [f"{source} \N{EN DASH} {target}" for source, target in pairs])
    if len(table) > style.MOST_TICK_LABELS:
        placed.ax.set_ylabel(f"{len(table):,} edges, in order")
    return placed


def edge_weights(table: pd.DataFrame, level: float, label: str, ax: Axes | None) -> Axes:
    """Draw each edge's `weight`, and its `mean`, `low` and `high` over the resamples."""
    ax, table = _place_edges(ax, table.sort_values(["weight", "mean"], kind="stable"))
    heights = table["height"]
    band = ax.fill_betweenx(
        heights, table["low"], table["high"], color=style.muted(ax), alpha=0.6, linewidth=0
    )
    (sample,) = ax.plot(table["weight"], heights, color=style.NEGATIVE, zorder=3)
    (mean,) = ax.plot(table["mean"], heights, color=style.ink(ax))
    for line in (sample, mean):
        line.set(marker=".", markersize=3, linewidth=0.8)
    ax.axvline(0, color=style.ink(ax), linewidth=0.6)
    ax.set_xlabel(label)
    labels = ["sample", "bootstrap mean", f"central {100 * level:g}% of resamples"]
    rows.legend_above(ax, [sample, mean, band], labels)
    return ax


def inclusion(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw the share of resamples that have each edge."""
    from matplotlib.patches import Patch

    ax, table = _place_edges(ax, table.sort_values("inclusion", kind="stable"))
    colours = np.where(table["weight"] != 0, style.POSITIVE, style.muted(ax))
    thickness = 0.8 if len(table) <= style.MOST_TICK_LABELS else 1
    ax.barh(table["height"], table["inclusion"], thickness, color=colours)
    ax.set(xlim=(0, 1), xlabel="share of resamples")
    keys = [Patch(color=style.POSITIVE), Patch(color=style.muted(ax))]
    rows.legend_above(ax, keys, ["in the model", "not in the model"])
    return ax


def stability(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw how each `measure` agrees with the full sample's as more cases are `dropped`."""
    from matplotlib.ticker import PercentFormatter

    ax = style.axes(ax)
    lines = []
    labels = []
    for position, (measure, part) in enumerate(table.groupby("measure", sort=False)):
        colour = style.series_colour(ax, position)
        kept = 1 - part["dropped"]
        # Without negative edges the first two coincide, so the first is drawn larger and solid.
        lines += ax.plot(
            kept,
            part["mean"],
            color=colour,
            marker=style.series_marker(position),
            markersize=7.5 if position == 0 else 4,
            linestyle="-" if position == 0 else "--",
        )
        ax.fill_between(kept, part["low"], part["high"], color=colour, alpha=0.13, linewidth=0)
        labels.append(str(measure).replace("_", " "))
    ax.axhline(_STABLE_CORRELATION, color=style.ink(ax), linewidth=0.8, linestyle=":")
    ax.set_ylim(min(0, table["low"].min()), 1.02)
    ax.set(xlabel="cases kept", ylabel="correlation with the full sample")
    ax.xaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
    ax.xaxis.set_inverted(True)
    style.legend(ax, lines, labels, loc="lower left")
    return ax


def coefficients(table: pd.DataFrame, n_weights: int, ax: Axes | None) -> Axes:
    """Draw each `name` with its `estimate`, from the top down, and any interval that it has."""
    table = table.iloc[::-1]
    ax, table = _place(ax, table, table["name"].tolist())
    colours = np.where(table["estimate"] < 0, style.NEGATIVE, style.POSITIVE).tolist()
    label = "estimate"
    if "conf_low" in table and table["conf_low"].notna().any():
        ax.hlines(table["height"], table["conf_low"], table["conf_high"], colours, linewidth=1.5)
        label += ", with its 95% interval"
    if len(table) < n_weights:
        label += f"\n(the {len(table)} largest of {n_weights:,})"
    ax.scatter(table["estimate"], table["height"], s=24, c=colours, zorder=3)
    ax.axvline(0, color=style.ink(ax), linewidth=0.6)
    ax.grid(axis="y", color=style.faint(ax))
    ax.set_axisbelow(True)
    ax.set_xlabel(label)
    return ax
