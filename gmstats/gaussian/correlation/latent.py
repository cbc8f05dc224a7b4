"""The correlations of the latent normals behind ranked or ordinal columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmstats.gaussian.correlation import normal, pairwise, polychoric
from gmstats.gaussian.correlation.adjustment import Predictors, require_residuals
from gmstats.gaussian.correlation.columns import Columns
from gmstats.gaussian.correlation.empty_cells import empty_cell_note, name_pairs
from gmstats.gaussian.correlation.margins import Margins, Ranks
from gmstats.gaussian.correlation.probit import Intervals, Probits, fit_probits
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team

# If the covariates decide an item, its residuals' spread falls to what the probit's ridge leaves.
_DECIDED = 1e-4
# Two binary items fall below this share of the information when each is endorsed by under 9%.
_LEAST_INFORMATION = 0.1


class Ranked(NamedTuple):
    """The columns that reach the model through their ranks."""

    is_ranked: Array  # marks them among the columns that vary
    ranks: Ranks
    margins: Margins
    probits: Probits | None  # their regressions on the covariates, if there are any


def score_columns(
    columns: Columns, data: Array, is_ranked: Array, kind: str, predictors: Predictors | None
) -> tuple[Ranked, Array, Array | None]:
    """Put the columns on the latent scale: ranked ones as scores, and the others standardised.

    With covariates they become residuals. Returns the ranked columns, what each column was divided
    by, and the coefficients of the covariates on the latent scale, as from `Predictors.regress`.
    """
    positions = columns.positions[is_ranked]
    ranks = Ranks.of(data[:, positions], columns.counts)
    if predictors is None:
        scores = ranks.expected_scores() if kind == "polychoric" else ranks.normal_scores()
        margins = Margins.of(positions, ranks, scores, ranks.thresholds())
        residuals = ranks.by_row(scores)
        probits = coefficients = None
    else:
        coefficients = _regress_unranked(columns, is_ranked, predictors)
        whitening = predictors.whitening(columns.counts)
        probits = fit_probits(ranks, predictors.values @ whitening, columns.counts)
        coefficients[:-1, is_ranked] = whitening @ probits.slopes.T
        residuals = normal.interval_mean(probits.residuals.lower, probits.residuals.upper)
        scores = ranks.mean_by_level(probits.effects + residuals, columns.counts)
        margins = Margins.of(positions, ranks, scores, probits.thresholds, is_conditional=True)
    scale = np.where(is_ranked, 1.0, columns.spread)
    columns.values /= scale
    columns.values[:, is_ranked] = residuals.T
    columns.spread = columns.measure_spread()
    if coefficients is not None:
        require_residuals(columns.spread > _DECIDED, columns.names)
        coefficients /= scale
    return Ranked(is_ranked, ranks, margins, probits), scale, coefficients


def _regress_unranked(columns: Columns, is_ranked: Array, predictors: Predictors) -> Array:
    """Replace the columns that are not ranked by their residuals, and return all coefficients."""
    coefficients = np.zeros((predictors.values.shape[1] + 1, len(is_ranked)))
    if is_ranked.all():
        return coefficients
    unranked = replace(
        columns,
        values=columns.values[:, ~is_ranked],
        names=columns.names[~is_ranked],
        spread=columns.spread[~is_ranked],
        is_known=None if columns.is_known is None else columns.is_known[:, ~is_ranked],
    )
    coefficients[:, ~is_ranked] = predictors.regress(unranked)
    columns.values[:, ~is_ranked] = unranked.values
    columns.spread[~is_ranked] = unranked.spread
    return coefficients


def rank_correlations(kind: str, ranked: Ranked, counts: Array, team: Team) -> Array:
    """Return the matrix for "kendall", "spearman" or "rank"."""
    probits = ranked.probits
    if kind == "kendall":
        if probits is None:
            tau = pairwise.kendall(ranked.ranks, counts, team)
        else:
            tau = pairwise.partial_kendall(probits.residuals, counts)
        return np.sin(np.pi / 2 * np.clip(tau, -1, 1))
    if probits is None:
        rho = pairwise.spearman(ranked.ranks, counts, team)
    else:
        rho = pairwise.partial_spearman(probits.residuals, counts)
    return rho if kind == "rank" else 2 * np.sin(np.pi / 6 * rho)


def mixed_correlations(ranked: Ranked, columns: Columns, notes: list[str]) -> Array:
    """Return polychoric, polyserial and Pearson correlations, as each pair's kinds call for."""
    is_ordinal = ranked.is_ranked
    counts = columns.counts
    matrix = pairwise.pearson(columns.values, counts)
    is_undefined = np.isnan(matrix)
    start = matrix / np.outer(columns.spread, columns.spread)

    both = np.ix_(is_ordinal, is_ordinal)
    if ranked.probits is None:
        found = polychoric.polychoric(ranked.ranks, counts, start[both])
    else:
        found = polychoric.conditional_polychoric(
            ranked.ranks, ranked.probits.thresholds, ranked.probits.effects, counts, start[both]
        )
    matrix[both] = found.matrix
    notes += empty_cell_note(found.is_corrected, columns.names[is_ordinal])

    if not is_ordinal.all():
        across = np.ix_(is_ordinal, ~is_ordinal)
        continuous = columns.values[:, ~is_ordinal]
        serial = polychoric.polyserial(_intervals(ranked), continuous, counts, start[across])
        matrix[across] = matrix.T[across] = serial
    matrix[is_undefined] = np.nan

    is_extreme = (np.abs(matrix) > polychoric.LARGEST - 1e-6) & (is_ordinal | is_ordinal[:, None])
    is_extreme[both] &= ~(found.is_corrected | found.is_corrected.T)
    if np.tril(is_extreme, -1).any():
        notes.append(
            f"For {name_pairs(is_extreme, columns.names)}, the likelihood is greatest at a latent "
            "correlation of 1 or -1: one variable orders the other without exception. Drop one of "
            "each pair, merge rare levels, or use correlation='spearman'."
        )
    notes += _imprecision_note(columns)
    return matrix


def _imprecision_note(columns: Columns) -> list[str]:
    """Warn of pairs whose correlations are far noisier than information criteria assume.

    Near zero, a latent correlation has variance 1 / (n v w), where v and w are the variances of
    the two columns' expected scores. The criteria assume 1 / n.
    """
    information = np.outer(columns.spread**2, columns.spread**2)
    is_imprecise = np.tril(information < _LEAST_INFORMATION, -1)
    if not is_imprecise.any():
        return []
    return [
        f"For {name_pairs(is_imprecise, columns.names)}, nearly all answers fall in one level, so "
        f"the polychoric correlations have up to {1 / information[is_imprecise].min():,.0f} times "
        "the variance that AIC, BIC and EBIC assume. Those criteria will keep false edges. Choose "
        "by select('cv', one_se=True), or use fit_ising for binary items."
    ]


def _intervals(ranked: Ranked) -> Intervals:
    if ranked.probits is not None:
        return ranked.probits.residuals
    return Intervals.of(ranked.ranks, ranked.ranks.thresholds(), effects=0.0)
