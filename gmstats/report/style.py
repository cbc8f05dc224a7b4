"""The look that all plots share. matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gmstats.report.resizing import fit_now_and_on_resize, size_in_points, slot_width

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axes._secondary_axes import SecondaryAxis
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties
    from matplotlib.legend import Legend
    from matplotlib.typing import ColorType

# These are Okabe and Ito's colours, which stay distinct under the common deficiencies of colour
# vision. A grey stands in for their black, which would vanish on a dark background.
POSITIVE = "#0072B2"
NEGATIVE = "#D55E00"
PALETTE = [POSITIVE, NEGATIVE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#8C7A00"]
UNSIGNED = "#808080"
MARKERS = "os^Dv<P>"

LEGEND_SIZE = 8.5  # in points, as all sizes of type are
SMALLEST_TYPE = 5.5  # journals ask for at least 5 to 6
LINE_HEIGHT = 1.2  # in multiples of the size of type
INCHES_PER_CHARACTER = 0.065  # of a tick label, on average
MOST_TICK_LABELS = 70  # more names than this cannot be read along one side of a page
_LARGEST_TICK_LABEL = 9
_LEAST_LEADING = 1.05  # the distance between two tick labels, in multiples of their size
# Long names get smaller type, rather than more than this share of the plot's width.
_LABEL_SHARE = 0.45
_LABEL_SHARE_BESIDE_SQUARE = 0.27
_HINTING = 1.06  # on a screen, letters are widened to whole pixels

_DARK_INK = "#222222"
_LIGHT_INK = "#F2F2F2"
# Below this luma, light text has more contrast with a colour than dark text has.
_DARK_LUMA = 0.47


def _is_dark(colour: ColorType) -> bool:
    from matplotlib.colors import to_rgb

    red, green, blue = to_rgb(colour)
    return 0.299 * red + 0.587 * green + 0.114 * blue < _DARK_LUMA  # ITU-R BT.601


def ink_on(colour: ColorType) -> str:
    """Return a colour of text that can be read on this one."""
    return _LIGHT_INK if _is_dark(colour) else _DARK_INK


def paper(ax: Axes) -> str:
    """Return the colour that shows behind whatever is drawn on these axes."""
    from matplotlib.colors import to_hex, to_rgba

    is_painted = ax.axison and to_rgba(ax.get_facecolor())[3] > 0
    return to_hex(ax.get_facecolor()) if is_painted else page(ax)


def page(ax: Axes | SecondaryAxis) -> str:
    """Return the colour that shows around these axes."""
    from matplotlib import rcParams
    from matplotlib.colors import to_hex, to_rgba

    figures: list[Any] = [ax.figure, ax.figure.figure]  # the two differ for axes in a subfigure
    for figure in figures:
        if to_rgba(figure.get_facecolor())[3] > 0:
            return to_hex(figure.get_facecolor())
    # A transparent figure is meant for a page on which the style's text can be read.
    return "#ffffff" if _is_dark(rcParams["text.color"]) else "#000000"


def ink(ax: Axes) -> str:
    """Return the colour of text and of thin lines."""
    return ink_on(paper(ax))


def muted(ax: Axes) -> str:
    """Return the colour of what stays in the background, such as a band or a minor line."""
    return blend(paper(ax), ink(ax), share=0.31)


def faint(ax: Axes) -> str:
    """Return the colour of grid lines."""
    return blend(paper(ax), ink(ax), share=0.1)


def legible(ax: Axes, colour: str) -> str:
    """Lighten a colour of the palette for use on a dark background."""
    return blend(colour, _LIGHT_INK, share=0.35) if _is_dark(paper(ax)) else colour


def series_colour(ax: Axes, position: int) -> str:
    """Return the colour of one of several lines."""
    return legible(ax, PALETTE[position % len(PALETTE)])


def series_marker(position: int) -> str:
    """Return the marker of one of several lines. It differs between two that share a colour."""
    lap, rest = divmod(position, len(PALETTE))
    return MARKERS[(rest + lap) % len(MARKERS)]


def blend(colour: ColorType, other: ColorType, share: float) -> str:
    """Mix a share of the other colour into the first."""
    from matplotlib.colors import to_hex, to_rgb

    red, green, blue = (1 - share) * np.array(to_rgb(colour)) + share * np.array(to_rgb(other))
    return to_hex((red, green, blue))


def axes(
    ax: Axes | None,
    width: float = 6.4,
    height: float = 4.2,
    layout: Literal["constrained", "compressed"] = "constrained",
) -> Axes:
    """Return the axes that were given, or those of a new figure of this many inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(width, height), layout=layout)
    ax.spines[["top", "right"]].set_visible(False)
    make_legible(ax)
    return ax


