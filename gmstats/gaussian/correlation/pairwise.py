"""Correlation matrices that are estimated pair by pair, and their repair."""

from collections.abc import Callable

import numpy as np

from gmstats.gaussian.correlation import _ranks
from gmstats.gaussian.correlation.margins import Ranks
from gmstats.gaussian.solvers.block import log_det
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team, checkpoint, interruptibly


def pearson(centred: Array, counts: Array) -> Array:
    """Each pair on the rows that have both; NaN where either is constant on those."""
    is_known = ~np.isnan(centred)
    values = np.nan_to_num(centred)
    weighted = values.T * counts
    products = weighted @ values
    if is_known.all():
        sums = weighted.sum(axis=1)
        products -= np.outer(sums, sums) / counts.sum()
        return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    known = is_known.astype(float)
    n, sums, squares = (known.T * counts) @ known, weighted @ known, (weighted * values.T) @ known
    with np.errstate(all="ignore"):
        spread = squares - sums**2 / n
        spread = np.where(spread > 1e-12 * squares, spread, np.nan)
        matrix = (products - sums * sums.T / n) / np.sqrt(spread * spread.T)
    return (matrix + matrix.T) / 2


def _by_kernel(kernel: Callable[..., None], ranks: Ranks, counts: Array, team: Team) -> Array:
    p = len(ranks.codes)
    lower = np.zeros((p, p))
    team.map(lambda a: kernel(ranks.codes, counts, ranks.values.shape[1], a, lower[a]), range(p))
    return lower + lower.T + np.eye(p)


def spearman(ranks: Ranks, counts: Array, team: Team) -> Array:
    if (ranks.codes < 0).any():
        rho = _by_kernel(_ranks.spearman, ranks, counts, team)
    else:
        rho = pearson(ranks.spread(ranks.mid_ranks() - 0.5), counts)
    return 2 * np.sin(np.pi / 6 * rho)


def kendall(ranks: Ranks, counts: Array, team: Team) -> Array:
    return np.sin(np.pi / 2 * _by_kernel(_ranks.kendall, ranks, counts, team))


def is_semidefinite(correlation: Array) -> bool:
    return not len(correlation) or log_det(correlation + 1e-9 * np.eye(len(correlation))) > -np.inf


def nearest_correlation(matrix: Array) -> Array:
    """The nearest positive semidefinite matrix with a unit diagonal, in the Frobenius norm.

    It is the positive part of `matrix` with a shifted diagonal, and the shift minimises a smooth
    convex function (Malick 2004).
    """
    from scipy.optimize import minimize

    def positive_root(shift: Array) -> Array:
        checkpoint()
        shifted = matrix + np.diag(shift)
        values, vectors = interruptibly(lambda: np.linalg.eigh(shifted), is_long=len(shift) > 1000)
        return vectors[:, values > 0] * np.sqrt(values[values > 0])

    def dual(shift: Array) -> tuple[float, Array]:
        squares = positive_root(shift) ** 2
        return (squares.sum(axis=0) ** 2).sum() / 2 - shift.sum(), squares.sum(axis=1) - 1

    options = {"gtol": 1e-8, "ftol": 0, "maxiter": 200}
    found = minimize(dual, np.zeros(len(matrix)), jac=True, method="L-BFGS-B", options=options)
    root = positive_root(found.x)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T
