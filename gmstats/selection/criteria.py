"""Information criteria, from what a path already knows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmstats.core.model import Model
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

INFORMATION = ("aic", "bic", "ebic")


def information(models: Sequence[Model], gamma: float = 0.5) -> dict[str, Array]:
    sizes = np.array([model._n_parameters for model in models])
    log_likelihoods = np.array([model._fit.log_likelihood for model in models])
    if models[0]._metadata.is_ridge:
        log_likelihoods[[model.lambda_ > 0 for model in models]] = np.nan
    return scores(models[0], sizes, log_likelihoods, gamma)


def scores(like: Model, sizes: Array, log_likelihoods: Array, gamma: float) -> dict[str, Array]:
    """The criteria of fits to the same data as this model."""
    metadata = like._metadata
    # A pseudo-likelihood counts each edge twice, so half of it stands for the likelihood.
    deviance = -(2 if metadata.likelihood == "log_likelihood" else 1) * log_likelihoods
    bic = deviance + sizes * np.log(like._fit.n_obs)
    return {
        "aic": deviance + 2 * sizes,
        "bic": bic,
        "ebic": bic + 2 * gamma * sizes * metadata.log_candidates,
    }


def require_information(models: Sequence[Model]) -> None:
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
    def column(field: str) -> Array:
        return np.array([getattr(model._fit, field) for model in models])

    return pd.DataFrame(
        {
            "lambda": column("lambda_"),
            models[0]._SIZE: column("size"),
            models[0]._metadata.likelihood: column("log_likelihood"),
            **information(models),
            "optimality": column("optimality"),
            "converged": column("converged"),
            "n_iter": column("n_iter"),
        }
    )
