"""Unpenalised fits on a given graph, and the recipes of networks that were not selected."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, TypeVar, cast

import numpy as np

from gmstats.core.convergence import warn_about_fits
from gmstats.core.grid import solve_path
from gmstats.core.problem import Problem, require_data
from gmstats.core.recipe import Recipe, Repeated
from gmstats.network.problem import NetworkProblem
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, OutOfReach, plural

if TYPE_CHECKING:
    from gmstats.network.model import Network
    from gmstats.resampling.draws import Pieces

NetworkType = TypeVar("NetworkType", bound="Network")


@dataclass(frozen=True)
class FixedLambda(Recipe):
    """One solve at a lambda, which is NaN for a fit that chooses its lambdas, as eLasso does."""

    lambda_: float

    @property
    def description(self) -> str:
        return "chosen anew in each" if np.isnan(self.lambda_) else "fixed"

    def repeat(self, problem: Problem, drawn: Pieces, seed: int) -> Repeated:
        (model,), _ = solve_path(problem, np.array([self.lambda_]))
        return Repeated(model, model.converged)

    def settings(self) -> dict[str, object]:
        return {"selection": None, "lambda": None if np.isnan(self.lambda_) else self.lambda_}


@dataclass(frozen=True)
class Refitted(Recipe):
    """Another recipe finds the graph, which is then fitted without the penalty."""

    graph_recipe: Recipe

    @property
    def description(self) -> str:
        return f"{self.graph_recipe.description}, then refitted without the penalty"

    def repeat(self, problem: Problem, drawn: Pieces, seed: int) -> Repeated:
        found = self.graph_recipe.repeat(problem, drawn, seed)
        model = fit_same_graph(network_problem(problem), cast("Network", found.model))
        return Repeated(model, found.converged and model.converged)

    def settings(self) -> dict[str, object]:
        return self.graph_recipe.settings() | {"refit() afterwards": True}

    def pooled(self, other: Self) -> Self:
        return replace(self, graph_recipe=self.graph_recipe.pooled(other.graph_recipe))


def recipe_of(model: Network) -> Recipe:
    """Return the steps that led from the model's problem to the model."""
    return model._recipe or FixedLambda(model.lambda_)


def network_problem(problem: Problem) -> NetworkProblem:
    """Return the problem if its family can refit and pool, and refuse it otherwise."""
    if not isinstance(problem, NetworkProblem):
        raise InputError("Only a network can be refitted on its graph, or compared with another.")
    return problem


def fit_graph(
    problem: NetworkProblem, sources: Array, targets: Array, start: NetworkType
) -> NetworkType:
    """Return the unpenalised fit on these edges, from a model of the same problem as a start."""
    (model,), _ = solve_path(problem.on_graph(sources, targets), np.zeros(1), start=start._values)
    # A resample finds its graph afresh, so the model keeps the problem that allows any.
    return cast(NetworkType, model._with(_problem=problem))


def fit_same_graph(problem: NetworkProblem, model: NetworkType) -> NetworkType:
    """Return the unpenalised fit on a model's graph, or refuse if there is none."""
    sources, targets, _ = model._edge_arrays()
    try:
        return fit_graph(problem, sources, targets, start=model)
    except OutOfReach as error:
        raise OutOfReach(
            f"The graph of {plural(len(sources), 'edge')} has no unpenalised fit. Refit a sparser "
            f"one, from a larger lambda. The solver said: {error}"
        ) from None


def refit_model(model: NetworkType) -> NetworkType:
    """Do the work of `Network.refit`, with its warnings."""
    problem = network_problem(require_data(model._problem, "refit", matrix_will_do=True))
    refit = fit_same_graph(problem, model)
    warn_about_fits([refit], problem.control.tol)
    return refit._with(_recipe=Refitted(recipe_of(model)))
