"""Correlation matrices that are estimated pair by pair."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from gmstats.gaussian.correlation import _ranks
from gmstats.gaussian.correlation.margins import Ranks
from gmstats.gaussian.correlation.probit import Intervals
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team, checkpoint

_CONSTANT = 1e-12  # a smaller share of the sum of squares is rounding error
_HARMONICS = np.arange(1, 32, 2)  # of a square wave; these 16 carry 98.7% of its power


def pearson(centred: Array, counts: Array) -> Array:
    """Correlate each pair on the rows that have both. It is NaN if either is constant on those."""
    is_known = ~np.isnan(centred)
    values = np.nan_to_num(centred)
    weighted = values.T * counts
    products = weighted @ values
    if is_known.all():
        sums = weighted.sum(axis=1)
        products -= np.outer(sums, sums) / counts.sum()
        return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    known = is_known.astype(float)
    sizes = (known.T * counts) @ known
    sums = weighted @ known
    squares = (weighted * values.T) @ known
    with np.errstate(all="ignore"):
        variation = squares - sums**2 / sizes
        variation = np.where(variation > _CONSTANT * squares, variation, np.nan)
        matrix = (products - sums * sums.T / sizes) / np.sqrt(variation * variation.T)
    return (matrix + matrix.T) / 2


def _by_kernel(kernel: Callable[..., None], ranks: Ranks, counts: Array, team: Team) -> Array:
    p, n_levels = ranks.values.shape
    lower = np.zeros((p, p))
    team.map(lambda a: kernel(ranks.codes, counts, n_levels, a, lower[a]), range(p))
    return lower + lower.T + np.eye(p)


def spearman(ranks: Ranks, counts: Array, team: Team) -> Array:
    """Return Spearman's rho. With gaps, each pair is ranked anew on the rows that it shares."""
    if (ranks.codes < 0).any():
        return _by_kernel(_ranks.spearman, ranks, counts, team)
    return pearson(ranks.by_row(ranks.mid_ranks() - 0.5).T, counts)


def kendall(ranks: Ranks, counts: Array, team: Team) -> Array:
    """Return Kendall's tau-b."""
    return _by_kernel(_ranks.kendall, ranks, counts, team)


def partial_spearman(residuals: Intervals, counts: Array) -> Array:
    """Return the correlation of the residuals' expected ranks.

    These are the probability-scale residuals of Liu, Li, Wanga and Shepherd (2018). They have mean
    zero at any covariates, however many values are tied. Without covariates they are mid-ranks.
    """
    return pearson((ndtr(residuals.lower) + ndtr(residuals.upper) - 1).T, counts)


def partial_kendall(residuals: Intervals, counts: Array) -> Array:
    """Return tau-b, with the expected sign of each difference of two residuals for its sign.

    On the scale of ranks from 0 to 1, sign(u - v) is the sum of 4 sin(k pi (u - v)) / (k pi) over
    odd k. Each term splits into factors of u and of v, whose means over an interval are known, so
    the sum over all pairs of rows takes one pass over the rows. The series is cut short. What is
    left out matters only to a column's product with itself, where it is added back.
    """
    lower = ndtr(residuals.lower)[:, None, :]
    upper = ndtr(residuals.upper)[:, None, :]
    p, _, n_rows = lower.shape
    is_known = ~np.isnan(residuals.lower)
    harmonics = _HARMONICS[:, None]
    amplitudes = np.sinc(harmonics * (upper - lower) / 2) * np.sqrt(4 / (np.pi * harmonics))
    amplitudes = np.nan_to_num(amplitudes) * np.sqrt(counts)
    phases = np.nan_to_num(np.pi * harmonics * (lower + upper) / 2)
    sines = amplitudes * np.sin(phases)
    cosines = amplitudes * np.cos(phases)

    concordance = np.zeros((p, p))
    for a in range(p):
        checkpoint()
        earlier_sines = sines[: a + 1].reshape(-1, n_rows)
        earlier_cosines = cosines[: a + 1].reshape(-1, n_rows)
        terms = (earlier_sines @ sines[a].T) * (earlier_cosines @ cosines[a].T)
        terms -= (earlier_sines @ cosines[a].T) * (earlier_cosines @ sines[a].T)
        concordance[a, : a + 1] = concordance[: a + 1, a] = 2 * terms.reshape(a + 1, -1).sum(axis=1)

    n_pairs = ((is_known * counts) @ is_known.T) ** 2
    with np.errstate(all="ignore"):
        concordance /= n_pairs
    widths = np.nan_to_num((upper - lower)[:, 0])
    untied = concordance.diagonal() + _power_left_out(widths, is_known * counts)
    return concordance / np.sqrt(np.outer(untied, untied))


def _power_left_out(widths: Array, counts: Array) -> Array:
    """Return the mean square of the higher harmonics, which wide intervals damp."""
    power = np.zeros(len(widths))
    shares = counts / counts.sum(axis=1, keepdims=True)
    # Harmonics from k to 2k carry a power of 2 / (pi^2 k), and are damped alike.
    for k in (_HARMONICS[-1] + 1) * 2.0 ** np.arange(8):
        damping = (shares * np.sinc(np.sqrt(2) * k * widths / 2) ** 2).sum(axis=1)
        power += 2 / (np.pi**2 * k) * damping**2
    return power
