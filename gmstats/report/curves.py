"""Plots against lambda or against the iteration."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gmstats.report import lambda_axis, style
from gmstats.report.resizing import size_in_points
from gmstats.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


class Score(NamedTuple):
    column: str  # in the table of a selection
    label: str


SCORES = {
    "aic": Score("aic", "AIC"),
    "bic": Score("bic", "BIC"),
    "ebic": Score("ebic", "EBIC"),
    "cv": Score("cv", "held-out negative log-likelihood"),
    "stars": Score("instability", "instability"),
}
_MOST_MARKED_LAMBDAS = 11  # a shorter path shows where its fits are
_PAD = 0.05  # above and below the lines, as a share of their range
_LABEL_SIZE = 8.0
_LABEL_OFFSET = 0.03  # from the end of a line to its label, as a share of the width
_MOST_WIDTH_FOR_LABELS = 0.45  # as a share of the axes, beyond which the labels' type is smaller


def paths(
    lambdas: Array,
    weights: Array,
    labels: list[str],
    sizes: Array,
    size_label: str,
    weight_label: str,
    ax: Axes | None,
) -> Axes:
    """Draw a line for each column of `weights`. The first few columns carry the labels."""
    from matplotlib.collections import LineCollection

    longest = max(map(len, labels), default=0)
    ax = style.axes(ax, 5.8 + style.INCHES_PER_CHARACTER * longest, 4.6)
    others = weights[:, len(labels) :].T
    lines = np.stack([np.broadcast_to(lambdas, others.shape), others], axis=2)
    ax.add_collection(
        LineCollection(list(lines), colors=style.muted(ax), linewidths=0.6, alpha=0.7)
    )
    marker = "." if len(lambdas) <= _MOST_MARKED_LAMBDAS else ""
    for position, column in enumerate(weights[:, : len(labels)].T):
        ax.plot(lambdas, column, color=style.series_colour(ax, position), lw=1.6, marker=marker)
    low = weights.min(initial=0)
    high = weights.max(initial=0)
    pad = _PAD * ((high - low) or 1)
    ax.set_ylim(low - pad, high + pad)
    if labels:
        _label_ends(ax, labels, lambdas[-1], weights[-1, : len(labels)])
    ax.axhline(0, color=style.ink(ax), linewidth=0.6)
    ax.set_ylabel(weight_label)
    lambda_axis.below(ax, lambdas)
    lambda_axis.sizes_above(ax, lambdas, sizes, size_label)
    return ax


def _label_ends(ax: Axes, labels: list[str], last_lambda: float, ends: Array) -> None:
    """Name the lines to the right of the axes."""
    width, height = size_in_points(ax)
    label_width = max(style.text_size(label)[0] for label in labels)
    most_width = _MOST_WIDTH_FOR_LABELS * width
    type_size = float(np.clip(most_width / label_width, style.SMALLEST_TYPE, _LABEL_SIZE))
    if ax.figure.figure.get_layout_engine() is None:
        # Nothing else will make space for the labels, so the axes give up some, as to a colour bar.
        share = min(label_width * type_size / width + _LABEL_OFFSET, 2 / 3)
        ax.set_position(ax.get_position().shrunk(1 - share, 1))
        ax.set_in_layout(True)  # `set_position` has turned it off, and `tight_layout` needs it
    low, high = ax.get_ylim()
    gap = min(max(0.05, 1.5 * type_size / height), 1 / len(labels))
    heights = _keep_apart((ends - low) / (high - low), gap)
    for position, (label, end) in enumerate(zip(labels, ends)):
        colour = style.series_colour(ax, position)
        ax.annotate(
            label,
            xy=(last_lambda, end),
            xytext=(1 + _LABEL_OFFSET, heights[position]),
            textcoords="axes fraction",
            color=colour,
            size=type_size,
            va="center",
            parse_math=False,
            annotation_clip=False,
            arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.6, "relpos": (0, 0.5)},
        )


def _keep_apart(heights: Array, gap: float) -> Array:
    """Move heights, in their order, until they are a gap apart and below 1."""
    order = np.argsort(heights)
    steps = gap * np.arange(len(heights))
    ceiling = 1 - gap * len(heights)
    spaced = np.empty(len(heights))
    spaced[order] = np.minimum(np.maximum.accumulate(heights[order] - steps), ceiling) + steps
    return spaced


def criteria(table: pd.DataFrame, size_column: str, ax: Axes | None) -> Axes:
    """Draw the information criteria of a path's table."""
    ax = style.axes(ax)
    lambdas = table["lambda"].to_numpy()
    scores = [SCORES[name] for name in ("aic", "bic", "ebic")]
    lines = []
    for position, score in enumerate(scores):
        colour = style.series_colour(ax, position)
        values = table[score.column]
        lines += ax.plot(lambdas, values, color=colour)
        ax.plot(lambdas[values.argmin()], values.min(), "o", color=colour, clip_on=False)
    style.legend(ax, lines, [score.label for score in scores])
    ax.set_ylabel("criterion (the dot marks its minimum)")
    lambda_axis.below(ax, lambdas)
    lambda_axis.sizes_above(ax, lambdas, table[size_column].to_numpy(), size_column)
    return ax


