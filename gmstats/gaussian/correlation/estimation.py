"""From a sample to the matrix that is fitted, and the transform that goes with it."""

from typing import Any

import numpy as np

from gmstats.formula.design import Design
from gmstats.gaussian.correlation import _centring, pairwise, polychoric
from gmstats.gaussian.correlation.margins import Margins, Ranks
from gmstats.gaussian.covariance import Covariance, Whole, from_root
from gmstats.gaussian.intake import Sample, require_whole_matrix
from gmstats.gaussian.metadata import Adjustment, GaussianMetadata
from gmstats.inputs import frames
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural
from gmstats.support.parallel import Team

_EXPLAINED = 1e-10  # the share of its spread below which a residual is only rounding error


class _Columns:
    """The non_constant columns on their way to the model's scale; `values` is always centred."""

    def __init__(self, sample: Sample) -> None:
        self.counts = sample.rows.counts
        centred, summary = _centring.centre(sample.values.T, self.counts)
        self.lowest = summary[0]
        self.non_constant = non_constant = _varying(summary[0], summary[1], sample.names)
        self.values = (centred if len(non_constant) == len(centred) else centred[non_constant]).T
        self.mean, self.spread = summary[2:, non_constant]
        self.is_known = ~np.isnan(self.values) if sample.is_pairwise else None
        if self.is_known is not None and self.is_known.all():
            self.is_known = None

    def measure_spread(self) -> Array:
        squares = np.square(self.values)
        if self.is_known is None:
            return np.sqrt(self.counts @ squares / self.counts.sum())
        return np.sqrt(self.counts @ np.nan_to_num(squares) / (self.counts @ self.is_known))


def _varying(low: Array, high: Array, names: Any) -> Array:
    if (low > high).any():
        remedy = f"{frames.SHIFTED} Otherwise drop it." if low[-1] > high[-1] else "Drop it."
        raise InputError(f"Column {listing(names[low > high])} has no values. {remedy}")
    if (is_tiny := (low < high) & (high - low < 1e-100)).any():
        raise InputError(
            f"Column {listing(names[is_tiny])} varies by under 1e-100. Change its units."
        )
    return np.flatnonzero(low < high)


def estimate(sample: Sample, team: Team) -> tuple[GaussianMetadata, float]:
    """The metadata, whose `input` is the matrix, and the sample size."""
    columns = _Columns(sample)
    non_constant, p = columns.non_constant, len(sample.names)
    constant = sample.names.delete(non_constant) if len(non_constant) < p else ()
    notes = [*sample.rows.notes, *frames.constant_note(constant)]
    n_obs = float(columns.counts.sum())
    if columns.is_known is not None:
        require_whole_matrix(len(non_constant), "missing='pairwise'")
        n_obs = _pairwise_n(columns, notes)
    mean, scale = columns.lowest.copy(), np.ones(p)
    mean[non_constant] = columns.mean
    margins = None
    matrix: Covariance
    if sample.correlation == "pearson":
        adjustment = _regress(sample, non_constant, columns)
        if sample.standardize:
            scale[non_constant] = columns.spread
        matrix = _second_moments(columns, scale[non_constant], notes)
    else:
        scale[non_constant] = columns.spread
        matrix, margins, adjustment = _latent(sample, non_constant, columns, team, notes)
        mean[margins.columns], scale[margins.columns] = 0, 1
        scale[non_constant] *= columns.spread
    if adjustment is not None:
        notes += adjustment.design.notes()
        units = scale[non_constant] if margins is None else columns.spread
        adjustment.coefficients[:, non_constant] /= units
    if isinstance(matrix, Whole) and (sample.standardize or margins is not None):
        np.fill_diagonal(matrix.matrix, 1)
    metadata = GaussianMetadata(
        sample.names,
        mean,
        scale,
        non_constant,
        sample.correlation,
        sample.is_pairwise,
        sample.levels,
        margins,
        adjustment,
        matrix,
        tuple(notes),
    )
    return metadata, n_obs


def _pairwise_n(columns: _Columns, notes: list[str]) -> float:
    assert columns.is_known is not None
    known = columns.is_known.astype(float)
    sizes = (known.T * columns.counts) @ known
    pairs = sizes[np.triu_indices(len(sizes), min(1, len(sizes) - 1))]
    if not pairs.any():
        raise InputError("No two columns have values in the same row, so nothing can be estimated.")
    notes.append(
        f"Each correlation uses the rows that have both of its variables: from {pairs.min():,.0f} "
        f"to {pairs.max():,.0f}. Criteria use their mean, n = {pairs.mean():,.1f}."
    )
    return float(pairs.mean())


def _second_moments(columns: _Columns, units: Array, notes: list[str]) -> Covariance:
    if columns.is_known is None:
        columns.values *= np.sqrt(columns.counts / columns.counts.sum())[:, None]
        return from_root(columns.values.T, units)
    matrix = pairwise.pearson(columns.values / columns.spread, columns.counts)
    spread = columns.spread / units
    return Whole(_repaired(matrix, notes) * np.outer(spread, spread))


