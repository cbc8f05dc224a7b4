"""Two-step polychoric and polyserial correlations (Olsson 1979; Olsson, Drasgow and Dorans 1982).

The thresholds come from each column's margin. Given them, each correlation maximises its pair's
likelihood; many pairs are solved at once.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtr, owens_t

from gmstats.gaussian.correlation.margins import Ranks
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_LARGEST = 0.9999  # a table with an empty corner pushes the estimate to +-1
_FAR = 12.0  # stands for an infinite threshold
_BATCH_CELLS = 200_000


def _maximise(slopes: Callable[[Array, Array], tuple[Array, Array]], start: Array) -> Array:
    """Find each score's root by scoring and then secant steps, kept inside a shrinking bracket."""
    rho = np.clip(np.nan_to_num(start), -0.9, 0.9)
    low, high = np.full(len(rho), -_LARGEST), np.full(len(rho), _LARGEST)
    last_rho, last_score = np.full((2, len(rho)), np.nan)
    open_pairs = np.arange(len(rho))
    for n_steps in range(100):
        checkpoint()
        here = rho[open_pairs]
        score, information = slopes(open_pairs, here)
        low[open_pairs] = np.where(score > 0, here, low[open_pairs])
        high[open_pairs] = np.where(score > 0, high[open_pairs], here)
        with np.errstate(all="ignore"):
            secant = (last_score[open_pairs] - score) / (here - last_rho[open_pairs])
            proposal = here + score / np.where(secant > 0, secant, information)
        is_inside = (proposal >= low[open_pairs]) & (proposal <= high[open_pairs]) & (n_steps < 30)
        rho[open_pairs] = np.where(is_inside, proposal, (low + high)[open_pairs] / 2)
        last_rho[open_pairs], last_score[open_pairs] = here, score
        open_pairs = open_pairs[np.abs(rho[open_pairs] - here) > 1e-9]
        if not len(open_pairs):
            break
    return rho


def _cuts(ranks: Ranks) -> Array:
    cuts = np.clip(np.pad(ranks.thresholds(), ((0, 0), (1, 0)), constant_values=-_FAR), -_FAR, _FAR)
    return np.where(cuts == 0, 1e-12, cuts)  # Owen's formula divides by them


def _cells(corners: Array) -> Array:
    return np.diff(np.diff(corners, axis=1), axis=2)


def _table_slopes(tables: Array, h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    h, k, rho = h[:, :, None], k[:, None, :], rho[:, None, None]
    root = np.sqrt(1 - rho**2)
    inner_h, inner_k = h[:, 1:-1], k[:, :, 1:-1]
    below = np.minimum(ndtr(h), ndtr(k))  # right as it stands on the border
    below[:, 1:-1, 1:-1] = (
        (ndtr(inner_h) + ndtr(inner_k) - (inner_h * inner_k < 0)) / 2
        - owens_t(inner_h, (inner_k / inner_h - rho) / root)
        - owens_t(inner_k, (inner_h / inner_k - rho) / root)
    )
    density = np.exp((2 * rho * h * k - h**2 - k**2) / (2 * root**2)) / (2 * np.pi * root)
    chances, slopes = _cells(below), _cells(density)
    ratio = slopes / np.maximum(chances, 1e-15)
    score = (tables * ratio).sum(axis=(1, 2))
    # Where an observed cell's chance is lost to rounding, rho has gone too far from zero.
    overshot = ((tables > 0) & (chances < 1e-15)).any(axis=(1, 2)) & (np.abs(rho[:, 0, 0]) > 0.3)
    information = (slopes * ratio).sum(axis=(1, 2)) * tables.sum(axis=(1, 2))
    return np.where(overshot, -np.sign(rho[:, 0, 0]) * np.inf, score), information


def polychoric(ranks: Ranks, counts: Array, start: Array) -> Array:
    """The matrix for ordinal columns, from rough values in `start`."""
    p, size = ranks.values.shape
    cuts, codes = _cuts(ranks), ranks.codes + 1
    matrix = np.eye(p)
    rows, columns = np.tril_indices(p, -1)
    batch = max(1, _BATCH_CELLS // size**2)
    for first in range(0, len(rows), batch):
        a, b = rows[first : first + batch], columns[first : first + batch]
        tables = np.empty((len(a), size, size))
        for table, i, j in zip(tables, a, b):
            checkpoint()
            joint = np.bincount(codes[i] * (size + 1) + codes[j], counts, (size + 1) ** 2)
            table[:] = joint.reshape(size + 1, -1)[1:, 1:]
        slopes = partial(_on_open_pairs, _table_slopes, (tables, cuts[a], cuts[b]))
        matrix[a, b] = matrix[b, a] = _maximise(slopes, start[a, b])
    return matrix


def _on_open_pairs(
    slopes: Callable[..., tuple[Array, Array]], data: tuple[Array, ...], pairs: Array, rho: Array
) -> tuple[Array, Array]:
    return slopes(*(array[pairs] for array in data), rho)


def _serial_slopes(
    lower: Array, upper: Array, z: Array, weights: Array, rho: Array
) -> tuple[Array, Array]:
    rho = rho[:, None]
    root = np.sqrt(1 - rho**2)
    low, high = (lower - rho * z) / root, (upper - rho * z) / root
    side = np.where(low > 0, -1.0, 1.0)  # take the difference in the tail, where it is accurate
    chances = np.maximum(side * (ndtr(side * high) - ndtr(side * low)), 1e-300)
    slopes = np.exp(-(high**2) / 2) * (rho * upper - z) - np.exp(-(low**2) / 2) * (rho * lower - z)
    ratio = slopes / (np.sqrt(2 * np.pi) * root**3 * chances)
    return (weights * ratio).sum(axis=1), (weights * ratio**2).sum(axis=1)


def polyserial(ranks: Ranks, standard: Array, counts: Array, start: Array) -> Array:
    """Ordinal columns (rows) against standardised continuous ones (columns)."""
    matrix = np.empty(start.shape)
    z, is_known = np.nan_to_num(standard.T), ~np.isnan(standard.T)
    for row, (cuts, codes) in enumerate(zip(_cuts(ranks), ranks.codes)):
        level = np.maximum(codes, 0)
        ends = (
            np.where(np.abs(cut) < _FAR, cut, 1e3 * cut) for cut in (cuts[level], cuts[level + 1])
        )
        weights = is_known * counts * (codes >= 0)
        slopes = partial(_on_open_pairs, partial(_serial_slopes, *ends), (z, weights))
        matrix[row] = _maximise(slopes, start[row])
    return matrix
