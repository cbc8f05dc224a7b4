"""What a figure of networks is drawn from."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from gmstats.support.arrays import Array


class Panel(NamedTuple):
    """One network."""

    edges: pd.DataFrame  # `source` and `target` (rows of the nodes), `weight` and `signed`
    rings: Array  # a share for each node, or NaN


@dataclass(frozen=True, kw_only=True)
class Scene:
    """One or several networks, with all that their panels share.

    The `nodes` have a `label`, whether that `is_wanted` however crowded the figure is, a `group` (a
    position in `group_labels`, or -1), a `strength`, and for a diagram `x` and `y`.
    """

    nodes: pd.DataFrame
    panels: list[Panel]
    group_labels: list[str]
    group_colours: dict[int, str]  # only those that the user chose
    weight_name: str
    minimum: float  # weaker edges are hidden
    maximum: float  # the weight of the widest line
    n_isolates_hidden: int

    def shown_edges(self, panel: Panel) -> pd.DataFrame:
        """Return the edges to draw, the weakest first, so that the strongest lie on top."""
        shown = panel.edges[panel.edges["weight"].abs() >= self.minimum]
        return shown.sort_values("weight", key=abs, kind="stable")