def _latent(
    sample: Sample, non_constant: Array, columns: _Columns, team: Team, notes: list[str]
) -> tuple[Covariance, Margins, Adjustment | None]:
    """Leaves in `columns.spread` the latent spread that remains after any adjustment."""
    kind, counts = sample.correlation, columns.counts
    is_ranked = (
        sample.is_ordinal[non_constant]
        if kind == "polychoric"
        else np.ones(len(non_constant), bool)
    )
    ranks = Ranks.of(sample.values[:, non_constant[is_ranked]], counts)
    scores = ranks.expected_scores() if kind == "polychoric" else ranks.normal_scores()
    margins = Margins.of(non_constant[is_ranked], ranks, scores)
    columns.values /= columns.spread
    columns.values[:, is_ranked] = ranks.spread(scores)
    columns.spread = columns.measure_spread()
    if kind == "nonparanormal":
        adjustment = _regress(sample, non_constant, columns)
        return _second_moments(columns, columns.spread, notes), margins, adjustment
    if kind == "polychoric":
        matrix = _mixed(ranks, is_ranked, columns)
    else:
        matrix = getattr(pairwise, kind)(ranks, counts, team)
    # An ordinal item's scores shrink its latent regression by their variance; undo that.
    shrinkage = columns.spread**2
    adjustment = _regress(sample, non_constant, columns)
    columns.spread = np.ones(len(non_constant))
    if adjustment is not None and sample.adjust is not None:
        adjustment.coefficients[:, non_constant] /= shrinkage
        effect = (
            adjustment.effect(sample.adjust[2])[:, non_constant]
            * np.sqrt(counts / counts.sum())[:, None]
        )
        matrix -= effect.T @ effect
        _require_residuals(matrix.diagonal() > 1e-6, sample.names[non_constant])
        columns.spread = np.sqrt(matrix.diagonal())
        matrix /= np.outer(columns.spread, columns.spread)
    return Whole(_repaired(matrix, notes)), margins, adjustment


def _mixed(ranks: Ranks, is_ordinal: Array, columns: _Columns) -> Array:
    matrix = pairwise.pearson(columns.values, columns.counts)
    is_undefined = np.isnan(matrix)
    start = matrix / np.outer(columns.spread, columns.spread)
    both, across = np.ix_(is_ordinal, is_ordinal), np.ix_(is_ordinal, ~is_ordinal)
    matrix[both] = polychoric.polychoric(ranks, columns.counts, start[both])
    if not is_ordinal.all():
        continuous = columns.values[:, ~is_ordinal]
        serial = polychoric.polyserial(ranks, continuous, columns.counts, start[across])
        matrix[across] = matrix.T[across] = serial
    return np.where(is_undefined, np.nan, matrix)


def _repaired(matrix: Array, notes: list[str]) -> Array:
    np.fill_diagonal(matrix, 1)
    if n_undefined := np.isnan(matrix).sum() // 2:
        notes.append(
            f"Too few rows are shared to give a correlation for {plural(n_undefined, 'pair')} of "
            "variables; 0 is used."
        )
    matrix = np.clip(np.nan_to_num((matrix + matrix.T) / 2), -1, 1)
    if pairwise.is_semidefinite(matrix):
        return matrix
    nearest = pairwise.nearest_correlation(matrix)
    notes.append(
        "The correlation matrix was not positive semidefinite, so the nearest one that is was "
        f"used; no entry moved by more than {np.abs(nearest - matrix).max():.2g}."
    )
    return nearest


def _regress(sample: Sample, non_constant: Array, columns: _Columns) -> Adjustment | None:
    """Replace the columns by their residuals."""
    if sample.adjust is None:
        return None
    formula, terms, table = sample.adjust
    design, features = Design.learn(terms, table.names, {}, table)
    size = 32.0 * design.n_columns * max(len(table), design.n_columns)
    limits.require_memory(size, "The design of adjust=", "Use factors with fewer levels.")
    covariates = features.toarray()
    centre = np.average(covariates, 0, columns.counts)
    covariates -= centre
    reach = np.ptp(covariates, axis=0)
    reach[reach == 0] = np.inf
    basis = np.column_stack([np.ones(len(table)), covariates / reach])
    root = np.sqrt(columns.counts)[:, None]
    if columns.is_known is None:
        slopes = np.linalg.lstsq(root * basis, root * columns.values, rcond=1e-11)[0]
    else:
        slopes = np.column_stack(
            [
                np.linalg.lstsq((root * basis)[rows], (root[:, 0] * y)[rows], rcond=1e-11)[0]
                for y, rows in zip(columns.values.T, columns.is_known.T)
            ]
        )
    columns.values -= basis @ slopes
    before, columns.spread = columns.spread, columns.measure_spread()
    _require_residuals(columns.spread > _EXPLAINED * before, sample.names[non_constant])
    coefficients = np.zeros((design.n_columns + 1, len(sample.names)))
    coefficients[:, non_constant] = np.vstack([slopes[1:] / reach[:, None], slopes[0]])
    return Adjustment(formula, design, centre, coefficients)


def _require_residuals(has_residual: Array, names: Any) -> None:
    if not has_residual.all():
        raise InputError(
            f"The covariates in adjust= explain all of {listing(names[~has_residual])}. "
            "Drop that column, or adjust for less."
        )
