"""Plots against lambda or against the iteration."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmstats.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For each criterion, its column in a selection's table and the axis label.
SCORES = {
    "aic": ("aic", "AIC"),
    "bic": ("bic", "BIC"),
    "ebic": ("ebic", "EBIC"),
    "cv": ("cv", "held-out negative log-likelihood"),
    "stars": ("instability", "instability"),
}


def _lambda_axis(ax: Axes, lambdas: Any) -> None:
    """Logarithmic and falling, so that models grow to the right; lambda 0 gets a linear stub."""
    positive = lambdas[lambdas > 0]
    if len(positive) == len(lambdas):
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=positive.min(initial=1), linscale=0.4)
    if len(positive) and positive.max() < 1000 * positive.min():
        from matplotlib.ticker import NullFormatter, StrMethodFormatter

        low, high = np.log10([positive.min(), positive.max()])
        steps = [1, 2, 5] if high - low > 0.8 else [1, 1.5, 2, 3, 4, 5, 6, 8]
        ticks = np.outer(10 ** np.arange(np.floor(low), high + 1), steps).ravel()
        ticks = ticks[(ticks >= positive.min()) & (ticks <= positive.max())]
        ax.set_xticks([*(ticks if len(ticks) > 1 else positive[[0, -1]]), *lambdas[lambdas == 0]])
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:.3g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    if lambdas.max() > lambdas.min():
        ax.set_xlim(lambdas.max(), lambdas.min())
    else:
        ax.set_xlim(2 * lambdas[0] or 1, lambdas[0] / 2)
    ax.set_xlabel("lambda")


def _size_axis(ax: Axes, lambdas: Any, sizes: Any, label: str) -> None:
    shown = np.unique(np.linspace(0, len(lambdas) - 1, 7).round().astype(int))
    top = ax.secondary_xaxis("top")
    top.set_xticks(lambdas[shown], [f"{size:,}" for size in sizes[shown]])
    top.minorticks_off()
    top.set_xlabel(label)


def paths(
    lambdas: Any,
    weights: Any,
    labels: list[str],
    sizes: Any,
    size_label: str,
    weight_label: str,
    ax: Axes | None,
) -> Axes:
    """One line a column of `weights`; the first few columns carry the labels."""
    from matplotlib.collections import LineCollection

    ax = style.axes(ax, 5.8 + 0.06 * max(map(len, labels), default=0), 4.6)
    others = weights[:, len(labels) :].T
    lines: Any = np.stack([np.broadcast_to(lambdas, others.shape), others], axis=2)
    ax.add_collection(LineCollection(lines, colors=style.MUTED, linewidths=0.6, alpha=0.7))
    for column, colour in zip(weights[:, : len(labels)].T, style.PALETTE):
        ax.plot(lambdas, column, color=colour, linewidth=1.6, marker="." * (len(lambdas) < 12))
    low, high = weights.min(initial=0), weights.max(initial=0)
    span = (high - low) or 1
    ax.set_ylim(low - 0.05 * span, high + 0.05 * span)
    ends = weights[-1, : len(labels)]
    heights = _keep_apart((ends - low + 0.05 * span) / (1.1 * span), 0.05)
    for label, end, height, colour in zip(labels, ends, heights, style.PALETTE):
        ax.annotate(
            label,
            (lambdas[-1], end),
            (1.03, height),
            textcoords="axes fraction",
            color=colour,
            size=8,
            va="center",
            parse_math=False,
            annotation_clip=False,
            arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.6, "relpos": (0, 0.5)},
        )
    ax.axhline(0, color=style.INK, linewidth=0.6)
    ax.set_ylabel(weight_label)
    _lambda_axis(ax, lambdas)
    _size_axis(ax, lambdas, sizes, size_label)
    return ax


def _keep_apart(heights: Any, gap: float) -> Any:
    order = np.argsort(heights)
    steps = gap * np.arange(len(heights))
    spaced = np.empty(len(heights))
    ceiling = 1 - gap * len(heights)
    spaced[order] = np.minimum(np.maximum.accumulate(heights[order] - steps), ceiling) + steps
    return spaced


def criteria(table: pd.DataFrame, size_column: str, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    lambdas = table["lambda"].to_numpy()
    handles = []
    for name, colour in zip(["aic", "bic", "ebic"], style.PALETTE):
        handles += ax.plot(lambdas, table[name], color=colour)
        best = table[name].idxmin()
        ax.plot(lambdas[best], table[name][best], "o", color=colour, clip_on=False)
    style.legend(ax, handles, ["AIC", "BIC", "EBIC"])
    ax.set_ylabel("criterion (the dot marks its minimum)")
    _lambda_axis(ax, lambdas)
    _size_axis(ax, lambdas, table[size_column].to_numpy(), size_column)
    return ax


def selection(
    table: pd.DataFrame, criterion: str, threshold: float | None, ax: Axes | None
) -> Axes:
    ax = style.axes(ax)
    score, label = SCORES[criterion]
    varied = next((name for name in ("tau", "latent") if name in table), None)
    handles, labels = [], []
    parts = table.groupby(varied, sort=False) if varied else [(None, table)]
    for k, (value, part) in enumerate(parts):
        colour = style.PALETTE[k % len(style.PALETTE)]
        line = ax.plot(part["lambda"], part[score], ".-", color=colour, markersize=3)
        if "std_error" in part:
            band = part[score] - part["std_error"], part[score] + part["std_error"]
            ax.fill_between(part["lambda"], *band, color=colour, alpha=0.15, linewidth=0)
        if varied:
            handles += line
            labels.append(f"{varied} {value:g}")
    if threshold is not None:
        handles.append(ax.axhline(threshold, color=style.INK, linewidth=0.8, linestyle=":"))
        labels.append("threshold")
    chosen = table[table["selected"]].iloc[0]
    ring: dict[str, Any] = {"markersize": 10, "mfc": "none", "mew": 1.5, "clip_on": False}
    handles += ax.plot(chosen["lambda"], chosen[score], "o", color=style.INK, **ring)
    style.legend(ax, handles, [*labels, f"chosen: lambda {chosen['lambda']:.3g}"])
    ax.set_ylabel(label)
    _lambda_axis(ax, table["lambda"].to_numpy())
    size = table.columns[table.columns.get_loc("lambda") + 1]
    if not varied:
        _size_axis(ax, table["lambda"].to_numpy(), table[size].to_numpy(), size)
    return ax


def component_sizes(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Every column but `lambda` is a count of variables."""
    ax = style.axes(ax)
    counts = table.drop(columns="lambda")
    handles = [
        ax.plot(table["lambda"], column.where(column > 0), color=colour, drawstyle="steps-post")[0]
        for (_, column), colour in zip(counts.items(), style.PALETTE)
    ]
    style.legend(ax, handles, counts.columns)
    ax.set(yscale="log", xlabel="lambda", ylabel="variables")
    ax.invert_xaxis()
    return ax


def convergence(trace: Any, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    excess = trace - trace.min()
    shown = np.flatnonzero(excess > 0)
    ax.plot(shown, excess[shown], ".-", color=style.POSITIVE, markersize=4)
    ax.set(yscale="log" if len(shown) else "linear", xlabel="iteration")
    ax.set_ylabel("objective above its final value")
    ax.locator_params(axis="x", integer=True)
    return ax
