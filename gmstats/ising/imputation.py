"""`missing="impute"` for Ising networks, whose draws come from a pseudo-likelihood fit."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gmstats.core.problem import Problem
from gmstats.inputs.penalty import Penalty
from gmstats.ising.intake import Sample
from gmstats.ising.values import IsingValues
from gmstats.network.conditionals import Conditionals
from gmstats.resampling.imputation import Round, impute
from gmstats.resampling.imputation_record import Imputed
from gmstats.support.arrays import Array


def complete(
    sample: Sample, rough_problem: Callable[[Sample, Penalty], Problem]
) -> tuple[Sample, Imputed]:
    """Return a weighted sample of complete rows that stands for this one, and the record of it."""
    assert sample.imputation is not None
    nodes = np.arange(len(sample.names))
    last: IsingValues | None = None

    def fit(cells: Array, counts: Array, lambda_: float, penalty: Penalty) -> Round:
        nonlocal last
        means = counts @ cells / counts.sum()
        deviations = np.sqrt(np.abs(means * (1 - means)))
        scales = np.outer(deviations, deviations)  # these put a coupling on a correlation's scale
        standardised = Penalty(scales * penalty.block(nodes, nodes))
        problem = rough_problem(sample.completed(cells, counts), standardised)
        model = next(problem.solve(np.array([lambda_]), last))
        last = model._values
        return Round(_conditionals(model._values), scales * model._weight_matrix())

    codes = sample.codes()
    cells = np.where(codes < 0, np.nan, codes)
    is_number = np.zeros(len(nodes), bool)
    stack = impute(cells, sample.rows.counts, is_number, sample.imputation, fit)
    return sample.completed(stack.cells, stack.counts), stack.record(codes < 0)


def _conditionals(values: IsingValues) -> Conditionals:
    """Return the logistic regressions, with a term for each of a variable's two levels."""
    p = len(values.thresholds)
    intercepts = np.zeros(2 * p)
    intercepts[1::2] = np.where(np.isinf(values.thresholds), 0, values.thresholds)
    slopes = sparse.csr_array(sparse.kron(values.matrix(), np.diag([0.0, 1.0])), dtype=float)
    slopes.eliminate_zeros()
    return Conditionals(np.full(p, 2), slopes, intercepts, deviations=np.ones(p))


def score_known_cells(
    models: list[IsingValues], non_constant: Array, means: Array, held_out: Sample
) -> Array:
    """Return each model's pseudo-log-likelihood of the known cells of some rows.

    A missing predictor stands at its training mean. A draw of it would depend on the cell being
    scored, and so reward chance edges.
    """
    codes = held_out.codes().T
    filled = np.where(codes < 0, means[:, None], codes)
    cell_counts = (codes[non_constant] >= 0) * held_out.rows.counts
    against_observed = 1 - 2 * filled[non_constant]
    scores = np.empty(len(models))
    for k, values in enumerate(models):
        log_odds = values.matrix()[non_constant] @ filled + values.thresholds[non_constant, None]
        scores[k] = -np.vdot(np.logaddexp(0, against_observed * log_odds), cell_counts)
    return scores
