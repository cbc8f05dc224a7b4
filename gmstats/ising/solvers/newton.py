"""Proximal Newton steps on working sets, for the pseudo-likelihood and for nodewise regressions.

Each step minimises a quadratic model plus the lasso by coordinate descent, and backtracks (Lee, Sun
and Saunders 2014, Proximal Newton-type methods for minimizing composite functions). We depart from
that in keeping a model, even from one lambda to the next, for as long as it serves. Höfling and
Tibshirani (2009) use only the model's diagonal; benchmarks/baselines.py has their method.
"""

from typing import NamedTuple

import numpy as np

from gmstats.ising.solvers.kernels._conditions import assess, penalties
from gmstats.ising.solvers.quadratic_models import QuadraticModel
from gmstats.ising.solvers.regressions import Point, Regressions
from gmstats.ising.solvers.working_sets import widen
from gmstats.optimize.line_search import Trial, line_search
from gmstats.optimize.stall import StallDetector
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_DEFAULT_ITERATIONS = 300  # This only ends a runaway; a lambda on a path takes about four.
_PATIENCE = 25  # Newton's steps lower the violation at once, or else rounding error is the limit.
_SLOW = 0.25  # A step that leaves this share of the violation calls for a new model.
# A pair outside the working set calls for one too, once its violation is this share of `tol`.
_ADMITTED_SHARE_OF_TOL = 0.25
# Coordinate descent need be only as exact as the step that it serves, or as the final answer.
_INNER_SHARE_OF_VIOLATION = 0.03
_INNER_SHARE_OF_TOL = 0.1

_LONGEST_STEP = 10  # This much on the scale of log odds is far past where a quadratic model holds.
_ROUNDING = 1e-14  # A loss errs by about this for each unit of its coefficients' size.

_CRAWLING = 15  # After this many steps the solver is in a flat valley, and slow ones are stretched.
_MOST_DOUBLINGS = 20  # These stretch a step a million times.
_LEAST_GAIN = 1e-12  # A stretch that gains more than this has beaten rounding error.

# Solutions are nearly linear in log lambda only over short steps, of like length.
_LONGEST_LOG_STEP = 1
_LONGEST_STRIDE = 1.5


class Solved(NamedTuple):
    point: Point
    objectives: Array  # of each node
    optimality: float
    n_iter: int


class _Iterate(NamedTuple):
    point: Point
    objectives: Array


