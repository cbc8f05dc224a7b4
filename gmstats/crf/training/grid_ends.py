"""Where an automatic grid of lambdas starts, and the ratio of its last lambda to its first."""

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.training.basis import Basis
from gmstats.support.arrays import Array

WITHOUT_PENALISED_WEIGHTS = (1.0, 0.01)  # every lambda then gives the same fit
_MARGIN = 1 + 1e-6  # keeps the first model of a lasso path empty in spite of rounding
_TALL_RATIO = 1e-4  # with more rows than columns a path can come close to the unpenalised fit
_WIDE_RATIO = 1e-3
_LEAST_RATIO = 1e-12  # a path spans no more digits than these
_SMALL_COLUMN = 0.25  # the quantile of the columns' spreads that the end of a path must reach
_VAGUE_PRECISION = 0.01  # a prior standard deviation of 10 for the weight of a scaled column
_LEAST_LAMBDA = 1e-100


def of_lasso(
    likelihood: Likelihood, basis: Basis, is_open: Array, null: Array, l1_ratio: float
) -> tuple[float, float]:
    """Start where the first of the open weights enters the model of intercepts, `null`."""
    _, gradient = likelihood(null)
    top = np.abs(gradient * basis.spread)[is_open].max() / l1_ratio
    is_tall = len(likelihood.labels) > basis.matrix.n_columns
    # A column on a large scale enters long before the others.
    spread = basis.spread[is_open]
    for_small_columns = _WIDE_RATIO * np.quantile(spread, _SMALL_COLUMN) / spread.max()
    ratio = min(_TALL_RATIO if is_tall else _WIDE_RATIO, max(for_small_columns, _LEAST_RATIO))
    return float(top) * _MARGIN, float(ratio)


def of_ridge(
    likelihood: Likelihood, basis: Basis, is_open: Array, n_units: float
) -> tuple[float, float]:
    """Go from a ridge that outweighs the data to a very vague prior, as none gives zeros."""
    matrix = basis.matrix
    squares = basis.spread[: likelihood.n_unary : basis.width] ** 2
    square_of_row = squares[: matrix.n_dense].sum()
    square_of_row += (matrix.sparse.power(2) @ squares[matrix.n_dense :]).mean()
    top = (max(square_of_row, _LEAST_LAMBDA) if square_of_row else 1) * likelihood.rows_in_a_unit
    bottom = _VAGUE_PRECISION * np.quantile(basis.spread[is_open], _SMALL_COLUMN) ** 2 / n_units
    return float(top), float(np.clip(bottom / top, _LEAST_RATIO, _WIDE_RATIO))
