"""Two-step polychoric and polyserial correlations (Olsson 1979; Olsson, Drasgow and Dorans 1982).

The thresholds come from each column's margin, or from its probit regression on covariates. Given
them, each correlation maximises its pair's likelihood. Many pairs are solved at once.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gmstats.gaussian.correlation import normal
from gmstats.gaussian.correlation.empty_cells import independent_share, smallest_count
from gmstats.gaussian.correlation.margins import Ranks
from gmstats.gaussian.correlation.probit import Intervals
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

LARGEST = 0.9999  # the likelihood may rise all the way to a correlation of 1
_LARGEST_START = 0.9
_TOLERANCE = 1e-9
_SECANT_STEPS = 30  # after these, the search only bisects
_MAX_STEPS = 100
_BATCH_CELLS = 200_000
_LOST_TO_ROUNDING = 1e-15  # a cell's chance is a difference of numbers as large as 1
_CLEARLY_CORRELATED = 0.3
_NEGLIGIBLE_COUNT = 1e-9  # an added count this small could only bring rounding error


class Slopes(NamedTuple):
    """The first derivative of each pair's log-likelihood, and an estimate of minus the second."""

    score: Array
    information: Array


class Polychoric(NamedTuple):
    matrix: Array
    is_corrected: Array  # marks the pairs, below the diagonal, whose tables had an empty corner


def _maximise(slopes_at: Callable[[Array, Array], Slopes], start: Array) -> Array:
    """Find each score's root by scoring and then secant steps, kept inside a shrinking bracket.

    `slopes_at` takes the positions of the pairs that are still open, and their correlations.
    """
    rho = np.clip(np.nan_to_num(start), -_LARGEST_START, _LARGEST_START)
    low = np.full(len(rho), -LARGEST)
    high = np.full(len(rho), LARGEST)
    last_rho = np.full(len(rho), np.nan)
    last_score = np.full(len(rho), np.nan)
    pairs = np.arange(len(rho))
    for n_steps in range(_MAX_STEPS):
        if not len(pairs):
            break
        checkpoint()
        here = rho[pairs]
        score, information = slopes_at(pairs, here)
        low[pairs] = np.where(score > 0, here, low[pairs])
        high[pairs] = np.where(score > 0, high[pairs], here)
        with np.errstate(all="ignore"):
            secant = (last_score[pairs] - score) / (here - last_rho[pairs])
            proposal = here + score / np.where(secant > 0, secant, information)
        is_inside = (proposal >= low[pairs]) & (proposal <= high[pairs])
        middle = (low[pairs] + high[pairs]) / 2
        rho[pairs] = np.where(is_inside & (n_steps < _SECANT_STEPS), proposal, middle)
        last_rho[pairs] = here
        last_score[pairs] = score
        pairs = pairs[np.abs(rho[pairs] - here) > _TOLERANCE]
    return rho


