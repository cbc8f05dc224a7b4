"""What every criterion reports about the models of a path."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gmstats.support.arrays import Array


class EdgeFrequencies(NamedTuple):
    """The share of subsamples that have each edge, for the edges that any of them has."""

    keys: Array  # as in `Model._weights`
    shares: Array


@dataclass(frozen=True)
class Scores:
    """A criterion's verdict on the first models of a path, or on all of them."""

    columns: dict[str, Array]  # for the selection's table
    converged: Array  # whether all the further fits behind each score did
    notes: list[str] = field(default_factory=list)
    frequencies: list[EdgeFrequencies] = field(default_factory=list)  # only from StARS
