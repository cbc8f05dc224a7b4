"""The accuracy of fitted networks against a known truth. Variables are matched by name."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gmstats.gaussian.model import GaussianModel
from gmstats.inputs.numeric import meaning
from gmstats.ising.model import IsingModel
from gmstats.network.model import Network
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

__all__ = ["edge_roc", "kl_divergence", "relative_error", "squared_error"]


def kl_divergence(truth: Network, model: Network) -> float:
    """Compute the Kullback-Leibler divergence from the truth to the model, exactly.

    Parameters
    ----------
    truth : GaussianModel or IsingModel
        The distribution that the data came from.
    model : GaussianModel or IsingModel
        An estimate of it, of the same family and with the same variables.

    Returns
    -------
    float
        The divergence for one row. It is infinite if the model holds constant a variable that the
        truth does not.

    Examples
    --------
    >>> import gmstats as gm
    >>> wide = gm.GaussianModel([[0.5, 0], [0, 1]])
    >>> round(gm.metrics.kl_divergence(gm.GaussianModel([[1, 0], [0, 1]]), wide), 4)
    0.0966
    """
    order = _align(truth, model)
    if isinstance(truth, GaussianModel) and isinstance(model, GaussianModel):
        return _gaussian_divergence(truth, model, order)
    if isinstance(truth, IsingModel) and isinstance(model, IsingModel):
        return _ising_divergence(truth, model, order)
    raise _only_gaussian_and_ising("kl_divergence")


def squared_error(truth: Network, model: Network) -> float:
    """Sum the squared differences of the precision matrices, or of the coupling matrices.

    Parameters
    ----------
    truth : GaussianModel or IsingModel
        The distribution that the data came from.
    model : GaussianModel or IsingModel
        An estimate of it, of the same family and with the same variables.

    Returns
    -------
    float
        The sum over all entries, so that each edge counts twice.

    Examples
    --------
    >>> import gmstats as gm
    >>> linked = gm.GaussianModel([[1, 0.5], [0.5, 1]])
    >>> gm.metrics.squared_error(gm.GaussianModel([[1, 0], [0, 1]]), linked)
    0.5
    """
    order = _align(truth, model)
    matrix = _parameter_matrix(model)[np.ix_(order, order)]
    true_matrix = _parameter_matrix(truth)
    differs = matrix != true_matrix  # so that two infinite precisions count as equal
    return float(np.square(matrix[differs] - true_matrix[differs]).sum())


def relative_error(truth: Network, model: Network, data: Any) -> float:
    """Average over the rows the error of the model's log density, relative to the true one.

    Parameters
    ----------
    truth : GaussianModel or IsingModel
        The distribution that the data came from.
    model : GaussianModel or IsingModel
        An estimate of it, of the same family and with the same variables.
    data : DataFrame or array
        The rows at which to compare the two.

    Returns
    -------
    float
        The mean of ``abs(log q(x) / log p(x) - 1)``, for the model q and the truth p.

    References
    ----------
    Maurya (2014). A joint convex penalty for inverse covariance matrix estimation. Computational
    Statistics and Data Analysis 75.

    Examples
    --------
    >>> import gmstats as gm
    >>> truth = gm.simulate.gaussian("hub", 10)
    >>> model = gm.fit_glasso(truth.sample(500, seed=1), 0.05)
    >>> gm.metrics.relative_error(truth, model, truth.sample(100, seed=2)) < 0.05
    True
    """
    _align(truth, model)
    ratios = _log_densities(model, data) / _log_densities(truth, data)
    return float(np.mean(np.abs(ratios - 1)))


def edge_roc(truth: Network, path: Any) -> pd.DataFrame:
    """Tabulate how well each model of a path finds the true edges.

    Parameters
    ----------
    truth : network
        The model that the data came from.
    path : Path or network
        Estimates of it, of the same family and with the same variables.

    Returns
    -------
    DataFrame
        One row a model: ``lambda``, ``edges``, ``true_positive_rate`` and ``false_positive_rate``.

    Examples
    --------
    >>> import gmstats as gm
    >>> truth = gm.simulate.gaussian("toeplitz", 10)
    >>> path = gm.fit_glasso(truth.sample(500, seed=1), [1, 0])
    >>> gm.metrics.edge_roc(truth, path)["true_positive_rate"].tolist()
    [0.0, 1.0]
    """
    models = path if isinstance(path, Iterable) else [path]
    columns = ["lambda", "edges", "true_positive_rate", "false_positive_rate"]
    return pd.DataFrame([_edge_recovery(truth, model) for model in models], columns=columns)


def _edge_recovery(truth: Network, model: Network) -> dict[str, float]:
    order = _align(truth, model)
    p = len(order)
    ends = order[np.array(np.divmod(truth._weights()[0], p))]
    true_keys = ends.min(axis=0) * p + ends.max(axis=0)
    keys = model._weights()[0]
    n_found = np.isin(true_keys, keys).sum()
    n_absent = p * (p - 1) // 2 - len(true_keys)
    return {
        "lambda": model.lambda_,
        "edges": len(keys),
        "true_positive_rate": n_found / max(len(true_keys), 1),
        "false_positive_rate": (len(keys) - n_found) / max(n_absent, 1),
    }


def _align(truth: Any, model: Any) -> Array:
    """Return the position in the model of each of the truth's variables."""
    if not isinstance(truth, Network) or type(model) is not type(truth):
        raise InputError(
            "The truth and the model must both be Gaussian or both be Ising or mixed models, "
            f"not {type(truth).__name__} and {type(model).__name__}."
        )
    true_names = truth._metadata.names
    names = model._metadata.names
    if unshared := set(true_names) ^ set(names):
        raise InputError(
            f"The truth and the model do not share {listing(sorted(unshared, key=str))}."
        )
    return names.get_indexer(true_names)