def _batches(p: int, cells_in_a_pair: int) -> Iterator[tuple[Array, Array]]:
    rows, columns = np.tril_indices(p, -1)
    size = max(1, _BATCH_CELLS // cells_in_a_pair)
    for first in range(0, len(rows), size):
        yield rows[first : first + size], columns[first : first + size]


def _cross_tabulate(ranks: Ranks, counts: Array, firsts: Array, seconds: Array) -> Array:
    """Return the table of each pair, on the rows that have both."""
    width = ranks.values.shape[1] + 1  # the first row and column collect the gaps
    tables = np.empty((len(firsts), width - 1, width - 1))
    for table, i, j in zip(tables, firsts, seconds):
        checkpoint()
        cells = ranks.codes[i] * width + ranks.codes[j] + (width + 1)
        table[:] = np.bincount(cells, counts, width**2).reshape(width, width)[1:, 1:]
    return tables


def _within_cells(at_corners: Array) -> Array:
    return np.diff(np.diff(at_corners, axis=-2), axis=-1)


def _grid_slopes(tables: Array, h: Array, k: Array, rho: Array) -> Slopes:
    """Return the slopes of tables whose rows are cut at h and whose columns are cut at k."""
    corners = h[:, :, None], k[:, None, :], rho[:, None, None]
    chances = _within_cells(normal.joint_below(*corners))
    slopes = _within_cells(normal.joint_density(*corners))
    ratio = slopes / np.maximum(chances, _LOST_TO_ROUNDING)
    score = (tables * ratio).sum(axis=(1, 2))
    # Where an observed cell's chance is lost to rounding, rho has gone too far from zero.
    is_lost = ((tables > 0) & (chances < _LOST_TO_ROUNDING)).any(axis=(1, 2))
    has_overshot = is_lost & (np.abs(rho) > _CLEARLY_CORRELATED)
    score[has_overshot] = -np.sign(rho[has_overshot]) * np.inf
    if tables.shape[1:] == (1, 1):  # a lone cell says nothing of the others' expected slopes
        return Slopes(score, (tables * ratio**2).sum(axis=(1, 2)))
    return Slopes(score, (slopes * ratio).sum(axis=(1, 2)) * tables.sum(axis=(1, 2)))


def _table_slopes(tables: Array, h: Array, k: Array, pairs: Array, rho: Array) -> Slopes:
    return _grid_slopes(tables[pairs], h[pairs], k[pairs], rho)


def _independent(tables: Array) -> Array:
    """Return the tables with the same margins, and no association."""
    totals = np.maximum(tables.sum(axis=(1, 2), keepdims=True), 1e-300)
    return tables.sum(axis=2, keepdims=True) * tables.sum(axis=1, keepdims=True) / totals


def _all_cuts(thresholds: Array) -> Array:
    return np.pad(thresholds, ((0, 0), (1, 0)), constant_values=-np.inf)


def polychoric(ranks: Ranks, counts: Array, start: Array) -> Polychoric:
    """Estimate the correlations of ordinal columns, from rough values in `start`."""
    p, n_levels = ranks.values.shape
    cuts = normal.as_corners(_all_cuts(ranks.thresholds()))
    found = Polychoric(np.eye(p), np.zeros((p, p), bool))
    for a, b in _batches(p, n_levels**2):
        tables = _cross_tabulate(ranks, counts, a, b)
        independent = _independent(tables)
        shares = independent_share(tables, independent, smallest_count(counts))
        tables += shares[:, None, None] * (independent - tables)
        rho = _maximise(partial(_table_slopes, tables, cuts[a], cuts[b]), start[a, b])
        found.matrix[a, b] = found.matrix[b, a] = rho
        found.is_corrected[a, b] = shares > 0
    return found


class _Cells(NamedTuple):
    """One pair's distinct observations: a rectangle of the latent residuals each, and a count."""

    h: Array
    k: Array
    counts: Array


def _cell_slopes(cells: list[_Cells], pairs: Array, rho: Array) -> Slopes:
    chosen = [cells[pair] for pair in pairs]
    owner = np.repeat(np.arange(len(pairs)), [len(part.counts) for part in chosen])
    h, k, counts = (np.concatenate(field) for field in zip(*chosen))
    each = _grid_slopes(counts[:, None, None], h, k, rho[owner])
    return Slopes(*(np.bincount(owner, field, len(pairs)) for field in each))


class _Groups(NamedTuple):
    """The sets of rows that have the same covariates, and so the same thresholds."""

    of_row: Array
    cuts: Array  # indexed by column, group and threshold

    def cells(self, codes: Array, counts: Array, i: int, j: int) -> tuple[_Cells, bool]:
        """Return a pair's observations, and whether they were corrected for an empty corner."""
        rows = (codes[i] >= 0) & (codes[j] >= 0)
        n_groups, n_levels = self.cuts.shape[1], self.cuts.shape[2] - 1
        shape = n_groups, n_levels, n_levels
        keys = np.ravel_multi_index((self.of_row[rows], codes[i, rows], codes[j, rows]), shape)
        in_group = np.bincount(self.of_row[rows], counts[rows], n_groups)
        first = normal.interval_chance(self.cuts[i, :, :-1], self.cuts[i, :, 1:])
        second = normal.interval_chance(self.cuts[j, :, :-1], self.cuts[j, :, 1:])
        table = np.bincount(keys % n_levels**2, counts[rows], n_levels**2).reshape(1, *shape[1:])
        expected = (first.T * in_group) @ second
        share = independent_share(table, expected[None], smallest_count(counts))[0]
        if share > 0:
            independent = np.einsum("g,ga,gb->gab", in_group, first, second).ravel()
            observed = np.bincount(keys, counts[rows], len(independent))
            independent[independent < _NEGLIGIBLE_COUNT * smallest_count(counts)] = 0
            mixed = observed + share * (independent - observed)
            keys = np.flatnonzero(mixed)
            cell_counts = mixed[keys]
        else:
            keys, of_row = np.unique(keys, return_inverse=True)
            cell_counts = np.bincount(of_row, counts[rows], len(keys))
        group, a, b = (index[:, None] for index in np.unravel_index(keys, shape))
        ends = np.arange(2)
        cells = _Cells(self.cuts[i, group, a + ends], self.cuts[j, group, b + ends], cell_counts)
        return cells, share > 0


def conditional_polychoric(
    ranks: Ranks, thresholds: Array, effects: Array, counts: Array, start: Array
) -> Polychoric:
    """Estimate the correlations of the latent residuals of probit regressions (Muthen 1984)."""
    p = len(ranks.codes)
    distinct, of_row = np.unique(effects, axis=1, return_inverse=True)
    cuts = normal.as_corners(_all_cuts(thresholds)[:, None, :] - distinct[:, :, None])
    groups = _Groups(of_row.ravel(), cuts)
    found = Polychoric(np.eye(p), np.zeros((p, p), bool))
    for a, b in _batches(p, len(counts)):
        cells = []
        for i, j in zip(a, b):
            checkpoint()
            of_pair, found.is_corrected[i, j] = groups.cells(ranks.codes, counts, i, j)
            cells.append(of_pair)
        rho = _maximise(partial(_cell_slopes, cells), start[a, b])
        found.matrix[a, b] = found.matrix[b, a] = rho
    return found


def _serial_slopes(
    lower: Array, upper: Array, standard: Array, counts: Array, pairs: Array, rho: Array
) -> Slopes:
    z = standard[pairs]
    rho = rho[:, None]
    root = np.sqrt(1 - rho**2)
    low = (lower - rho * z) / root
    high = (upper - rho * z) / root
    slopes = normal.density(high) * (rho * upper - z) - normal.density(low) * (rho * lower - z)
    ratio = slopes / (root**3 * normal.interval_chance(low, high))
    weighted = counts[pairs] * ratio
    return Slopes(weighted.sum(axis=1), (weighted * ratio).sum(axis=1))


def polyserial(items: Intervals, standard: Array, counts: Array, start: Array) -> Array:
    """Estimate the correlations of ordinal columns (rows) with standardised continuous ones."""
    matrix = np.empty(start.shape)
    is_known = ~np.isnan(standard.T)
    z = np.nan_to_num(standard.T)
    far = 1000 * normal.FAR  # still out of reach when a far outlier of z is taken from it
    for row, (lower, upper) in enumerate(zip(items.lower, items.upper)):
        shared_counts = is_known * counts * ~np.isnan(lower)
        lower = np.nan_to_num(lower, nan=-far, neginf=-far)
        upper = np.nan_to_num(upper, nan=far, posinf=far)
        matrix[row] = _maximise(partial(_serial_slopes, lower, upper, z, shared_counts), start[row])
    return matrix
