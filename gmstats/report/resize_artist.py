"""The artist behind `resizing`. It is apart because a subclass must import matplotlib."""

from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase

from gmstats.support.arrays import Array

_NOTICEABLE_CHANGE = 0.01  # as a share of the width or the height


class Refit(Artist):
    """An artist that shows nothing, and is drawn after the layout engine but before any axes."""

    def __init__(self, ax: Axes, fit: Callable[[], None], measure: Callable[[Axes], Array]) -> None:
        super().__init__()
        self.set(zorder=-np.inf, in_layout=False)
        self._ax = ax
        self._fit = fit
        self._measure = measure
        self._size = measure(ax)
        # Clearing the axes removes this marker with the plot, and then there is nothing to fit.
        self._marker = ax.add_artist(Artist())
        self._marker.set(visible=False, in_layout=False)

    def draw(self, renderer: RendererBase) -> None:
        if self._marker not in self._ax.artists or self._ax not in self._ax.figure.axes:
            return
        size = self._measure(self._ax)
        if not np.allclose(size, self._size, rtol=_NOTICEABLE_CHANGE):
            self._size = size
            self._fit()
