"""How a selected model was chosen, in a form that a resample can repeat."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from gmstats.support.arrays import Array

if TYPE_CHECKING:
    from gmstats.core.model import Model
    from gmstats.core.problem import Problem


class Recipe(ABC):
    """The grid and the criterion of a call of `select`."""

    @abstractmethod
    def repeat(self, problem: Problem, counts: Array, drawn: Array, seed: int) -> Model:
        """Fit and select again, on a problem that was drawn from units with these counts."""
