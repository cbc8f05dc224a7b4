"""The lambdas of a fit, and the solves at each in turn."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from gmstats.core.model import Model
from gmstats.core.problem import Problem
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, OutOfReach, listing, quote
from gmstats.support.parallel import serial_blas
from gmstats.support.progress import track

_EDGES_A_NODE = 50  # denser networks cost most of a path's time, and are rarely chosen
_LARGEST_LAMBDA = 1e250  # its products with penalty weights must stay finite


@dataclass(frozen=True)
class Grid:
    """The lambdas that were given, or how to make them from any sample."""

    given: Array | None
    n_lambdas: int = 100
    min_ratio: float | None = None
    max_edges: int | None = None
    is_single: bool = False  # one number was given, so the result is a model and not a path

    @classmethod
    def read(cls, lambdas: Any, n_lambdas: Any, min_ratio: Any, max_edges: Any = None) -> Self:
        """Check the arguments of a public fit."""
        if min_ratio is not None:
            min_ratio = arguments.number("lambda_min_ratio", min_ratio, 0, 1, strict=True)
        if max_edges is not None:
            max_edges = arguments.whole("max_edges", max_edges, low=0)
        given = None if lambdas is None else read_lambdas(lambdas)
        n_lambdas = arguments.whole("n_lambdas", n_lambdas, high=limits.LAMBDAS)
        is_single = lambdas is not None and np.ndim(lambdas) == 0
        return cls(
            given=given,
            n_lambdas=n_lambdas,
            min_ratio=min_ratio,
            max_edges=max_edges,
            is_single=is_single,
        )

    def for_network(self, n_nodes: int) -> Self:
        """Return the grid with the default limit on the edges of an automatic path."""
        is_default = self.given is None and self.max_edges is None
        return replace(self, max_edges=_EDGES_A_NODE * n_nodes) if is_default else self

    def lambdas(self, problem: Problem) -> Array:
        """Return the lambdas for this problem, from the largest down."""
        if self.given is not None:
            return self.given
        with serial_blas:
            largest, ratio = problem.lambda_range()
        # With nothing to penalise any lambda gives the same fit.
        return (largest or 1.0) * (self.min_ratio or ratio) ** np.linspace(0, 1, self.n_lambdas)


def read_lambdas(lambdas: Any) -> Array:
    """Return the distinct lambdas from the largest down."""
    try:
        values = np.atleast_1d(np.asarray(lambdas))
    except ValueError:
        values = np.array([])
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not len(values):
        raise InputError(
            f"lambdas must be a number, a non-empty list of numbers or None, not {quote(lambdas)}."
        )
    bad = values[~((values >= 0) & (values <= _LARGEST_LAMBDA))]
    if len(bad):
        raise InputError(f"A lambda must be finite and not negative, unlike {listing(bad, 2)}.")
    limits.require_at_most(len(values), limits.LAMBDAS, "lambdas", "Use a coarser grid.")
    return np.unique(values.astype(float))[::-1].copy()


def solve_path(
    problem: Problem,
    lambdas: Array,
    *,
    max_edges: int | None = None,
    start: Any = None,
    progress: bool | None = False,
) -> tuple[list[Model], str | None]:
    """Return the models at the falling lambdas, and why they end early if they do."""
    models: list[Model] = []
    solved = problem.solve(lambdas, start)
    with serial_blas:
        try:
            costs = partial(problem.relative_costs, lambdas)
            for model in track(solved, len(lambdas), "lambdas", progress, costs):
                models.append(model)
                size = model._fit.size
                if max_edges is not None and size > max_edges and len(models) < len(lambdas):
                    return models, (
                        f"Stopped at lambda {model.lambda_:.4g}, whose {size:,} edges are past "
                        f"max_edges={max_edges:,}. Raise max_edges to go on."
                    )
        except OutOfReach as error:
            if not models:
                raise
            return models, f"Stopped before lambda {lambdas[len(models)]:.4g}. {error}"
        except MemoryError:  # the guards only estimate, and other programs may take memory too
            if not models:
                raise
            return models, (
                f"Stopped before lambda {lambdas[len(models)]:.4g}, where memory ran out. Free "
                "some, or keep to the larger lambdas."
            )
    return models, None