def _only_gaussian_and_ising(metric: str) -> InputError:
    return InputError(
        f"{metric} applies to Gaussian and Ising models. For a mixed network use edge_roc, or "
        "pseudo_log_likelihood on new rows."
    )


def _parameter_matrix(model: Network) -> Array:
    if isinstance(model, GaussianModel):
        return model.precision.to_numpy()
    if isinstance(model, IsingModel):
        return model.couplings.to_numpy()
    raise _only_gaussian_and_ising("squared_error")


def _log_densities(model: Network, data: Any) -> Array:
    if not isinstance(model, GaussianModel | IsingModel):
        raise _only_gaussian_and_ising("relative_error")
    return model._log_densities(data)


def _gaussian_divergence(truth: GaussianModel, model: GaussianModel, order: Array) -> float:
    precision = _parameter_matrix(model)[np.ix_(order, order)]
    true_precision = _parameter_matrix(truth)
    if not np.array_equal(np.isinf(precision.diagonal()), np.isinf(true_precision.diagonal())):
        return np.inf
    non_constant = truth._metadata.non_constant
    block = np.ix_(non_constant, non_constant)
    precision = precision[block]
    shift = (model.mean.to_numpy()[order] - truth.mean.to_numpy())[non_constant]
    log_ratio = np.linalg.slogdet(true_precision[block])[1] - np.linalg.slogdet(precision)[1]
    trace = np.vdot(precision, truth.covariance.to_numpy()[block])
    return max(0.0, float(trace + shift @ precision @ shift - len(non_constant) + log_ratio) / 2)


def _ising_divergence(truth: IsingModel, model: IsingModel, order: Array) -> float:
    _require_same_coding(truth, model, order)
    thresholds = model.thresholds.to_numpy()[order]
    true_thresholds = truth.thresholds.to_numpy()
    if (thresholds != true_thresholds)[np.isinf(thresholds)].any():
        return np.inf
    moments = truth.moments().to_numpy()
    threshold_errors = _finite(true_thresholds) - _finite(thresholds)
    coupling_errors = _parameter_matrix(truth) - _parameter_matrix(model)[np.ix_(order, order)]
    expected = threshold_errors @ moments.diagonal() + np.vdot(coupling_errors, moments) / 2
    return max(0.0, float(expected - truth.log_partition() + model.log_partition()))


def _finite(thresholds: Array) -> Array:
    """Zero the infinite threshold of a constant, which is no part of a model's log Z."""
    return np.where(np.isinf(thresholds), 0, thresholds)


def _require_same_coding(truth: IsingModel, model: IsingModel, order: Array) -> None:
    for name, (true_zero, _), position in zip(truth._metadata.names, truth._metadata.levels, order):
        _, one = model._metadata.levels[position]
        if true_zero is not None and one is not None and meaning(true_zero) == meaning(one):
            raise InputError(f"The truth and the model code {quote(name)} in opposite ways.")
