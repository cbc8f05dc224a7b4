"""The keywords that several fits share, as types, so that a checker catches a misspelt one.

Each family extends one of these for the overloads of its `fit_*` function.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypedDict

from gmstats.support.arrays import Array

Lambdas: TypeAlias = Sequence[float] | Array | None  # what asks for a path


class ControlOptions(TypedDict, total=False):
    weights: Any
    tol: float
    max_iter: int | None
    n_jobs: int | None
    progress: bool | None


class PathOptions(ControlOptions, total=False):
    n_lambdas: int
    lambda_min_ratio: float | None


class NetworkOptions(PathOptions, total=False):
    penalty_weights: Any
    graph: Any
    forbid: Any
    max_edges: int | None
