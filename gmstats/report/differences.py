"""Plots of tests for differences: within one network, and between two."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gmstats.report import resizing, style
from gmstats.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELL_FOR_A_NUMBER = 24  # in points; a smaller cell of the grid cannot hold its value
_WIDTH_FOR_TWO_KEYS = 330  # in points; in a narrower plot the legend's keys are stacked
_INCHES_PER_CELL = 0.3
_INCHES_PER_LETTER = 0.065
_BINS = 30


def grid(
    labels: Sequence[Hashable],
    estimates: Array,
    differs: Array,
    name: str,
    level: float,
    ax: Axes | None,
) -> Axes:
    """Draw bootnet's grid, in order of the estimates, with a dark cell for each two that differ.

    `differs` holds a verdict for each pair, in the order of `np.triu_indices`.
    """
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    n_items = len(labels)
    is_labelled = n_items <= style.MOST_TICK_LABELS
    longest = max((len(str(label)) for label in labels), default=0) if is_labelled else 0
    side = np.clip(_INCHES_PER_CELL * n_items, 4, 7.5) + _INCHES_PER_LETTER * longest
    ax = style.axes(ax, side + 0.5, side + 0.8)
    verdicts = np.zeros((n_items, n_items), bool)
    verdicts[np.triu_indices(n_items, 1)] = differs
    order = np.argsort(estimates, kind="stable")
    verdicts = (verdicts | verdicts.T)[np.ix_(order, order)]
    dark = style.ink(ax)
    light = style.blend(style.paper(ax), dark, share=0.18)
    cells = np.where(verdicts[:, :, None], to_rgb(dark), to_rgb(light))
    # The names take their share of the plot's width only once it is laid out.
    names_width = _INCHES_PER_LETTER * longest * resizing.POINTS_PER_INCH
    width = resizing.slot_width(ax)
    grid_width = min(width - names_width, resizing.size_in_points(ax).min())
    largest = np.abs(estimates).max(initial=0) or 1.0
    for position, estimate in enumerate(estimates[order]):
        hue = style.NEGATIVE if estimate < 0 else style.POSITIVE
        colour = style.blend(style.paper(ax), hue, share=abs(estimate) / largest)
        cells[position, position] = to_rgb(colour)
        if grid_width / n_items >= _CELL_FOR_A_NUMBER:
            text = f"{estimate:.2f}" if largest < 10 else f"{estimate:.0f}"
            ink = style.ink_on(colour)
            ax.text(position, position, text, ha="center", va="center", size=6.5, color=ink)
    if n_items:
        edges = np.arange(n_items + 1) - 0.5
        gap = 0.5 if is_labelled else 0
        ax.pcolormesh(
            edges, edges, cells, edgecolors=style.paper(ax), linewidth=gap, rasterized=not gap
        )
    ax.set_aspect("equal")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ordered = [labels[position] for position in order]
    style.label_ticks(ax.xaxis, ordered, rotation=90)
    style.label_ticks(ax.yaxis, ordered)
    ax.set_xlabel(f"by {name} (diagonal)")
    style.legend(
        ax,
        [Patch(color=dark), Patch(color=light)],
        [f"differ ({100 * level:g}%, uncorrected)", "not shown to differ"],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2 if width >= _WIDTH_FOR_TWO_KEYS else 1,
        columnspacing=1,
        handlelength=1,
    )
    return ax


def permutations(
    permuted: Array, observed: float, p_value: float, label: str, ax: Axes | None
) -> Axes:
    """Draw a statistic's histogram over the permutations, and mark its observed value."""
    from matplotlib.patches import Patch

    ax = style.axes(ax, 5.6, 3.6)
    reach = max(permuted.max(), observed) or 1.0
    ax.hist(permuted, _BINS, range=(0, reach), color=style.muted(ax))
    line = ax.axvline(observed, color=style.NEGATIVE, linewidth=2)
    ax.set(xlabel=label, ylabel="permutations")
    ax.locator_params(axis="y", integer=True)
    style.legend(
        ax,
        [Patch(color=style.muted(ax)), line],
        ["permuted", f"observed (p = {p_value:.3g})"],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2 if resizing.slot_width(ax) >= _WIDTH_FOR_TWO_KEYS else 1,
    )
    return ax
