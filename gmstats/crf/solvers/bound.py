"""Jebara and Choromanska's quadratic bound for users, over outcomes that they list."""

from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmstats.crf.solvers import low_rank
from gmstats.crf.solvers.low_rank import LowRank
from gmstats.crf.structures.kernels import _outcomes
from gmstats.inputs import frames
from gmstats.inputs.numeric import read_numbers, read_vector
from gmstats.support import arguments, limits
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import InputError, quote

_LARGEST_SCORE = 1e50  # Scores must stay far from IMPOSSIBLE, which stands for the log of zero.


def read_outcomes(features: Any, prior: ArrayLike | None) -> tuple[pd.DataFrame, Array, Array]:
    """Return the table of outcomes, its values, and the log of the prior."""
    frame = frames.as_frame(features)
    values = np.ascontiguousarray(read_numbers(frame))
    if not values.size or np.isnan(values).any():
        raise InputError("features must have one row for each outcome, and no missing cells.")
    if prior is None:
        return frame, values, np.zeros(len(values))
    is_labelled = isinstance(prior, pd.Series) and frame.index.is_unique
    mass = read_vector(prior if is_labelled else np.asarray(prior), "prior", frame.index)
    if (mass < 0).any() or not mass.any():
        raise InputError(f"prior must be non-negative and not all zero, unlike {quote(mass)}.")
    return frame, values, np.log(mass, out=np.full(len(mass), IMPOSSIBLE), where=mass > 0)


@overload
def partition_bound(
    features: Any, theta: ArrayLike, prior: ArrayLike | None = None, *, rank: None = None
) -> tuple[float, Array, Array]: ...
@overload
def partition_bound(
    features: Any, theta: ArrayLike, prior: ArrayLike | None = None, *, rank: int
) -> tuple[float, Array, LowRank]: ...
def partition_bound(
    features: Any, theta: ArrayLike, prior: ArrayLike | None = None, *, rank: int | None = None
) -> tuple[float, Array, Array | LowRank]:
    """Bound a log partition function from above by a quadratic that touches it at ``theta``.

    With ``Z(theta) = sum(prior * exp(features @ theta))``, for every step ``d``::

        log Z(theta + d) <= log_z + d @ mu + d @ sigma @ d / 2

    Parameters
    ----------
    features : DataFrame or array
        A table with one row for each outcome, and one numeric column for each feature.
    theta : Series or array
        One weight for each feature. A Series is matched to the columns by name.
    prior : Series or array, optional
        A non-negative mass for each outcome, which is 1 by default. It need not sum to 1.
    rank : int, optional
        If given, ``sigma`` is a matrix of this rank plus a diagonal. That is a looser bound, whose
        memory grows with the number of features and not with its square.

    Returns
    -------
    log_z : float
        The value of ``log Z`` at ``theta``.
    mu : ndarray
        Its gradient there, which is the mean of the features under the outcomes' probabilities.
    sigma : ndarray or named tuple
        The curvature of the bound. With ``rank`` it has the fields ``vectors``, ``values`` and
        ``diagonal``, and its ``toarray()`` forms the whole matrix,
        ``vectors.T @ diag(values) @ vectors + diag(diagonal)``.

    See Also
    --------
    fit_crf : Minimises by this bound under ``solver="bound"``.
    fit_maxent : Finds a distribution of maximum entropy by this bound.

    Notes
    -----
    The outcomes enter one at a time, so ``sigma`` depends on the order of the rows. Every order
    gives a bound. The low-rank form keeps cross terms that the paper's Algorithm 4 leaves out,
    since without them it is no bound.

    References
    ----------
    Jebara, T. and Choromanska, A. (2012). Majorization for CRFs and latent likelihoods. Advances
    in Neural Information Processing Systems 25.

    Examples
    --------
    For a fair coin the curvature is the familiar 1/4 of logistic regression.

    >>> import gmstats as gm
    >>> log_z, mu, sigma = gm.partition_bound([[0], [1]], [0])
    >>> round(log_z, 4), mu.tolist(), sigma.tolist()
    (0.6931, [0.5], [[0.25]])

    After a step of 2, the bound lies above the true value.

    >>> bound = log_z + 2 * mu.item() + 2**2 * sigma.item() / 2
    >>> true_value, _, _ = gm.partition_bound([[0], [1]], [2])
    >>> round(bound, 3), round(true_value, 3)
    (2.193, 2.127)
    """
    frame, values, log_prior = read_outcomes(features, prior)
    with np.errstate(over="ignore", invalid="ignore"):
        scores = values @ read_vector(theta, "theta", frame.columns)
    if not (np.abs(scores) < _LARGEST_SCORE).all():
        raise InputError("features @ theta is too large to exponentiate. Rescale one of them.")

    # The kernel bounds many sums at once, along its second axis. Here there is one.
    is_possible = log_prior > IMPOSSIBLE
    bound = _outcomes.Bound((scores + log_prior)[is_possible, None].copy())
    terms = np.ascontiguousarray(values[is_possible])
    mu = bound.terms(terms.reshape(len(terms), 1, -1)).ravel()
    log_z = bound.log_z.item()
    if rank is None:
        limits.require_memory(8.0 * len(mu) ** 2, "The full matrix of the bound", "Pass rank=.")
        return log_z, mu, terms.T @ terms
    sigma = low_rank.zeros(arguments.whole("rank", rank), len(mu))
    low_rank.absorb(sigma, terms)
    return log_z, mu, sigma
