"""`missing="impute"` for Gaussian networks.

The draws come from a Gaussian network of the variables and any covariates. Under a correlation of
ranks or of ordinal items that network is of normal scores, and each draw is finally exchanged for
an observed value by predictive mean matching (Little 1988).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.core.problem import Problem
from gmstats.gaussian.correlation.adjustment import Predictors
from gmstats.gaussian.correlation.margins import Ranks
from gmstats.gaussian.intake import Sample
from gmstats.gaussian.model import GaussianModel
from gmstats.inputs.penalty import Penalty
from gmstats.inputs.rows import Rows
from gmstats.network.conditionals import Conditionals
from gmstats.resampling.imputation import Round, Stack, impute
from gmstats.resampling.imputation_record import Imputed
from gmstats.support.arrays import Array

_DONORS = 5  # rows on either side of a predicted mean; few, so that they are truly alike
_JITTER = 1e-9  # breaks ties between predicted means at random


def complete(
    sample: Sample, rough_problem: Callable[[Sample, Penalty], Problem]
) -> tuple[Sample, Imputed]:
    """Return a weighted sample of complete rows that stands for this one, and the record of it."""
    assert sample.imputation is not None
    counts = sample.rows.counts
    p = len(sample.names)
    ranked = _ranked_columns(sample)
    scores = sample.values.copy()
    if len(ranked):
        ranks = Ranks.of(sample.values[:, ranked], counts)
        scores[:, ranked] = ranks.by_row(ranks.expected_scores()).T
    predictors = Predictors.of(sample)
    if predictors is not None:
        scores = np.hstack([scores, predictors.values])

    def fit(cells: Array, stack_counts: Array, lambda_: float, penalty: Penalty) -> Round:
        problem = rough_problem(_plain_sample(cells, stack_counts), penalty)
        model = next(problem.solve(np.array([lambda_])))
        return Round(_conditionals(model), model._weight_matrix())

    is_number = np.ones(scores.shape[1], bool)
    stack = impute(scores, counts, is_number, sample.imputation, fit)
    values = np.array(stack.cells[:, :p], order="F")
    random = np.random.default_rng([sample.imputation.seed, 1])
    for j in ranked:
        values[:, j] = _matched(stack, j, sample.values[stack.sources, j], len(counts), random)
    rows = replace(sample.rows, positions=sample.rows.positions[stack.sources], counts=stack.counts)
    covariates = sample.covariates and sample.covariates.take(stack.sources)
    record = stack.record(np.isnan(sample.values))
    return replace(sample, values=values, rows=rows, covariates=covariates), record


def _ranked_columns(sample: Sample) -> Array:
    """Return the positions of the varying columns whose order alone matters."""
    is_ranked = np.full(len(sample.names), sample.correlation != "pearson")
    if sample.correlation == "polychoric":
        is_ranked = sample.is_ordinal
    varies = np.fmin.reduce(sample.values) < np.fmax.reduce(sample.values)
    return np.flatnonzero(is_ranked & varies)


def _plain_sample(cells: Array, counts: Array) -> Sample:
    n_rows, p = cells.shape
    return Sample(
        values=np.asfortranarray(cells),
        rows=Rows(np.arange(n_rows), counts, n_rows),
        names=pd.RangeIndex(p),
        levels={},
        correlation="pearson",
        is_ordinal=np.zeros(p, bool),
        is_pairwise=False,
        standardize=True,
        covariates=None,
    )


def _conditionals(model: GaussianModel) -> Conditionals:
    """Return each variable's regression on the rest. A constant one has no slopes or noise."""
    values = model._values
    mean = model._metadata.mean
    scale = model._metadata.scale
    rows = np.concatenate([values.rows, values.columns])
    columns = np.concatenate([values.columns, values.rows])
    entries = -np.tile(values.values, 2) / values.diagonal[rows] * scale[rows] / scale[columns]
    slopes = sparse.csr_array((entries, (rows, columns)), shape=(len(mean), len(mean)))
    return Conditionals(
        widths=np.ones(len(mean), int),
        slopes=slopes,
        intercepts=mean - slopes @ mean,
        deviations=scale / np.sqrt(values.diagonal),
    )


def _matched(
    stack: Stack, j: int, column: Array, n_rows: int, random: np.random.Generator
) -> Array:
    """Fill a column's gaps from rows with nearly the same predicted score, in the stack too."""
    gaps = np.flatnonzero(np.isnan(column))
    slopes = stack.conditionals.slopes[[j]]
    predicted = stack.cells[:, slopes.indices] @ (slopes.data / stack.scale[slopes.indices])
    predicted += _JITTER * random.random(len(column))
    donors = np.flatnonzero(~np.isnan(column))
    donors = donors[np.argsort(predicted[donors])]
    # The donors lie end to end, each as long as its count.
    ends = np.append(0, np.cumsum(stack.counts[donors]))
    place = ends[np.searchsorted(predicted[donors], predicted[gaps])]
    reach = _DONORS * stack.counts.sum() / n_rows
    drawn = random.uniform(np.maximum(place - reach, 0), np.minimum(place + reach, ends[-1]))
    chosen = donors[np.searchsorted(ends[1:-1], drawn)]
    stack.cells[gaps, j] = stack.cells[chosen, j]
    column[gaps] = column[chosen]
    return column
