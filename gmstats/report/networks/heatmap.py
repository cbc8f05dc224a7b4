"""A network as the image of its matrix of weights, in blocks by group."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage

from gmstats.report import matrices, style
from gmstats.report.networks.tables import Panel, Scene
from gmstats.report.resizing import fit_now_and_on_resize, size_in_points
from gmstats.support.arrays import Array

_MOST_BORDERS = 50  # more lines than this between groups would hide the cells
_TYPE_SIZES = (style.LEGEND_SIZE, 7.5, 6.5)
_MOST_LINES = 3
_UPRIGHT_CHARACTERS = 16  # in a line of a name that is turned upright


def heatmap(scene: Scene, ax: Axes | None) -> Axes:
    """Draw one network with its key."""
    names = scene.nodes["label"].tolist()
    ax = matrices.axes(ax, names, names)
    matrices.key([draw(ax, scene, scene.panels[0])], key_title(scene))
    return ax


def key_title(scene: Scene) -> str:
    title = scene.weight_name
    if not all(panel.edges["signed"].all() for panel in scene.panels):
        title += " (grey: no sign)"
    if scene.minimum:
        title += f", if at least {scene.minimum:g}"
    return title


def draw(ax: Axes, scene: Scene, panel: Panel) -> AxesImage:
    order = np.argsort(scene.nodes["group"].to_numpy(), kind="stable")
    names = scene.nodes["label"].iloc[order].tolist()
    edges = scene.shown_edges(panel)
    sources, targets = np.argsort(order)[edges[["source", "target"]].to_numpy().T]
    weights = edges["weight"].to_numpy()
    is_signed = edges["signed"].to_numpy()

    def symmetric(values: Array) -> Array:
        cells = np.zeros((len(order), len(order)))
        cells[sources, targets] = values
        cells[targets, sources] = values
        return cells

    image = matrices.image(ax, symmetric(weights * is_signed), names, names, scene.maximum)
    if not is_signed.all():
        greys = LinearSegmentedColormap.from_list("unsigned", [style.paper(ax), style.UNSIGNED])
        unsigned = np.ma.masked_equal(symmetric(weights * ~is_signed), 0)
        ax.imshow(unsigned, cmap=greys, vmin=0, vmax=scene.maximum)
    if not any(names):
        ax.set(xticks=[], yticks=[])
    if scene.group_labels:
        _GroupNames(ax, scene.nodes["group"].to_numpy()[order], scene.group_labels)
    return image


class _GroupNames:
    """The name of each block above it: level if all fit so, else upright."""

    def __init__(self, ax: Axes, groups: Array, labels: list[str]) -> None:
        codes, starts, sizes = np.unique(groups, return_index=True, return_counts=True)
        if len(codes) <= _MOST_BORDERS:
            for border in starts[1:] - 0.5:
                ax.axhline(border, color=style.ink(ax), linewidth=0.6)
                ax.axvline(border, color=style.ink(ax), linewidth=0.6)
        is_named = codes >= 0
        self._ax = ax
        self._n_columns = len(groups)
        self._names = [labels[code] for code in codes[is_named]]
        self._middles = (starts + (sizes - 1) / 2)[is_named]
        self._sizes = sizes[is_named]
        self._above = ax.secondary_xaxis("top")
        self._above.tick_params(length=0, labelcolor=style.ink_on(style.page(ax)))
        self._above.spines["top"].set_visible(False)
        fit_now_and_on_resize(ax, self.fit, moves_margins=True)

    def fit(self) -> None:
        column_width = size_in_points(self._ax)[0] / self._n_columns
        for type_size in _TYPE_SIZES:
            widths = self._sizes * column_width / type_size
            texts = [_level_text(name, width) for name, width in zip(self._names, widths)]
            if all(texts):
                self._write(self._middles, texts, type_size, rotation=0)
                return
        self._write_upright(column_width, _TYPE_SIZES[-1])

    def _write_upright(self, column_width: float, type_size: float) -> None:
        """Name the largest groups first, and pass over one whose name would cover another."""
        texts = [
            textwrap.fill(name, _UPRIGHT_CHARACTERS, break_long_words=False) for name in self._names
        ]
        reaches = np.array([style.text_size(text)[1] for text in texts]) * type_size / 2
        middles = self._middles * column_width
        kept: list[int] = []
        for group in np.argsort(-self._sizes, kind="stable"):
            if (np.abs(middles[kept] - middles[group]) >= reaches[kept] + reaches[group]).all():
                kept.append(group)
        kept.sort()
        self._write(self._middles[kept], [texts[group] for group in kept], type_size, rotation=90)

    def _write(self, middles: Array, texts: list[str], type_size: float, rotation: int) -> None:
        self._above.set_ticks(middles, texts, parse_math=False, size=type_size, rotation=rotation)


def _level_text(name: str, width: float) -> str:
    """Break a name between words to fit this many sizes of type, or return nothing."""
    for n_characters in range(len(name), 0, -1):
        lines = textwrap.wrap(name, n_characters, break_long_words=False)
        if len(lines) > _MOST_LINES:
            break
        if style.text_size("\n".join(lines))[0] + 0.3 <= width:
            return "\n".join(lines)
    return ""
