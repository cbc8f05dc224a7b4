"""The labels of a diagram: inside the nodes if they are short, else beside them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import getp
from matplotlib.axes import Axes
from matplotlib.text import Annotation

from gmstats.report import style
from gmstats.report.networks import label_sides
from gmstats.support.arrays import Array

_MOST_LABELS = 80  # a larger network names only its hubs, and the nodes that the user labelled
_LONGEST_INSIDE = 4  # characters
_LARGEST_INSIDE = 10.0
_SMALLEST_INSIDE = 4.5  # smaller than other type, since a label beside its node is more in the way
_LARGEST_BESIDE = 8.5
_LARGEST_AMONG_MANY = 7.0
_MANY = 30


class NodeLabels:
    """A text for each labelled node. Lengths are in points."""

    def __init__(self, ax: Axes, nodes: pd.DataFrame, fills: Array) -> None:
        self._ax = ax
        self._nodes = nodes
        # The names in files of fixed width come with long runs of spaces.
        self._texts = nodes["label"].str.replace(" +", " ", regex=True).str.strip().to_numpy(object)
        self._fills = fills
        is_labelled = self._texts != ""
        is_large = len(nodes) > _MOST_LABELS
        self._names_hubs = is_large and is_labelled.any() and not nodes["is_wanted"].any()
        if is_large:
            is_labelled &= nodes["is_wanted"].to_numpy()
        self._labelled = np.flatnonzero(is_labelled)
        self._artists: dict[int, Annotation] = {}
        self._last_set: dict[int, dict[str, Any]] = {}

    def fit_inside(self, radius: float) -> bool:
        """Put the labels inside nodes of this radius if they can be read there, and say if so."""
        texts = self._texts[self._labelled]
        is_small = len(self._nodes) <= _MOST_LABELS
        if not (is_small and len(texts) and max(map(len, texts)) <= _LONGEST_INSIDE):
            return False
        widest = max(style.text_size(text)[0] for text in texts)
        # The corners of the letters, which are about 0.75 high, touch the circle.
        type_size = min(2 * radius / np.hypot(widest, 0.75) * 0.95, _LARGEST_INSIDE)
        if type_size < _SMALLEST_INSIDE:
            return False
        colours = [style.ink_on(fill) for fill in self._fills[self._labelled]]
        for artist in self._show(self._labelled, list(texts), colours, type_size):
            artist.set(position=(0, 0), va="center_baseline", bbox=None)
        return True

    def margins(self, frame: Array) -> Array:
        """Return the space that labels beside the outermost nodes need, across and up."""
        if not len(self._labelled):
            return np.zeros(2)
        lengths = [len(text) for text in self._texts[self._labelled]]
        # A label above or below its node reaches half of its width to each side.
        half_width = 0.3 * np.mean(lengths) * self._largest()
        return np.minimum([half_width, style.LINE_HEIGHT * self._largest()], 0.1 * frame)

    def fit_beside(self, points: Array, radius: float, frame: Array) -> None:
        """Put the labels beside the nodes, which are at these points of a frame of this size."""
        nodes = self._labelled
        if self._names_hubs:
            nodes = label_sides.hubs(points, self._nodes["strength"].to_numpy(), frame)
        placement = label_sides.place(
            list(self._texts[nodes]), nodes, points, radius, frame, self._largest()
        )
        colours = [style.ink(self._ax)] * len(nodes)
        backing = {"boxstyle": "round,pad=0.1", "fc": style.paper(self._ax), "lw": 0, "alpha": 0.75}
        artists = self._show(nodes, placement.texts, colours, placement.type_size)
        for artist, offset in zip(artists, placement.offsets):
            artist.set(position=offset, va="center", bbox=backing)

    def _largest(self) -> float:
        return _LARGEST_BESIDE if len(self._nodes) <= _MANY else _LARGEST_AMONG_MANY

    def _show(
        self, nodes: Array, texts: list[str], colours: list[str], type_size: float
    ) -> list[Annotation]:
        """Label just these nodes. A text, colour or size that the user has set since is kept."""
        for node in self._artists.keys() - set(nodes):
            artist = self._artists.pop(node)
            if artist.axes is not None:
                artist.remove()
        for node, text, colour in zip(nodes, texts, colours):
            wanted = {"text": text, "color": colour, "fontsize": type_size}
            if node not in self._artists:
                self._artists[node] = self._new_text(node)
                self._artists[node].set(**wanted)
            else:
                artist = self._artists[node]
                for name, value in self._last_set[node].items():
                    if np.array_equal(getp(artist, name), value):
                        artist.set(**{name: wanted[name]})
            self._last_set[node] = wanted
        return [self._artists[node] for node in nodes]

    def _new_text(self, node: int) -> Annotation:
        return self._ax.annotate(
            self._texts[node],
            xy=(self._nodes["x"].iat[node], self._nodes["y"].iat[node]),
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            parse_math=False,
            in_layout=False,
            zorder=4,
        )
