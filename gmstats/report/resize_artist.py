"""The artist behind `resizing`. It is apart because its base class needs matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from gmstats.support.arrays import Array

_NOTICEABLE_CHANGE = 0.01  # as a share of the width or the height
# Smaller tick labels leave larger axes, which allow larger labels. This settles in a few rounds.
_MOST_LAYOUTS = 3


@dataclass
class Fitting:
    """Something that depends on the size of one pair of axes."""

    ax: Axes
    fit: Callable[[], None]
    measure: Callable[[Axes], Array]
    moves_margins: bool

    def __post_init__(self) -> None:
        self._size = self.measure(self.ax)
        # Clearing the axes removes this marker with the plot, and then there is nothing to fit.
        self._marker = self.ax.add_artist(Artist())
        self._marker.set(visible=False, in_layout=False)

    def is_drawn(self) -> bool:
        return self.ax.figure is not None and self._marker in self.ax.artists

    def refresh(self) -> bool:
        """Fit again if the size has changed, and say whether it has."""
        size = self.measure(self.ax)
        if np.allclose(size, self._size, rtol=_NOTICEABLE_CHANGE):
            return False
        self._size = size
        self.fit()
        return True


class Refitter(Artist):
    """An artist that shows nothing, and is drawn after the layout engine but before any axes."""

    def __init__(self, figure: Figure) -> None:
        super().__init__()
        self.set(zorder=-np.inf, in_layout=False)
        self.fittings: list[Fitting] = []
        self._whole = figure
        figure.add_artist(self)

    @classmethod
    def of(cls, figure: Figure) -> "Refitter":
        """Return the figure's one refitter."""
        return next((each for each in figure.artists if isinstance(each, cls)), None) or cls(figure)

    def draw(self, renderer: RendererBase) -> None:
        self.fittings = [each for each in self.fittings if each.is_drawn()]
        engine = self._whole.get_layout_engine()
        for _ in range(_MOST_LAYOUTS):
            changes = [each.refresh() for each in self.fittings if each.moves_margins]
            if engine is None or not any(changes):
                break
            engine.execute(self._whole)
        for each in self.fittings:
            if not each.moves_margins:
                each.refresh()
