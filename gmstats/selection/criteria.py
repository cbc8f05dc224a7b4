"""Information criteria, from what a path already knows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from gmstats.core.model import Model
from gmstats.network.model import Network
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

INFORMATION = ("aic", "bic", "ebic")
USUAL_GAMMA = 0.5  # Foygel and Drton's choice, and qgraph's default
_LEAST_CHANCE = 1e-300


def information(models: Sequence[Model], criterion: str, gamma: float = USUAL_GAMMA) -> Array:
    """Return the criterion of each of these fits to the same data, or NaN where it has none."""
    first = models[0]
    log_likelihoods = np.array([model._fit.log_likelihood + model._shrinkage for model in models])
    if first._metadata.is_ridge:
        log_likelihoods[[model.lambda_ > 0 for model in models]] = np.nan
    n_parameters = np.array([model._n_parameters for model in models])
    # EBIC pays for the search among graphs, in which an edge is one choice whatever its parameters.
    is_network = isinstance(first, Network)
    n_choices = np.array([model._fit.size for model in models]) if is_network else n_parameters
    cost = complexity(first, criterion, gamma, n_parameters=n_parameters, n_choices=n_choices)
    if criterion != "aic" and first._block_sizes is not None:
        of_one = complexity(first, criterion, gamma, n_parameters=1, n_choices=1)
        cost = np.array([_cost_of_blocks(model._block_sizes, float(of_one)) for model in models])
    return deviance(first, log_likelihoods) + cost


def _cost_of_blocks(sizes: Array | None, cost_of_one: float) -> float:
    """Charge each edge the deviance that chance reaches as seldom as it does `cost_of_one`.

    Charging log n for each of its parameters would hide all but the strongest edges between
    variables of several levels.
    """
    assert sizes is not None
    if cost_of_one <= 0:  # The weights sum to under 1, of which `select` warns.
        return cost_of_one * sizes.sum()
    chance = max(special.chdtrc(1, cost_of_one), _LEAST_CHANCE)
    distinct, n_edges = np.unique(sizes, return_counts=True)
    beyond_one = special.chdtri(distinct, chance) - special.chdtri(1, chance)
    return float(n_edges @ (cost_of_one + beyond_one))


def deviance(like: Model, log_likelihoods: Array) -> Array:
    """Return -2 times the log-likelihoods of fits that are of the same kind as this model."""
    if like._metadata.likelihood == "log_likelihood":
        return -2 * log_likelihoods
    # A pseudo-likelihood counts each edge twice, so half of it stands for the likelihood.
    return -log_likelihoods


def complexity(
    like: Model, criterion: str, gamma: float, *, n_parameters: Array | int, n_choices: Array | int
) -> Array:
    """Return what the criterion adds to the deviance of fits to the same data as this model."""
    if criterion == "aic":
        return np.multiply(2.0, n_parameters)
    cost = n_parameters * np.log(like._fit.n_obs)
    if criterion == "ebic":
        cost = cost + 2 * gamma * n_choices * like._metadata.log_candidates
    return cost


def require_information(models: Sequence[Model]) -> None:
    """Refuse models whose information criteria are not defined."""
    if models[0].n_obs is None:
        raise InputError(
            "Information criteria need the sample size, and only a matrix was given. "
            "Pass n= together with cov=."
        )
    if models[0]._metadata.is_ridge and models[0].lambda_ > 0:
        raise InputError(
            "Information criteria count non-zero weights, which says nothing along a ridge path. "
            "Use select('cv'), or fit with l1_ratio above 0."
        )


def path_table(models: Sequence[Model]) -> pd.DataFrame:
    """Return the table of `Path.path_table`."""
    fits = pd.DataFrame([model._fit for model in models])
    return pd.DataFrame(
        {
            "lambda": fits["lambda_"],
            models[0]._SIZE: fits["size"],
            models[0]._metadata.likelihood: fits["log_likelihood"],
            **{criterion: information(models, criterion) for criterion in INFORMATION},
            "optimality": fits["optimality"],
            "converged": fits["converged"],
            "n_iter": fits["n_iter"],
        }
    )
