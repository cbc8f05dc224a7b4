"""What the result of a resampling keeps of its model's metadata."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.checks import checked, checked_names, checked_texts, expect
from gmstats.network.groups import GroupsLike, read_groups
from gmstats.network.measures.centrality import read_measures
from gmstats.network.metadata import NetworkMetadata
from gmstats.support.arrays import Array


class Measures(NamedTuple):
    """The checked arguments `measures` and `groups`."""

    names: list[str]
    groups: Array | None


@dataclass(frozen=True)
class Variables:
    """The nodes of a network, and the words for its family and its weights."""

    names: pd.Index
    non_constant: Array
    title: str
    weight_name: str

    @classmethod
    def of(cls, metadata: NetworkMetadata) -> Self:
        return cls(metadata.names, metadata.non_constant, metadata.title, metadata.weight_name)

    def read_measures(
        self, measures: str | Iterable[str] | None, groups: GroupsLike | None
    ) -> Measures:
        """Check the arguments that ask for centralities, as `Network.centrality` does."""
        names = read_measures(measures, has_groups=groups is not None)
        return Measures(names, None if groups is None else read_groups(groups, self.names).codes)

    def state(self) -> dict[str, Any]:
        """Return what is saved. Its keys are part of the file format."""
        return {
            "names": self.names.tolist(),
            "non_constant": self.non_constant,
            "title": self.title,
            "weight_name": self.weight_name,
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        """Check a saved state and rebuild from it."""
        names = checked_names(state["names"])
        non_constant = checked(state["non_constant"], "i", None, below=len(names))
        expect(len(names) > 1 and (np.diff(non_constant) > 0).all(), "the variables")
        title, weight_name = checked_texts([state["title"], state["weight_name"]])
        return cls(names, non_constant, title, weight_name)
