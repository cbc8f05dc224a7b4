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
from gmstats.support.errors import InputError, listing

__all__ = ["edge_roc", "kl_divergence", "relative_error", "squared_error"]


def _align(truth: Any, model: Any) -> Array:
    """The position in the model of each of the truth's variables."""
    if not isinstance(truth, Network) or type(model) is not type(truth):
        raise InputError(
            "The truth and the model must both be Gaussian or both be Ising models, not "
            f"{type(truth).__name__} and {type(model).__name__}."
        )
    names, other = truth._metadata.names, model._metadata.names
    if unshared := set(names) ^ set(other):
        raise InputError(
            f"The truth and the model do not share {listing(sorted(unshared, key=str))}."
        )
    return other.get_indexer(names)


def _parameters(model: Any, order: Array) -> tuple[Array, Array]:
    is_gaussian = isinstance(model, GaussianModel)
    matrix, vector = (
        (model.precision, model.mean) if is_gaussian else (model.couplings, model.thresholds)
    )
    return matrix.to_numpy()[np.ix_(order, order)], vector.to_numpy()[order]


def kl_divergence(truth: Network, model: Network) -> float:
    """Compute the Kullback-Leibler divergence from the truth to the model, exactly.

    It is infinite if the model holds constant a variable that the truth does not.

    Examples
    --------
    >>> import gmstats as gm
    >>> wide = gm.GaussianModel([[0.5, 0], [0, 1]])
    >>> round(gm.metrics.kl_divergence(gm.GaussianModel([[1, 0], [0, 1]]), wide), 4)
    0.0966
    """
    order = _align(truth, model)
    matrix, vector = _parameters(model, order)
    true_matrix, true_vector = _parameters(truth, np.arange(len(order)))
    non_constant = truth._metadata.non_constant
    if isinstance(truth, IsingModel) and isinstance(model, IsingModel):
        _require_same_coding(truth, model, order)
        is_constant = np.isinf(vector)
        if (vector != true_vector)[is_constant].any():
            return np.inf
        moments = truth.moments().to_numpy()
        fields = np.where(np.isinf(true_vector), 0, true_vector) - np.where(is_constant, 0, vector)
        scores = fields @ moments.diagonal() + np.vdot(true_matrix - matrix, moments) / 2
        return max(0.0, float(scores - truth.log_partition() + model.log_partition()))
    assert isinstance(truth, GaussianModel)
    if not np.array_equal(np.isinf(matrix.diagonal()), np.isinf(true_matrix.diagonal())):
        return np.inf
    both, shift = np.ix_(non_constant, non_constant), (vector - true_vector)[non_constant]
    log_ratio = np.linalg.slogdet(true_matrix[both])[1] - np.linalg.slogdet(matrix[both])[1]
    spread = np.vdot(matrix[both], truth.covariance.to_numpy()[both]) + shift @ matrix[both] @ shift
    return max(0.0, float(spread - len(non_constant) + log_ratio) / 2)


def _require_same_coding(truth: IsingModel, model: IsingModel, order: Array) -> None:
    for name, (zero, _), position in zip(truth._metadata.names, truth._metadata.levels, order):
        one = model._metadata.levels[position][1]
        if zero is not None and one is not None and meaning(zero) == meaning(one):
            raise InputError(f"The truth and the model code {listing([name])} in opposite ways.")


def squared_error(truth: Network, model: Network) -> float:
    """Sum the squared differences of the precision matrices, or of the coupling matrices."""
    order = _align(truth, model)
    matrix, true_matrix = _parameters(model, order)[0], _parameters(truth, np.arange(len(order)))[0]
    differs = matrix != true_matrix
    return float(np.square(matrix[differs] - true_matrix[differs]).sum())


def relative_error(truth: Any, model: Any, data: Any) -> float:
    """Average over the rows the error of the model's log density, relative to the true one."""
    _align(truth, model)
    true_densities = truth._log_densities(data)
    return float(np.mean(np.abs(model._log_densities(data) / true_densities - 1)))


def edge_roc(truth: Network, path: Any) -> pd.DataFrame:
    """Tabulate how well each model of a path (or one model) finds the true edges.

    The columns are ``lambda``, ``edges``, ``true_positive_rate`` and ``false_positive_rate``.
    """
    rows = []
    for model in path if isinstance(path, Iterable) else [path]:
        order = _align(truth, model)
        p, ends = len(order), order[np.array(truth._edge_arrays()[:2])]
        n_true, n_edges = ends.shape[1], model._fit.size
        n_found = np.isin(ends.min(axis=0) * p + ends.max(axis=0), model._weights()[0]).sum()
        n_absent = p * (p - 1) // 2 - n_true
        rows.append(
            (
                model.lambda_,
                n_edges,
                n_found / max(n_true, 1),
                (n_edges - n_found) / max(n_absent, 1),
            )
        )
    return pd.DataFrame(
        rows, columns=["lambda", "edges", "true_positive_rate", "false_positive_rate"]
    )
