"""The ordered probit regression of ranked columns on covariates.

A column is taken to be a rising function of `effect + residual`, with a standard normal residual.
The function is left free: there is a threshold between each two distinct values. So the fit uses
only the ranks, and serves continuous columns as well as items. It places each row's residual in
an interval, and the correlations are estimated from those.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solveh_banded

from gmstats.gaussian.correlation import normal
from gmstats.gaussian.correlation.margins import Ranks
from gmstats.optimize.line_search import Trial, line_search
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

# If a rare item never occurs in some group, its slope would grow without end. This ridge on the
# mean log-likelihood holds it where that group's rows have ceased to matter.
_RIDGE = 1e-8
_MAX_STEPS = 100
_SETTLED = 1e-18  # the gain that Newton's step predicts, which is the square of the error


class Intervals(NamedTuple):
    """Where each latent residual lies, with one row a column of the data. NaN marks a gap."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, ranks: Ranks, thresholds: Array, effects: Array | float) -> Self:
        starts = np.pad(thresholds[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
        return cls(ranks.by_row(starts) - effects, ranks.by_row(thresholds) - effects)


class Probits(NamedTuple):
    """The regressions, with one row a column of the data."""

    slopes: Array
    thresholds: Array  # laid out as `Ranks.thresholds`
    effects: Array
    residuals: Intervals


class _Point(NamedTuple):
    cuts: Array  # the finite thresholds
    slopes: Array
    lower: Array
    upper: Array
    chances: Array
    loss: float


def fit_probits(ranks: Ranks, predictors: Array, counts: Array) -> Probits:
    """Regress each column on the predictors, which are uncorrelated and have variance 1."""
    thresholds = ranks.thresholds()
    slopes = np.zeros((len(ranks.codes), predictors.shape[1]))
    for j, codes in enumerate(ranks.codes):
        checkpoint()
        rows = codes >= 0
        cuts = thresholds[j, : ranks.n_levels[j] - 1]
        regression = _Regression(codes[rows], predictors[rows], counts[rows] / counts[rows].sum())
        point = regression.fit(cuts)
        cuts[:] = point.cuts
        slopes[j] = point.slopes
    effects = slopes @ predictors.T
    return Probits(slopes, thresholds, effects, Intervals.of(ranks, thresholds, effects))


class _Regression(NamedTuple):
    """One column's likelihood, which is concave in the thresholds and slopes together."""

    codes: Array
    predictors: Array
    shares: Array  # each row's share of the counts

    def fit(self, cuts: Array) -> _Point:
        point = self._at(cuts, np.zeros(self.predictors.shape[1]))
        for _ in range(_MAX_STEPS):
            moved, gain = self._newton_step(point)
            point = moved or point
            if moved is None or gain < _SETTLED:
                break
        return point

    def _at(self, cuts: Array, slopes: Array) -> _Point:
        effects = self.predictors @ slopes
        ends = np.concatenate([[-np.inf], cuts, [np.inf]])
        lower = ends[self.codes] - effects
        upper = ends[self.codes + 1] - effects
        chances = normal.interval_chance(lower, upper)
        loss = _RIDGE / 2 * (slopes @ slopes) - self.shares @ np.log(chances)
        is_ordered = (np.diff(cuts) > 0).all()
        return _Point(cuts, slopes, lower, upper, chances, loss if is_ordered else np.inf)

    def _newton_step(self, point: _Point) -> tuple[_Point | None, float]:
        try:
            cut_step, slope_step, gain = self._newton_direction(point)
        except np.linalg.LinAlgError:  # the covariates have separated the levels
            return None, 0.0

        def try_length(length: float) -> Trial[_Point]:
            new = self._at(point.cuts + length * cut_step, point.slopes + length * slope_step)
            return Trial(new, new.loss - point.loss, -length * gain, rounding=1e-13)

        return line_search(try_length, 1.0), gain

    def _at_cuts(self, at_upper: Array, at_lower: Array, n_cuts: int) -> Array:
        """Sum, for each threshold, a value of the rows just below it and one of those above."""
        from_below = np.bincount(self.codes, self.shares * at_upper, n_cuts + 1)
        from_above = np.bincount(self.codes, self.shares * at_lower, n_cuts + 1)
        return from_below[:-1] + from_above[1:]

    def _newton_direction(self, point: _Point) -> tuple[Array, Array, float]:
        """Solve for the step, through the thresholds' block of the Hessian, which is banded."""
        n_cuts = len(point.cuts)
        upper_slope = normal.density(point.upper) / point.chances
        lower_slope = normal.density(point.lower) / point.chances
        # These are the second derivatives of a row's loss in the two ends of its interval.
        upper_curvature = upper_slope * (upper_slope + np.nan_to_num(point.upper, posinf=0))
        lower_curvature = lower_slope * (lower_slope - np.nan_to_num(point.lower, neginf=0))
        mixed = -upper_slope * lower_slope

        cut_score = self._at_cuts(upper_slope, -lower_slope, n_cuts)
        slope_score = (self.shares * (lower_slope - upper_slope)) @ self.predictors
        slope_score -= _RIDGE * point.slopes
        diagonal = self._at_cuts(upper_curvature, lower_curvature, n_cuts)
        beside = np.bincount(self.codes, self.shares * mixed, n_cuts + 1)[:-1]
        across = np.empty((n_cuts, len(point.slopes)))
        for k, x in enumerate(self.predictors.T):
            at_upper = x * (upper_curvature + mixed)
            across[:, k] = -self._at_cuts(at_upper, x * (lower_curvature + mixed), n_cuts)
        row_curvature = self.shares * (upper_curvature + lower_curvature + 2 * mixed)
        slope_hessian = (self.predictors.T * row_curvature) @ self.predictors
        slope_hessian += _RIDGE * np.eye(len(point.slopes))

        bands = np.array([beside, diagonal] if n_cuts > 1 else [diagonal])
        solved = solveh_banded(bands, np.column_stack([cut_score, across]), check_finite=False)
        slope_step = np.linalg.solve(
            slope_hessian - across.T @ solved[:, 1:], slope_score - across.T @ solved[:, 0]
        )
        cut_step = solved[:, 0] - solved[:, 1:] @ slope_step
        return cut_step, slope_step, float(cut_score @ cut_step + slope_score @ slope_step)
