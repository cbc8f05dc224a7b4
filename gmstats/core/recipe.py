"""How a model was reached from its problem, in a form that a resample can repeat."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple, Self

if TYPE_CHECKING:
    from gmstats.core.model import Model
    from gmstats.core.problem import Problem
    from gmstats.resampling.draws import Pieces


class Repeated(NamedTuple):
    """What a recipe gives on a resample."""

    model: Model
    converged: bool  # whether every fit on the way did, and not only the model itself


class Recipe(ABC):
    """The steps from a problem to one model: a lambda or a selection, and perhaps a refit."""

    @property
    @abstractmethod
    def description(self) -> str:
        """How a resample gets its lambda, for summaries."""

    @abstractmethod
    def repeat(self, problem: Problem, drawn: Pieces, seed: int) -> Repeated:
        """Take the same steps on a problem that was taken with the counts of this draw."""

    @abstractmethod
    def settings(self) -> dict[str, object]:
        """Return what defines the steps, by the names that users give it."""

    def pooled(self, other: Self) -> Self:
        """Return the recipe for this one's units followed by those of one with equal settings."""
        return self
