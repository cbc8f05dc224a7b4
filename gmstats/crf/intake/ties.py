"""The user's `graph=`: which responses are tied, in pairs or in larger factors."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.inputs.labels import positions_of
from gmstats.inputs.penalty import read_edges
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote, unknown


class Ties(NamedTuple):
    """The positions of a tie's responses rise, and a factor comes before any larger one."""

    edges: Array | None  # None asks for a Chow-Liu tree
    factors: tuple[tuple[int, ...], ...] = ()


def read_ties(graph: Any, responses: list[str]) -> Ties:
    if isinstance(graph, str):
        if graph not in ("full", "tree"):
            raise unknown("graph", graph, ["full", "tree"])
        every_pair = combinations(range(len(responses)), 2)
        return Ties(np.array(list(every_pair)) if graph == "full" else None)
    names = pd.Index(responses)
    factors = set()
    # A table of edges or a networkx graph holds only pairs.
    if (
        isinstance(graph, Iterable)
        and not hasattr(graph, "columns")
        and not hasattr(graph, "nodes")
    ):
        ties = list(graph)
        factors = {_read_factor(tie, names) for tie in ties if _is_factor(tie)}
        graph = [tie for tie in ties if not _is_factor(tie)]
    return Ties(
        edges=read_edges(graph, names, "graph", "response"),
        factors=tuple(sorted(factors, key=lambda factor: (len(factor), factor))),
    )


def _is_factor(tie: Any) -> bool:
    return isinstance(tie, tuple | list | np.ndarray | set | frozenset) and len(tie) > 2


def _read_factor(tie: Any, names: pd.Index) -> tuple[int, ...]:
    positions = positions_of(tie, names, "response in graph:").tolist()
    if len(set(positions)) < len(positions):
        raise InputError(f"The factor {quote(tie)} in graph names a response twice.")
    return tuple(sorted(positions))
