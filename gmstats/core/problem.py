"""What each family offers to paths, selection and resampling, which are written once over it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from gmstats.inputs.rows import Rows
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError


@dataclass(frozen=True)
class Control:
    """How accurately to solve, on how many cores, and whether to show progress."""

    tol: float = 1e-6
    max_iter: int | None = None
    n_jobs: int | None = None
    progress: bool | None = None

    @classmethod
    def read(cls, tol: Any, max_iter: Any, n_jobs: Any, progress: Any) -> Self:
        """Check the arguments of a public call."""
        if n_jobs is not None and arguments.whole("n_jobs", n_jobs, low=-1024) == 0:
            raise InputError("n_jobs cannot be 0. Use 1 for no parallel work, or -1 for all cores.")
        return cls(
            tol=arguments.number("tol", tol, strict=True),
            max_iter=None if max_iter is None else arguments.whole("max_iter", max_iter),
            n_jobs=None if n_jobs is None else int(n_jobs),
            progress=None if progress is None else arguments.flag("progress", progress),
        )


class Batch(NamedTuple):
    """Converged fits at a run of lambdas. Making a model costs more than a small fit does."""

    sizes: Array
    log_likelihoods: Array
    model: Callable[[int], Any]


class Problem(ABC):
    """Checked data together with every option of a fit but lambda. It never warns."""

    control: Control

    @property
    @abstractmethod
    def rows(self) -> Rows | None:
        """The independent units and their counts; None when only a matrix was given."""

    @property
    @abstractmethod
    def is_small(self) -> bool:
        """Whether a fit spends more of its time in Python than in kernels."""

    @abstractmethod
    def lambda_range(self) -> tuple[float, float]:
        """Return an automatic grid's first lambda, and the default ratio of its last to that."""

    @abstractmethod
    def solve(self, lambdas: Array, start: Any = None) -> Iterator[Any]:
        """Yield a model for each of the falling lambdas, warm-started from a model's `_values`."""

    @abstractmethod
    def take(self, counts: Array) -> Problem:
        """Return the same problem, prepared afresh from this many copies of each unit."""

    @abstractmethod
    def score(self, models: Sequence[Any], counts: Array) -> Array:
        """Return each model's summed log-likelihood on this many copies of each unit."""

    def solve_at_once(self, lambdas: Array) -> Batch | None:
        """Fit the first of the falling lambdas together, if that is quicker than `solve`."""
        return None

    def relative_costs(self, lambdas: Array) -> Array | None:
        """Predict each lambda's share of the time, for the progress bar; None if all are alike."""
        return None

    def vary(self, name: str, value: Any) -> Problem:
        """Return the same problem with another `tau` or `latent`."""
        family = "Gaussian networks" if name == "tau" else "conditional random fields"
        raise InputError(f"{name}s= applies only to {family}.")

    def for_folds(self, n_folds: int) -> Problem:
        """Return the problem with units that can be dealt into this many folds."""
        return self

    def for_tuning(self) -> Problem:
        """Return the problem with all that a fold must share, for a lambda to mean the same."""
        return self

    def strata(self) -> Array | None:
        """Return a class for each unit, for splitters that stratify; None if units have none."""
        return None

    def constant_names(self) -> list[Any]:
        """Return the columns that do not vary."""
        return []

    def absent_labels(self) -> list[Any]:
        """Return the labels or levels that no row has."""
        return []

    def log_units(self, names: list[Any]) -> float:
        """Return what the scales of these columns add to the loss of a row."""
        return 0.0


def require_data(problem: Problem | None, request: str, *, matrix_will_do: bool = False) -> Problem:
    """Return the problem, or refuse a request that needs data which the result does not hold."""
    if problem is None:
        raise InputError(
            f"{request} needs the training data, which a loaded or hand-built result does not "
            "hold. Fit again from the data."
        )
    if problem.rows is None and not matrix_will_do:
        raise InputError(
            f"{request} needs the rows of the data, and only a matrix was given as cov=. "
            "Fit from the data instead."
        )
    return problem
