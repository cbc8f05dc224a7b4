"""The look that all plots share. matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.legend import Legend
    from matplotlib.typing import ColorType

# These are Okabe and Ito's colours, which stay distinct under the common deficiencies of colour
# vision. A grey stands in for their black, which would vanish on a dark background.
POSITIVE = "#0072B2"
NEGATIVE = "#D55E00"
PALETTE = [POSITIVE, NEGATIVE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#8C7A00"]
UNSIGNED = "#808080"
MARKERS = "os^Dv<P>"
MUTED, INK = "#BBBBBB", "#222222"

POINTS_PER_INCH = 72
LEGEND_SIZE = 8.5  # in points, as all sizes of type are
MOST_TICK_LABELS = 70  # more names than this cannot be read along one side of a page
_MOST_LARGE_TICK_LABELS = 30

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
    from matplotlib import rcParams
    from matplotlib.colors import to_hex, to_rgba

    layers: list[Any] = [ax] if ax.axison else []
    layers += [ax.figure, ax.figure.figure]  # the two differ for axes in a subfigure
    for layer in layers:
        if to_rgba(layer.get_facecolor())[3] > 0:
            return to_hex(layer.get_facecolor())
    # A transparent figure is meant for a page on which the style's own text can be read.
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
    """Lighten a colour of the palette for text on a dark background."""
    return blend(colour, _LIGHT_INK, share=0.35) if _is_dark(paper(ax)) else colour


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
    return ax


def label_ticks(
    axis: Axis, names: Iterable[Hashable], most: int = MOST_TICK_LABELS, **style: Any
) -> None:
    """Set one tick for each name, or none if there are too many. Names are never mathematics."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        axis.set_ticks([])
        return
    size = 9 if len(texts) <= _MOST_LARGE_TICK_LABELS else 6.5
    axis.set_ticks(range(len(texts)), texts, parse_math=False, fontsize=size, **style)


def legend(ax: Axes, handles: Sequence[Artist], labels: Iterable[Hashable], **style: Any) -> Legend:
    """Add a legend whose labels are shown exactly as they are written."""
    style = {"frameon": False, "fontsize": LEGEND_SIZE, "labelcolor": ink(ax)} | style
    box = ax.legend(handles, [" "] * len(handles), **style)
    # The labels are set afterwards, since matplotlib hides one that starts with an underscore.
    for text, label in zip(box.get_texts(), labels):
        text.set(text=str(label), parse_math=False)
    return box


def rows_height(n_rows: int) -> float:
    """Return the inches of a plot with one labelled row for each item."""
    return min(11.0, max(3.0, 1.3 + 0.2 * n_rows))


def matrix(ax: Axes | None, values: Any, rows: Any, columns: Any, legend_title: str) -> Axes:
    """A signed matrix on a scale centred at zero; infinite cells are grey."""
    from matplotlib.colors import LinearSegmentedColormap

    margin = 0.07 * max((len(str(name)) for name in rows), default=0) * (len(rows) <= 70)
    width = min(7.0, 2.2 + 0.28 * len(columns))
    height = min(9.0, 1.8 + 0.26 * len(rows)) + margin / 2
    ax = axes(ax, width + margin + 1, height, "compressed")  # or square cells push the key off
    cells = np.ma.masked_invalid(values)
    limit = float(np.abs(cells.filled(0)).max(initial=0)) or 1.0
    colours = LinearSegmentedColormap.from_list("signed", [NEGATIVE, "white", POSITIVE], N=255)
    image = ax.imshow(
        cells,
        colours.with_extremes(bad=MUTED),
        vmin=-limit,
        vmax=limit,
        aspect="equal" if len(rows) == len(columns) else "auto",
    )
    ax.spines[:].set(visible=True, color=MUTED)
    label_ticks(ax.xaxis, columns, rotation=45, ha="right", rotation_mode="anchor")
    label_ticks(ax.yaxis, rows)
    ax.figure.colorbar(image, ax=ax, label=legend_title, shrink=0.7)
    return ax