def make_legible(ax: Axes | SecondaryAxis) -> None:
    """Recolour the text around the axes if it is dark on a dark page, or light on a light one."""
    background = page(ax)
    if _is_dark(ax.xaxis.label.get_color()) == _is_dark(background):
        colour = ink_on(background)
        ax.tick_params(which="both", colors=colour)
        ax.spines[:].set_color(colour)
        for text in (ax.xaxis.label, ax.yaxis.label, ax.title):
            text.set_color(colour)


def text_size(text: str) -> tuple[float, float]:
    """Return the width and height of a text, in multiples of the size of type."""
    from matplotlib.font_manager import FontProperties

    font = FontProperties(size=LEGEND_SIZE)
    lines = text.split("\n")
    width = max(_line_width(line, font) for line in lines)
    return _HINTING * width / LEGEND_SIZE, LINE_HEIGHT * len(lines)


@lru_cache(maxsize=4096)
def _line_width(line: str, font: FontProperties) -> float:
    from matplotlib.textpath import text_to_path

    return text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] if line else 0.0


def label_ticks(
    axis: Axis, names: Iterable[Hashable], most: int = MOST_TICK_LABELS, **style: Any
) -> None:
    """Set one tick for each name, or none if there are too many. Names are never mathematics."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        axis.set_ticks([], [])
        return
    axis.set_ticks(range(len(texts)), texts, parse_math=False, **style)
    fit_now_and_on_resize(axis.axes, _TickLabelSize(axis, texts).fit, moves_margins=True)


class _TickLabelSize:
    """Makes tick labels as large as their spacing allows, until the user sets a size."""

    def __init__(self, axis: Axis, texts: list[str]) -> None:
        self._axis = axis
        self._longest = max([1.0] + [text_size(text)[0] for text in texts])
        self._size: float | None = None

    def fit(self) -> None:
        axis = self._axis
        if self._size not in (None, axis.get_major_ticks(1)[0].label1.get_fontsize()):
            return
        width, height = size_in_points(axis.axes)
        # Labels along the bottom are slanted at 45 degrees, which brings their lines closer.
        length = height if axis is axis.axes.yaxis else width / np.sqrt(2)
        spacing = length / (len(axis.get_majorticklocs()) + 1)
        is_square = axis.axes.get_aspect() != "auto"
        share = _LABEL_SHARE_BESIDE_SQUARE if is_square else _LABEL_SHARE
        by_length = max(share * slot_width(axis.axes) / self._longest, SMALLEST_TYPE)
        self._size = float(
            np.clip(spacing / _LEAST_LEADING, 1, min(by_length, _LARGEST_TICK_LABEL))
        )
        axis.set_tick_params(labelsize=self._size)


def legend(
    parent: Axes | Figure, handles: Sequence[Artist], labels: Iterable[Hashable], **style: Any
) -> Legend:
    """Add a legend whose labels are shown exactly as they are written."""
    from matplotlib.axes import Axes

    style = {"frameon": False, "fontsize": LEGEND_SIZE} | style
    if isinstance(parent, Axes):
        style.setdefault("labelcolor", ink(parent))
    box = parent.legend(handles, [" "] * len(handles), **style)
    # The labels are set afterwards, since matplotlib hides one that starts with an underscore.
    for text, label in zip(box.get_texts(), labels):
        text.set(text=str(label), parse_math=False)
    return box


def rows_height(n_rows: int) -> float:
    """Return the inches of a plot with one labelled row for each item."""
    return min(11.0, max(3.0, 1.3 + 0.2 * n_rows))
