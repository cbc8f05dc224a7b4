"""Each variable's regression on all the others, and the partial correlations that follow."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gmstats.gaussian.inference import _scaled_lasso
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing
from gmstats.support.parallel import Team, checkpoint

_LEAST_VARIANCE = 1e-10  # A standardised variable with less left unexplained is determined exactly.
_TOLERANCE = 1e-8  # for the optimality conditions of the scaled lasso
_ROUNDS_IN_CALL = 20  # The kernel cannot be interrupted, so it returns after this many.
_MOST_CALLS = 200
_PENALTY_GROWTH = 1.1  # Small steps keep the penalty near the least that leaves a residual.


class Regressions(NamedTuple):
    """The regressions of standardised variables."""

    partial_correlations: Array
    residual_maps: Array  # Row i turns the variables into i's residual, scaled to variance 1.
    n_unconverged: int = 0


def is_singular(S: Array) -> bool:
    """Tell whether some variable is determined by the others."""
    return bool(np.linalg.eigvalsh(S)[0] < _LEAST_VARIANCE)


def least_squares(S: Array, names: pd.Index) -> Regressions:
    """Return the sample partial correlations, from the inverse of the correlation matrix."""
    values, vectors = np.linalg.eigh(S)
    if values[0] < _LEAST_VARIANCE:
        shares = np.square(vectors[:, values < _LEAST_VARIANCE]).sum(axis=1)
        raise _determined(names[shares > np.sqrt(_LEAST_VARIANCE)])
    precision = (vectors / values) @ vectors.T
    root = np.sqrt(precision.diagonal())
    return Regressions(-precision / np.outer(root, root), precision / root[:, None])


def scaled_lasso(S: Array, names: pd.Index, n: float, team: Team) -> Regressions:
    """Return the bias-corrected partial correlations of Liu (2013), for any number of variables.

    The paper tunes the penalty to its false discovery rate. We hold it at sqrt(log p / n), so that
    the statistics do not depend on the correction that is applied to them.
    """
    p = len(S)
    slopes = np.zeros((p, p))  # Row i holds the regression of variable i.
    penalty = np.sqrt(np.log(p) / n)

    def regress(node: int) -> tuple[float, bool]:
        return _regress(S, node, slopes[node], penalty)

    variances, converged = np.transpose(team.map(regress, range(p)))
    if (variances < _LEAST_VARIANCE).any():
        raise _determined(names[variances < _LEAST_VARIANCE])
    residual_maps = np.eye(p) - slopes
    covariances = residual_maps @ S @ residual_maps.T
    # The lasso shrinks the slope of j in i's regression, which biases their residuals' covariance.
    correction = slopes * variances
    spread = np.sqrt(variances)
    corrected = (covariances + correction + correction.T) / np.outer(spread, spread)
    return Regressions(corrected, residual_maps / spread[:, None], int(p - converged.sum()))


def _regress(S: Array, node: int, slopes: Array, penalty: float) -> tuple[float, bool]:
    """Fill in one variable's slopes, and return its residual variance and whether that converged.

    With very few rows the others can fit a variable exactly by chance. A larger penalty prevents
    that, while a copy of the variable fits it under any penalty below 1.
    """
    for _ in range(_MOST_CALLS):
        checkpoint()
        variance, violation = _scaled_lasso.regress(
            S, node, slopes, penalty, _TOLERANCE, _LEAST_VARIANCE, _ROUNDS_IN_CALL
        )
        if variance < _LEAST_VARIANCE:
            penalty *= _PENALTY_GROWTH
            if penalty >= 1:
                break
            slopes[:] = 0
        elif violation <= _TOLERANCE:
            break
    return variance, violation <= _TOLERANCE


def _determined(names: pd.Index) -> InputError:
    return InputError(
        f"The other columns determine {listing(names)} exactly, so partial correlations are not "
        "defined. Drop a column that repeats another, or that is the total of others."
    )
