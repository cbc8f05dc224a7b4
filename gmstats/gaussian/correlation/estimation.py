"""From a sample to the matrix that is fitted, and the transform that goes with it."""

from typing import NamedTuple

import numpy as np

from gmstats.gaussian.correlation import latent, pairwise
from gmstats.gaussian.correlation.adjustment import Predictors
from gmstats.gaussian.correlation.columns import Columns
from gmstats.gaussian.correlation.margins import Margins
from gmstats.gaussian.correlation.repair import repaired
from gmstats.gaussian.covariance import Covariance, Whole, from_root
from gmstats.gaussian.intake import Sample, require_whole_matrix
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.inputs import frames
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError
from gmstats.support.parallel import Team


class _Estimate(NamedTuple):
    """The matrix of the columns that vary, and their way to its scale."""

    matrix: Covariance
    scale: Array
    coefficients: Array | None  # of the covariates, on the matrix's scale
    margins: Margins | None = None


def estimate(sample: Sample, team: Team) -> tuple[GaussianMetadata, float]:
    """Return the metadata, whose `input` is the matrix, and the sample size."""
    columns = Columns.of(sample)
    non_constant = columns.positions
    p = len(sample.names)
    constant = sample.names.delete(non_constant) if len(non_constant) < p else ()
    notes = [*sample.rows.notes, *frames.constant_note(constant)]
    n_obs = float(columns.counts.sum())
    if columns.is_known is not None:
        require_whole_matrix(len(non_constant), "missing='pairwise'")
        n_obs = _pairwise_n(columns.is_known, columns.counts, notes)

    predictors = Predictors.of(sample)
    if sample.correlation == "pearson":
        found = _estimate_pearson(sample, columns, predictors, notes)
    else:
        found = _estimate_latent(sample, columns, predictors, team, notes)
    if isinstance(found.matrix, Whole) and (sample.standardize or found.margins is not None):
        np.fill_diagonal(found.matrix.matrix, 1)

    mean = columns.lowest.copy()
    mean[non_constant] = columns.mean
    if found.margins is not None:
        mean[found.margins.columns] = 0
    scale = np.ones(p)
    scale[non_constant] = found.scale
    adjustment = None
    if predictors is not None and found.coefficients is not None:
        adjustment = predictors.adjustment(found.coefficients, non_constant, p)
        notes += predictors.design.notes()
    metadata = GaussianMetadata(
        names=sample.names,
        mean=mean,
        scale=scale,
        non_constant=non_constant,
        correlation=sample.correlation,
        is_pairwise=sample.is_pairwise,
        levels=sample.levels,
        margins=found.margins,
        adjustment=adjustment,
        input=found.matrix,
        notes=tuple(notes),
    )
    return metadata, n_obs


def _pairwise_n(is_known: Array, counts: Array, notes: list[str]) -> float:
    """Return the mean number of rows that a pair of columns shares."""
    known = is_known.astype(float)
    sizes = (known.T * counts) @ known
    pairs = sizes[np.triu_indices(len(sizes), min(1, len(sizes) - 1))]
    if not pairs.any():
        raise InputError("No two columns have values in the same row, so nothing can be estimated.")
    notes.append(
        f"Each correlation uses the rows that have both of its variables: from {pairs.min():,.0f} "
        f"to {pairs.max():,.0f}. Criteria use their mean, n = {pairs.mean():,.1f}."
    )
    return float(pairs.mean())


def _second_moments(columns: Columns, scale: Array, notes: list[str]) -> Covariance:
    """Return the covariance of the columns divided by `scale`. This overwrites their values."""
    if columns.is_known is None:
        columns.values *= np.sqrt(columns.counts / columns.counts.sum())[:, None]
        return from_root(columns.values.T, scale)
    matrix = pairwise.pearson(columns.values / columns.spread, columns.counts)
    spread = columns.spread / scale
    return Whole(repaired(matrix, notes) * np.outer(spread, spread))


def _estimate_pearson(
    sample: Sample, columns: Columns, predictors: Predictors | None, notes: list[str]
) -> _Estimate:
    coefficients = None if predictors is None else predictors.regress(columns)
    scale = columns.spread if sample.standardize else np.ones(len(columns.spread))
    return _Estimate(
        matrix=_second_moments(columns, scale, notes),
        scale=scale,
        coefficients=None if coefficients is None else coefficients / scale,
    )


def _estimate_latent(
    sample: Sample, columns: Columns, predictors: Predictors | None, team: Team, notes: list[str]
) -> _Estimate:
    kind = sample.correlation
    is_ranked = np.ones(len(columns.positions), bool)
    if kind == "polychoric":
        is_ranked = sample.is_ordinal[columns.positions]
    ranked, scale, coefficients = latent.score_columns(
        columns, sample.values, is_ranked, kind, predictors
    )
    matrix: Covariance
    if kind == "nonparanormal":
        matrix = _second_moments(columns, columns.spread, notes)
    elif kind == "polychoric":
        matrix = Whole(repaired(latent.mixed_correlations(ranked, columns, notes), notes))
    else:
        correlations = latent.rank_correlations(kind, ranked, columns.counts, team)
        matrix = Whole(repaired(correlations, notes))
    return _Estimate(matrix, scale, coefficients, ranked.margins)
