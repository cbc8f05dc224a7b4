"""The options of a fit that concern its weights and its solver, and not its data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.projection import Projection
from gmstats.crf.intake.restrictions import Constraint, Interval, WeightKey
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.solvers.minimise import Solver
from gmstats.crf.values import CRFValues
from gmstats.formula.design import Features
from gmstats.support.arrays import Array

# Returns a mask over all weights, in the user's order, of those that are to stay at zero.
ZeroRule: TypeAlias = Callable[[CRFMetadata, Features, Cases], Array]


class Start(NamedTuple):
    """The model that was given as `start=`, without its training data."""

    metadata: CRFMetadata
    values: CRFValues


@dataclass(frozen=True)
class TrainingOptions:
    penalize_intercept: bool = False
    bounds: Mapping[WeightKey, Interval] | None = None
    constraints: Sequence[Constraint] | None = None
    project: Projection | None = None
    solver: Solver = "auto"
    rank: int | None = None
    n_starts: int = 5
    seed: int = 0
    start: Start | None = None
    held_at_zero: ZeroRule | None = None  # if given, no other weight is fixed, even at lambda 0
    is_refit: bool = False  # on part of the data, where only the weights are wanted
