"""`missing="impute"` for mixed networks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gmstats.core.problem import Problem
from gmstats.inputs.penalty import Penalty
from gmstats.inputs.rows import Rows
from gmstats.mixed.intake import Sample
from gmstats.mixed.parameters import Parameters
from gmstats.mixed.values import MixedValues
from gmstats.resampling.imputation import Round, impute
from gmstats.resampling.imputation_record import Imputed
from gmstats.support.arrays import Array


def complete(
    sample: Sample, rough_problem: Callable[[Sample, Penalty], Problem]
) -> tuple[Sample, Imputed]:
    """Return a weighted sample of complete rows that stands for this one, and the record of it."""
    assert sample.imputation is not None
    last: MixedValues | None = None

    def completed(cells: Array, counts: Array) -> Sample:
        return replace(sample, cells=cells, rows=Rows(np.arange(len(cells)), counts, len(cells)))

    def fit(cells: Array, counts: Array, lambda_: float, penalty: Penalty) -> Round:
        nonlocal last
        problem = rough_problem(completed(cells, counts), penalty)
        model = next(problem.solve(np.array([lambda_]), last))
        last = model._values
        conditionals = Parameters.of(model._metadata, model._values).conditionals(model._metadata)
        return Round(conditionals, model._weight_matrix())

    stack = impute(sample.cells, sample.rows.counts, sample.is_number, sample.imputation, fit)
    return completed(stack.cells, stack.counts), stack.record(np.isnan(sample.cells))
