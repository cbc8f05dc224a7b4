"""What the experiments share: means with standard errors, and the look of their figures."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmstats.report.style import PALETTE

import harness

DOCS = Path(__file__).parents[2] / "docs"
LINES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), "-"]
_PANEL_WIDTH = 2.9  # in inches
_PANEL_HEIGHT = 2.6


class Timing(NamedTuple):
    """One row of the table of times: a method, the rival that its paper names, and ours."""

    problem: str
    published: str
    rival: str
    default: str


def with_error(values: Iterable[float], digits: int = 2, sign: str = "") -> str:
    """Write a mean, with its standard error in brackets."""
    series = pd.Series(list(values))
    return f"{series.mean():{sign}.{digits}f} ({series.sem():.{digits}f})"


def seconds(calls: Iterable[Callable[[], Any]]) -> str:
    """Time one call for each replicate, and write the mean and its standard error."""
    times = pd.Series([harness.timed(call, budget=0.1)[0] for call in calls])
    return f"{times.mean():.2g} ({times.sem():.1g})"


def panels(n_rows: int, n_columns: int, **options: Any) -> tuple[Figure, Any]:
    """Return a figure and its grid of axes."""
    size = (_PANEL_WIDTH * n_columns, _PANEL_HEIGHT * n_rows + 0.3)
    figure, grid = plt.subplots(n_rows, n_columns, figsize=size, layout="constrained", **options)
    for ax in np.ravel(grid):
        ax.spines[["top", "right"]].set_visible(False)
    return figure, grid


def line(ax: Axes, x: Any, y: Any, number: int, label: str, **style: Any) -> None:
    """Draw one method's line. Its number fixes its colour and its dashes."""
    ax.plot(x, y, color=PALETTE[number], linestyle=LINES[number], label=label, **style)


def band(ax: Axes, x: Any, replicates: Any, number: int, label: str) -> None:
    """Draw the mean of the rows of `replicates`, within a band of two standard errors."""
    frame = pd.DataFrame(replicates)
    mean = frame.mean()
    margin = 2 * frame.sem()
    line(ax, x, mean, number, label)
    ax.fill_between(x, mean - margin, mean + margin, color=PALETTE[number], alpha=0.18, lw=0)


def save(figure: Figure, name: str) -> None:
    """Write the figure to docs/figures, with one legend for all of its panels."""
    entries = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles))
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=len(entries), frameon=False
        )
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=80)
    plt.close(figure)
