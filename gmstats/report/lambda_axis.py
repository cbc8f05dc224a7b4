"""The axis of lambda that paths and selections share, and the sizes of the models above it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gmstats.report import style
from gmstats.report.resizing import fit_now_and_on_resize, size_in_points
from gmstats.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_DECADES_FOR_PLAIN_TICKS = 3  # over a wider range, powers of ten are enough
_MOST_DECADES_FOR_FINE_TICKS = 0.8
_COARSE_STEPS = [1, 2, 5]
_FINE_STEPS = [1, 1.5, 2, 3, 4, 5, 6, 8]
_N_SIZES = 7
_SPACE = 0.3  # between two tick labels, in multiples of the size of type


def below(ax: Axes, lambdas: Array) -> None:
    """Make lambda logarithmic and falling, so that models grow to the right.

    A lambda of 0 gets a short linear stretch.
    """
    positive = lambdas[lambdas > 0]
    if len(positive) == len(lambdas):
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=positive.min(initial=1), linscale=0.4)
    if lambdas.max() > lambdas.min():
        ax.set_xlim(lambdas.max(), lambdas.min())
    else:
        ax.set_xlim(2 * lambdas[0] or 1, lambdas[0] / 2)
    if len(positive) and np.ptp(np.log10(positive)) < _MOST_DECADES_FOR_PLAIN_TICKS:
        ticks = np.append(_round_values(positive.min(), positive.max()), lambdas[lambdas == 0])
        _TickTexts(ax, ax.xaxis, ticks, [f"{tick:.3g}" for tick in ticks])
    ax.set_xlabel("lambda")


def sizes_above(ax: Axes, lambdas: Array, sizes: Array, label: str) -> None:
    """Mark the size of the model at a few of the lambdas."""
    shown = np.unique(np.linspace(0, len(lambdas) - 1, _N_SIZES).round().astype(int))
    top = ax.secondary_xaxis("top")
    style.make_legible(top)
    _TickTexts(ax, top.xaxis, lambdas[shown], [f"{size:,}" for size in sizes[shown]])
    top.minorticks_off()
    top.set_xlabel(label)


def _round_values(least: float, most: float) -> Array:
    """Return the round numbers in this range from the top down, or else its ends."""
    low, high = np.log10([least, most])
    steps = _COARSE_STEPS if high - low > _MOST_DECADES_FOR_FINE_TICKS else _FINE_STEPS
    values = np.outer(10 ** np.arange(np.floor(low), high + 1), steps).ravel()
    values = values[(values >= least) & (values <= most)]
    return values[::-1] if len(values) > 1 else np.unique([least, most])[::-1]


class _TickTexts:
    """Labels for ticks, less those that would run into the one on their left."""

    def __init__(self, ax: Axes, axis: Axis, ticks: Array, texts: list[str]) -> None:
        from matplotlib.ticker import NullFormatter

        self._ax = ax
        self._axis = axis
        self._texts = dict(zip(ticks.tolist(), texts))
        self._shown = self._texts
        axis.set_ticks(ticks)
        axis.set_major_formatter(self.label)
        axis.set_minor_formatter(NullFormatter())
        fit_now_and_on_resize(ax, self.fit)

    def label(self, tick: float, _position: float) -> str:
        return self._shown.get(tick, f"{tick:.3g}")

    def fit(self) -> None:
        ax = self._ax
        type_size = float(self._axis.get_major_ticks(1)[0].label1.get_fontsize())
        points_per_pixel = size_in_points(ax)[0] / ax.bbox.width
        self._shown = dict.fromkeys(self._texts, "")
        taken_until = -np.inf
        for tick in sorted(self._texts, reverse=bool(ax.xaxis_inverted())):
            middle = ax.transData.transform((tick, 1))[0] * points_per_pixel
            reach = (style.text_size(self._texts[tick])[0] + _SPACE) * type_size / 2
            if middle - reach >= taken_until:
                self._shown[tick] = self._texts[tick]
                taken_until = middle + reach