class Newton:
    """Solves for one penalty after another, each from the last two solutions.

    With `is_symmetric` the regressions share their couplings, which gives the pseudo-likelihood.
    """

    def __init__(self, regressions: Regressions, start: Array, is_symmetric: bool) -> None:
        self._regressions = regressions
        self._is_symmetric = is_symmetric
        self._is_flipped = regressions.data.is_flipped.view(np.uint8)
        self._coef = start
        self._previous_coef = start
        self._quadratic: QuadraticModel | None = None

    def solve(
        self, penalty: Array, tol: float, max_iter: int | None, stride: Array | float = 0
    ) -> Solved:
        """Start `stride` times the last change beyond the last solution; see `strides`."""
        max_iter = max_iter or _DEFAULT_ITERATIONS
        guess = self._coef + stride * (self._coef - self._previous_coef)
        iterate = self._evaluate(_within_orthant(guess, self._coef, penalty), penalty)
        admitting = penalty + _ADMITTED_SHARE_OF_TOL * tol
        stall = StallDetector(_PATIENCE)
        previous_violation = np.inf
        n_iter = 0
        while True:
            point = iterate.point
            violation, pull = assess(
                point.coef, point.gradient, penalty, self._is_flipped, self._is_symmetric
            )
            checkpoint(violation)
            if violation <= tol or n_iter >= max_iter or stall.has_stalled(violation, n_iter):
                break
            is_slow = violation > _SLOW * previous_violation
            model = self._quadratic
            if model is None or is_slow or ((pull > admitting) & ~model.working).any():
                working = widen(point.coef, pull, penalty, self._is_symmetric)
                model = self._regressions.quickest_model(point.coef, working, self._is_symmetric)
                self._quadratic = model
            target = model.minimiser(
                point.coef.take(model.cells),
                gradient=model.gather(point.gradient),
                penalty=model.gather(penalty),
                tol=max(_INNER_SHARE_OF_TOL * tol, _INNER_SHARE_OF_VIOLATION * violation),
            )
            iterate = self._search(iterate, model.scatter(target), penalty)
            if is_slow and n_iter >= _CRAWLING:
                before = iterate.objectives.sum()
                iterate = self._stretch(iterate, point.coef, penalty)
                if iterate.objectives.sum() < before - _LEAST_GAIN:
                    stall.record_progress(n_iter)  # though the violation may rise
            previous_violation = violation
            n_iter += 1
        self._previous_coef = self._coef
        self._coef = point.coef
        return Solved(point, iterate.objectives, optimality=violation, n_iter=n_iter)

    def _evaluate(self, coef: Array, penalty: Array) -> _Iterate:
        point = self._regressions.evaluate(coef)
        return _Iterate(point, point.losses + penalties(coef, penalty))

    def _by_problem(self, of_nodes: Array) -> Array:
        """Return one value for each independent problem: each node's, or else their sum."""
        return of_nodes.sum(keepdims=True) if self._is_symmetric else of_nodes

    def _search(self, start: _Iterate, target: Array, penalty: Array) -> _Iterate:
        """Go towards the target, in each problem as far as lowers its objective."""
        point = start.point
        step = target - point.coef
        rise_in_penalty = penalties(target, penalty) - (start.objectives - point.losses)
        predicted = self._by_problem(np.einsum("ij,ij->i", point.gradient, step) + rise_in_penalty)
        rounding = self._by_problem(_ROUNDING * (1 + np.abs(point.coef).sum(axis=1)))

        def try_lengths(lengths: Array) -> Trial[_Iterate]:
            coef = target if lengths.min() == 1 else point.coef + lengths[:, None] * step
            reached = self._evaluate(coef, penalty)
            change = self._by_problem(reached.objectives - start.objectives)
            return Trial(reached, change, lengths * predicted, rounding)

        reach = np.abs(step).max(axis=1)
        if self._is_symmetric:
            reach = reach.max(keepdims=True)
        return line_search(try_lengths, _LONGEST_STEP / np.maximum(reach, _LONGEST_STEP)) or start

    def _stretch(self, iterate: _Iterate, origin: Array, penalty: Array) -> _Iterate:
        """Double the step that came from `origin`, in each problem while its objective falls.

        Along a nearly flat valley, coordinate descent only drifts in the right direction.
        """
        for _ in range(_MOST_DOUBLINGS):
            old = iterate.point
            further = self._evaluate(
                _within_orthant(2 * old.coef - origin, old.coef, penalty), penalty
            )
            gains = self._by_problem(iterate.objectives - further.objectives - _ROUNDING)
            is_kept = gains > 0
            if not is_kept.any():
                break
            new = further.point
            point = Point(
                coef=np.where(is_kept[:, None], new.coef, old.coef),
                losses=np.where(is_kept, new.losses, old.losses),
                gradient=np.where(is_kept[:, None], new.gradient, old.gradient),
            )
            iterate = _Iterate(point, np.where(is_kept, further.objectives, iterate.objectives))
        return iterate


def _within_orthant(coef: Array, before: Array, penalty: Array) -> Array:
    """Set to zero, in place, each penalised coefficient whose sign is not what it was before."""
    coef[(coef * before <= 0) & (penalty > 0)] = 0
    return coef


def strides(lambdas: Array) -> Array:
    """Return each lambda's step from the one before, as a multiple of the step before that.

    Steps are on the log scale. The stride is 0 where extrapolation cannot be trusted.
    """
    ratios = np.zeros(len(lambdas))
    with np.errstate(all="ignore"):
        steps = np.diff(np.log(lambdas))
        ratios[2:] = np.where(np.abs(steps[1:]) < _LONGEST_LOG_STEP, steps[1:] / steps[:-1], 0)
    return np.where(ratios < _LONGEST_STRIDE, np.nan_to_num(ratios), 0)
