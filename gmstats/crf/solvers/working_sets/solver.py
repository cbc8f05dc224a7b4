"""Solves a lasso on the few weights that matter, and checks all the others.

A working set holds the non-zero weights, and the zeros that are nearest to entering, much as in the
strong rule of Tibshirani and others (2012, Strong rules for discarding predictors in lasso-type
problems). The certificate is always that of the whole problem.
"""

from dataclasses import replace

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective, Result
from gmstats.crf.solvers.constraints import feasible
from gmstats.crf.solvers.stopping import StoppingRule
from gmstats.crf.solvers.working_sets import metric
from gmstats.crf.solvers.working_sets._descent import Callbacks, Descent
from gmstats.crf.solvers.working_sets._regressions import FewWeights
from gmstats.crf.solvers.working_sets._screening import balanced_terms, screen
from gmstats.crf.solvers.working_sets.losses import (
    Evaluated,
    WorkingLoss,
    is_dense_regression,
    is_regression,
    rows_of,
)
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

# Regressions take fewer steps with more secants, and chains hardly any.
_CAPACITY = 20
_CAPACITY_IN_THE_KERNEL = 32
_NEARLY = 0.9  # A zero may join once its gradient is this share of its penalty.
_FEWEST_NEWCOMERS = 100  # A working set may double, or gain this many.
_TIE = 1e-9  # Equal columns have equal gradients but for rounding, and must join together.
_MARGIN = 0.99  # of `tol`, since the kernel rounds otherwise than the final check
_ROUGH = 0.3  # While violators are left out, the set is solved to this share of their violation.
_MOST_COPIED_ENTRIES = 5_000_000  # A larger copy of columns is better shared among threads.
_PRODUCTS_IN_A_ROUND = 300_000_000  # Ctrl-C is heard between rounds.
_MOST_STEPS_IN_A_ROUND = 300
# Unless the columns are this share of an evaluation, leaving some out would save little.
_LEAST_COLUMN_SHARE = 0.7
# Then every step gives the whole gradient, but a new working set costs a copy of the secants.
_STEPS_BETWEEN_FREE_CHECKS = 5


def suits(objective: Objective) -> bool:
    """Tell whether an objective has a lasso and no limits, and needs no random starts."""
    limits = objective.box, objective.linear, objective.convex_set
    return (
        objective.lasso is not None
        and objective.likelihood.structure.latent == 1
        and all(limit is None for limit in limits)
    )


