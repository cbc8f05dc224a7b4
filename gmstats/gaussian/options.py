"""The keywords of `fit_glasso` and `screen`: their types, and the records that carry them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from gmstats.core.options import NetworkOptions
from gmstats.support.arrays import Seed

Correlation: TypeAlias = Literal[
    "pearson", "spearman", "rank", "kendall", "nonparanormal", "polychoric"
]
Missing: TypeAlias = Literal["drop", "raise", "pairwise", "impute"]
Solver: TypeAlias = Literal["auto", "bcd", "sice", "proximal", "sparse"]
Ordinal: TypeAlias = Sequence[Hashable] | Hashable | None

CORRELATIONS: tuple[str, ...] = get_args(Correlation)
MISSING_RULES: tuple[str, ...] = get_args(Missing)
SOLVERS: tuple[str, ...] = get_args(Solver)


class GlassoOptions(NetworkOptions, total=False):
    """The keywords of `fit_glasso`, for its overloads."""

    cov: Any
    n: float | None
    standardize: bool
    penalize_diagonal: bool
    tau: float
    correlation: Correlation
    ordinal: Ordinal
    adjust: str | None
    solver: Solver
    screen: bool
    missing: Missing
    n_imputations: int
    seed: Seed


@dataclass(frozen=True)
class Source:
    """The arguments that say what matrix is to be fitted, as the caller gave them."""

    data: Any = None
    cov: Any = None
    n: float | None = None
    standardize: bool = True
    correlation: str = "pearson"
    ordinal: Ordinal = None
    adjust: str | None = None
    weights: Any = None
    missing: str = "drop"
    n_imputations: int = 10
    seed: Seed = None


@dataclass(frozen=True)
class Method:
    """The checked arguments that say how a matrix is to be fitted."""

    penalize_diagonal: bool = False
    tau: float = 0.0
    solver: str = "auto"
    screens: bool = True