def selection(
    table: pd.DataFrame, criterion: str, threshold: float | None, ax: Axes | None
) -> Axes:
    """Draw a selection's score, with a line for each `tau` or `latent` that was tried."""
    ax = style.axes(ax)
    score = SCORES[criterion]
    lambdas = table["lambda"].to_numpy()
    varied = next((name for name in ("tau", "latent") if name in table), None)
    entries: list[tuple[Artist, str]] = []
    if varied is None:
        _score_line(ax, table, score, style.series_colour(ax, 0))
    else:
        for position, (value, part) in enumerate(table.groupby(varied, sort=False)):
            line = _score_line(ax, part, score, style.series_colour(ax, position))
            entries.append((line, f"{varied} {value:g}"))
    if threshold is not None:
        line = ax.axhline(threshold, color=style.ink(ax), linewidth=0.8, linestyle=":")
        entries.append((line, "threshold"))
    chosen = table[table["selected"]].iloc[0]
    (ring,) = ax.plot(chosen["lambda"], chosen[score.column], "o", color=style.ink(ax))
    ring.set(markersize=10, markerfacecolor="none", markeredgewidth=1.5, clip_on=False)
    entries.append((ring, f"chosen: lambda {chosen['lambda']:.3g}"))
    style.legend(ax, [handle for handle, _ in entries], [label for _, label in entries])
    ax.set_ylabel(score.label)
    lambda_axis.below(ax, lambdas)
    if varied is None:
        size_column = table.columns[table.columns.get_loc("lambda") + 1]
        lambda_axis.sizes_above(ax, lambdas, table[size_column].to_numpy(), size_column)
    return ax


def _score_line(ax: Axes, table: pd.DataFrame, score: Score, colour: str) -> Artist:
    values = table[score.column]
    (line,) = ax.plot(table["lambda"], values, ".-", color=colour, markersize=3)
    if "std_error" in table:
        low = values - table["std_error"]
        high = values + table["std_error"]
        ax.fill_between(table["lambda"], low, high, color=colour, alpha=0.15, linewidth=0)
    return line


def component_sizes(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each column but `lambda`, as a number of variables."""
    ax = style.axes(ax)
    sizes = table.drop(columns="lambda")
    lines = []
    for position, (_, column) in enumerate(sizes.items()):
        colour = style.series_colour(ax, position)
        lines += ax.step(table["lambda"], column.where(column > 0), color=colour, where="post")
    # These lines cross the whole plot, so a small one has no clear place for the legend.
    backing = {"frameon": True, "facecolor": style.paper(ax), "edgecolor": "none"}
    style.legend(ax, lines, sizes.columns, **backing)
    ax.set(yscale="log", xlabel="lambda", ylabel="variables")
    ax.xaxis.set_inverted(True)
    return ax


def convergence(trace: Array, ax: Axes | None) -> Axes:
    """Draw how far the objective of each iteration lies above the lowest."""
    ax = style.axes(ax)
    excess = trace - trace.min()
    shown = np.flatnonzero(excess > 0)
    ax.plot(shown, excess[shown], ".-", color=style.series_colour(ax, 0), markersize=4)
    ax.set(yscale="log" if len(shown) else "linear", xlabel="iteration")
    ax.set_ylabel("objective above its final value")
    ax.locator_params(axis="x", integer=True)
    return ax