class LassoSolver:
    """Solves for one likelihood under one penalty after another."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._rows = None
        self._has_all_columns = likelihood.size * len(likelihood.labels) <= _MOST_COPIED_ENTRIES
        if is_dense_regression(likelihood):
            self._rows = FewWeights(*rows_of(likelihood), n_labels=likelihood.structure.width)
            if self._has_all_columns:
                self._rows.copy_all()
        self._descent = Descent(_CAPACITY if self._rows is None else _CAPACITY_IN_THE_KERNEL)
        self._here: Evaluated | None = None

    def minimise(self, objective: Objective, theta: Array, tol: float, max_iter: int) -> Result:
        """Descend from theta until no violation is above `tol`."""
        if not _has_two_equal_labels(objective):
            return self._minimise(objective, theta, tol, max_iter)
        # The second label's weights are solved for, and then shared equally with the first.
        scale = objective.scale.copy()
        scale[::2] = 0
        differences = np.zeros(len(theta))
        differences[1::2] = theta[1::2] - theta[::2]
        halved = replace(objective, ridge=objective.ridge / 2, scale=scale)
        result = self._minimise(halved, differences, tol, max_iter)
        halves = result.theta[1::2] / 2
        return result._replace(theta=np.column_stack([0 - halves, halves]).ravel())

    def _minimise(self, objective: Objective, theta: Array, tol: float, max_iter: int) -> Result:
        assert objective.lasso is not None
        descent = self._descent
        here = self._here
        if here is None or not (theta is here.theta or np.array_equal(theta, here.theta)):
            theta = feasible(objective, theta)
            here = Evaluated(theta, *self._likelihood(theta))
            descent.forget()
        penalties = objective.ridge, objective.lasso, objective.scale
        preconditioner = metric.Metric(objective)
        stopping = StoppingRule(tol, max_iter)
        trace: list[float] = []
        is_stuck = False
        while True:
            violation, penalty, candidates, excesses = screen(
                here.theta, here.gradient, *penalties, _NEARLY
            )
            trace = trace or [here.loss + penalty]
            n_iter = len(trace) - 1
            if is_stuck or stopping.is_met(violation, n_iter):
                self._here = here._replace(theta=_centred(objective, here.theta))
                return Result(self._here.theta, trace, violation, n_iter)
            checkpoint(violation)
            positions, left_out = self._choose(candidates, excesses)
            descent.track(positions)
            descent.start(*here, *penalties)
            goal = max(_MARGIN * tol, _ROUGH * left_out)
            rounding = objective.rounding(trace[-1])
            n_steps = min(max_iter - n_iter, _MOST_STEPS_IN_A_ROUND)
            n_entries = len(positions) * len(self._likelihood.labels)
            if self._rows is not None and n_entries <= _MOST_COPIED_ENTRIES:
                self._rows.track(positions)
                n_steps = min(n_steps, _PRODUCTS_IN_A_ROUND // n_entries)
                steps = descent.advance(self._rows, goal, n_steps, rounding)
                here = Evaluated(self._theta(), descent.loss, self._whole_gradient(self._rows))
            else:
                if n_iter >= preconditioner.renew_at:
                    preconditioner.renew(here.theta, candidates[excesses > 0], n_iter)
                may_copy = self._likelihood.column_share >= _LEAST_COLUMN_SHARE
                n_steps = n_steps if may_copy else min(n_steps, _STEPS_BETWEEN_FREE_CHECKS)
                loss = WorkingLoss(self._likelihood, positions, may_copy=may_copy)
                callbacks = Callbacks(loss, preconditioner.among(positions), len(positions))
                steps = descent.advance(callbacks, goal, n_steps, rounding)
                here = self._whole(loss.last)
            trace += steps
            is_stuck = descent.is_stuck or not steps

    def _choose(self, candidates: Array, excesses: Array) -> tuple[Array, float]:
        """Return the positions of a working set, and the largest violation that it leaves out."""
        n_kept = int(np.count_nonzero(excesses == np.inf))
        most = n_kept + max(_FEWEST_NEWCOMERS, n_kept)
        if self._likelihood.column_share < _LEAST_COLUMN_SHARE:
            most += len(self._likelihood.labels)
        if len(candidates) <= most:
            return candidates.copy(), 0.0
        cut = float(np.partition(excesses, -most)[-most])
        return candidates[excesses >= cut - _TIE * abs(cut)], cut

    def _theta(self) -> Array:
        theta = np.zeros(self._likelihood.size)
        theta[self._descent.positions] = self._descent.weights
        return theta

    def _whole_gradient(self, rows: FewWeights) -> Array:
        if self._has_all_columns:
            return rows.whole_gradient()
        return self._likelihood.gradient_of(rows.residuals())

    def _whole(self, last: Evaluated | None) -> Evaluated:
        """Return the whole likelihood where the descent has stopped; `last` may have it."""
        if last is not None and len(last.theta) == self._likelihood.size:
            return last
        theta = self._theta()
        return Evaluated(theta, *self._likelihood(theta))


def _centred(objective: Objective, theta: Array) -> Array:
    """Return the smallest weights among those that have the same objective.

    A shift of a term's weights for all labels changes no probability. If half of them are positive
    and half negative, it does not change a pure lasso either, until one reaches zero.
    """
    likelihood = objective.likelihood
    assert objective.lasso is not None
    for labels in likelihood.structure.label_groups():
        if (labels.stop - labels.start) % 2:
            continue
        weights = likelihood.by_term(theta)[:, labels]
        terms = balanced_terms(weights, likelihood.by_term(objective.lasso)[:, labels])
        if not len(terms):
            continue
        own = weights[terms]
        is_flat = ~likelihood.by_term(objective.ridge)[terms, labels].any(axis=1)
        lowest = np.where(own < 0, own, -np.inf).max(axis=1)
        highest = np.where(own > 0, own, np.inf).min(axis=1)
        shifts = np.where(is_flat, own.mean(axis=1).clip(lowest, highest), 0)
        theta = theta.copy()
        likelihood.by_term(theta)[terms, labels] -= shifts[:, None]
    return theta


def _has_two_equal_labels(objective: Objective) -> bool:
    """Tell whether this is a logistic regression, in which only the labels' difference matters."""
    if objective.likelihood.structure.width != 2 or not is_regression(objective.likelihood):
        return False
    return np.array_equal(objective.scale[::2], objective.scale[1::2])
