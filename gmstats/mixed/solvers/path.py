"""Solves for one penalty after another, on working sets that a full gradient then checks."""

from dataclasses import dataclass

import numpy as np

from gmstats.core.problem import Control
from gmstats.inputs.penalty import times
from gmstats.mixed.solvers.features import Features
from gmstats.mixed.solvers.loss import Loss, Point
from gmstats.mixed.solvers.steps import Stepper
from gmstats.mixed.solvers.working_set import WorkingSet
from gmstats.optimize.stall import StallDetector
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team, checkpoint

_DEFAULT_ITERATIONS = 500
_PATIENCE = 30  # steps with neither a new lowest violation nor a fall in the objective
_PROGRESS = 1e-12  # a smaller fall in the objective may be rounding error
_NEARLY = 0.95  # pairs this near to entering join the working set, which saves a full gradient
_NEWCOMERS_A_NODE = 5  # a working set grows by this many pairs a node, or else at most doubles
_ROUGH = 0.1  # while pairs wait to enter, a working set is solved to this share of their violation
_INNER = 0.03  # the share of the violation to which a quadratic model is solved
_SLOW = 0.5  # a proximal step that leaves this share of the violation calls for a Newton step
_LONGEST_STRIDE = 1.5  # extrapolation is trusted this far, in multiples of the last step


@dataclass(frozen=True)
class Solution:
    """The fit at one lambda. Its loss and objective are those of the whole pseudo-likelihood."""

    coef: Array  # a symmetric matrix over the features
    precisions: Array
    gradient_norms: Array  # of half the loss, for each pair of nodes
    loss: float
    shrinkage: float  # about how much of the loss is due to the penalty on the edges
    objective: float
    optimality: float
    n_iter: int


@dataclass(frozen=True)
class _Minimum:
    """The best point that was found on one working set."""

    point: Point
    violation: float
    n_steps: int


class PathSolver:
    """Starts each solve from the last two solutions.

    `penalty_weights` multiply lambda for each pair of nodes. They are 0 between a categorical node
    and the constant one, and infinite where no block may be.
    """

    def __init__(
        self, features: Features, penalty_weights: Array, control: Control, start: Array
    ) -> None:
        self._features = features
        self._loss = Loss(features, Team(control.n_jobs))
        self._penalty_weights = penalty_weights
        self._control = control
        self._coef = start
        self._earlier_coef = start
        self._lambdas: list[float] = []
        self._gradient_norms = np.zeros(penalty_weights.shape)
        self._has_gradient = False

    def solve(self, lambda_: float) -> Solution:
        """Return the solution at a lambda, which should be below the last."""
        tol = self._control.tol
        max_iter = self._control.max_iter or _DEFAULT_ITERATIONS
        penalty = times(lambda_, self._penalty_weights)
        coef = self._coef
        stride = self._stride(lambda_)
        n_iter = 0
        while True:
            is_working, waiting = self._choose_pairs(coef, penalty)
            working = WorkingSet(self._features.starts, is_working)
            stepper = Stepper(self._loss, working, penalty)
            entries = working.gather(coef)
            if stride:
                ahead = entries + stride * (entries - working.gather(self._earlier_coef))
                entries = stepper.without_reversals(ahead, entries)
                stride = 0.0
            # The first working set of a cold start only gives the gradient.
            goal = max(tol, _ROUGH * waiting) if self._has_gradient else np.inf
            found = _minimise(stepper, entries, goal, max_iter - n_iter)
            point = found.point
            n_iter += found.n_steps
            coef = working.scatter(point.coef)
            self._gradient_norms = self._loss.gradient_norms(working, point)
            self._has_gradient = True
            outside = (self._gradient_norms - penalty)[~is_working].max(initial=0)
            optimality = max(found.violation, float(outside))
            if optimality <= tol or n_iter >= max_iter or not found.violation <= goal:
                break
        self._earlier_coef = self._coef
        self._coef = coef
        self._lambdas.append(lambda_)
        return Solution(
            coef=coef,
            precisions=point.precisions,
            gradient_norms=self._gradient_norms,
            loss=2 * point.half_loss,
            shrinkage=stepper.shrinkage(point),
            objective=2 * (point.half_loss + stepper.penalty_at(point.coef)),
            optimality=optimality,
            n_iter=n_iter,
        )

    def _stride(self, lambda_: float) -> float:
        """Return the step to this lambda, in logs, as a multiple of the step before it."""
        if len(self._lambdas) < 2 or lambda_ == 0:
            return 0.0
        last_step, step = np.diff(np.log([*self._lambdas[-2:], lambda_]))
        return float(step / last_step) if max(_LONGEST_STRIDE * last_step, -1) < step < 0 else 0.0

    def _choose_pairs(self, coef: Array, penalty: Array) -> tuple[Array, float]:
        """Return the pairs to work on, and the largest violation among those left waiting."""
        is_working = (self._features.block_norms(coef) > 0) | (penalty == 0)
        is_working &= np.isfinite(penalty)
        is_near = ~is_working & (self._gradient_norms > _NEARLY * penalty)
        excess = np.where(is_near, self._gradient_norms - penalty, -np.inf)
        # Every pair is counted twice in these symmetric matrices.
        most = max(is_working.sum(), 2 * _NEWCOMERS_A_NODE * len(penalty))
        if is_near.sum() > most:
            is_near &= excess >= np.partition(excess[is_near], -most)[-most]
        is_working |= is_near | is_near.T
        return is_working, float(excess[~is_working].max(initial=0))


def _minimise(stepper: Stepper, start: Array, tol: float, max_steps: int) -> _Minimum:
    """Take steps on one working set until its violation is within `tol`, or they run out."""
    point = stepper.evaluate(start)
    violation = stepper.violation(point)
    stall = StallDetector(_PATIENCE)
    lowest = np.inf
    n_steps = 0
    while violation > tol and n_steps < max_steps and not stall.has_stalled(violation, n_steps):
        checkpoint(violation)
        before = violation
        point = stepper.proximal_step(point, _INNER * violation)
        violation = stepper.violation(point)
        if violation > max(tol, _SLOW * before):
            point = stepper.newton_step(point, needed=_SLOW * tol / violation)
            violation = stepper.violation(point)
        n_steps += 1
        value = point.half_loss + stepper.penalty_at(point.coef)
        if value < lowest - _PROGRESS:
            lowest = value
            stall.record_progress(n_steps)
    return _Minimum(point, violation, n_steps)
