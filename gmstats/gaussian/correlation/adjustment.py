"""The covariates of `adjust=`, and the linear regression of columns on them."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.formula.design import Design
from gmstats.gaussian.correlation.columns import Columns
from gmstats.gaussian.intake import Sample
from gmstats.gaussian.metadata import Adjustment
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing

_EXPLAINED = 1e-10  # the share of its spread below which a residual is only rounding error
_COLLINEAR = 1e-11  # a singular value of the covariates below this share of the largest is zero
_BYTES_PER_ENTRY = 32  # the design, and the copies of it that least squares makes


class Predictors(NamedTuple):
    """The columns of the covariates' design, centred and divided by their ranges."""

    formula: str
    design: Design
    centre: Array
    ranges: Array  # infinite for a constant column
    values: Array

    @classmethod
    def of(cls, sample: Sample) -> Self | None:
        if sample.covariates is None:
            return None
        table = sample.covariates.table
        counts = sample.rows.counts
        design, features = Design.learn(
            sample.covariates.terms,
            table.names,
            {},
            table,
            counts=counts,
            is_refit=sample.is_resample,
        )
        n_entries = float(design.n_columns) * max(len(table), design.n_columns)
        limits.require_memory(
            _BYTES_PER_ENTRY * n_entries, "The design of adjust=", "Use factors with fewer levels."
        )
        values = features.toarray()
        centre = np.average(values, axis=0, weights=counts)
        values -= centre
        ranges = np.ptp(values, axis=0)
        ranges[ranges == 0] = np.inf
        return cls(sample.covariates.formula, design, centre, ranges, values / ranges)

    def whitening(self, counts: Array) -> Array:
        """Return the matrix that turns `values` into uncorrelated columns of variance 1."""
        weighted = self.values * np.sqrt(counts / counts.sum())[:, None]
        _, spreads, directions = np.linalg.svd(weighted, full_matrices=False)
        is_kept = spreads > _COLLINEAR * spreads.max(initial=0)
        return directions[is_kept].T / spreads[is_kept]

    def regress(self, columns: Columns) -> Array:
        """Replace the columns by their residuals. Return the slopes, and last the intercepts."""
        basis = np.column_stack([self.values, np.ones(len(self.values))])
        root = np.sqrt(columns.counts)[:, None]
        weighted = root * basis
        if columns.is_known is None:
            fitted = np.linalg.lstsq(weighted, root * columns.values, rcond=_COLLINEAR)[0]
        else:
            fitted = np.empty((basis.shape[1], columns.values.shape[1]))
            for j, rows in enumerate(columns.is_known.T):
                target = root[rows, 0] * columns.values[rows, j]
                fitted[:, j] = np.linalg.lstsq(weighted[rows], target, rcond=_COLLINEAR)[0]
        columns.values -= basis @ fitted
        spread = columns.measure_spread()
        require_residuals(spread > _EXPLAINED * columns.spread, columns.names)
        columns.spread = spread
        return fitted

    def adjustment(self, fitted: Array, positions: Array, n_variables: int) -> Adjustment:
        """Record coefficients like those of `regress`, for the variables at these positions."""
        coefficients = np.zeros((len(fitted), n_variables))
        coefficients[:, positions] = fitted / np.append(self.ranges, 1)[:, None]
        return Adjustment(self.formula, self.design, self.centre, coefficients)


def require_residuals(has_residual: Array, names: pd.Index) -> None:
    if not has_residual.all():
        raise InputError(
            f"The covariates in adjust= explain all of {listing(names[~has_residual])}. "
            "Drop that column, or adjust for less."
        )
