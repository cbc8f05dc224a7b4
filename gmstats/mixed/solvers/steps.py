"""The two kinds of step that minimise the penalised loss on one working set.

A proximal Newton step (Lee, Sun and Saunders 2014) decides which blocks are zero. Its model of the
Hessian needs only the Gram matrix, so the step costs one pass over the rows. That model is poor
where some rows are predicted almost surely, and coordinate descent is slow on nearly collinear
columns. Then a truncated Newton step (Nocedal and Wright 2006, Algorithm 7.1) follows, on the
non-zero blocks, where the objective is smooth.
"""

import numpy as np

from gmstats.mixed.solvers.kernels import _descent
from gmstats.mixed.solvers.loss import Loss, Point
from gmstats.mixed.solvers.working_set import WorkingSet
from gmstats.optimize.conjugate_gradients import conjugate_gradients
from gmstats.optimize.line_search import Trial, line_search
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_MOST_SWEEPS = 30  # past this many, conjugate gradients gain more for the same work
_MOST_PRODUCTS = 200
_NEWTON_TOL = 0.03  # the share of the gradient that a truncated Newton step may leave
_SHRINKAGE_TOL = 0.01  # the statistic errs by about the square of this share
_DIFFERENCE = 1e-6  # of the gradient along a direction; it balances rounding against curvature
_LONGEST_STEP = 5.0  # as a multiple of 1 plus the largest coefficient, so that no logit overflows
_LEAST_CURVATURE = 1e-12  # a smaller share of its bound has been lost to cancellation
_ROUNDING = 1e-15  # of the objective, for each node and each unit of a coefficient


class Stepper:
    """Takes steps that lower half the loss plus a penalty on the norm of each working block."""

    def __init__(self, loss: Loss, working: WorkingSet, penalty: Array) -> None:
        self._loss = loss
        self._working = working
        self._penalty = penalty[working.pairs]
        self._gram = loss.features.gram

    def evaluate(self, coef: Array) -> Point:
        """Return the point at these entries."""
        return self._loss.evaluate(self._working, coef)

    def penalty_at(self, coef: Array) -> float:
        """Return the penalty's part of the objective."""
        return float(self._penalty @ self._working.norms(coef))

    def violation(self, point: Point) -> float:
        """Return the largest norm of a block of the least subgradient."""
        norms = self._working.norms(point.coef)
        residuals = self._working.norms(
            point.gradient + self._penalty_curvature(norms) * point.coef
        )
        return float(np.where(norms > 0, residuals, residuals - self._penalty).max(initial=0))

    def _penalty_curvature(self, norms: Array) -> Array:
        """Return penalty / norm at the entries of the non-zero blocks, and 0 at the others."""
        return self._working.spread(self._penalty / np.where(norms > 0, norms, np.inf))

    def without_reversals(self, coef: Array, before: Array) -> Array:
        """Return `coef` with zeros for the penalised blocks that have passed through zero."""
        has_reversed = (self._working.sums(coef * before) <= 0) & (self._penalty > 0)
        return np.where(self._working.spread(has_reversed), 0.0, coef)

    def _diagonal(self, point: Point) -> Array:
        """Return a diagonal that bounds the model of the Hessian within each block."""
        working = self._working
        ends = point.curvatures[working.features] * self._gram.diagonal()[working.features[::-1]]
        downdate = np.square(point.downdates[working.slots]).sum(axis=0)
        bound = ends.sum(axis=0)
        exact = np.maximum(bound - downdate, _LEAST_CURVATURE * bound)
        return np.where(working.spread(working.sizes == 1), exact, bound)

    def proximal_step(self, point: Point, tol: float) -> Point:
        """Move towards the minimiser of the penalised quadratic model, found to within `tol`."""
        working = self._working
        diagonal = self._diagonal(point)
        target = point.coef.copy()
        by_slot = np.zeros(len(working.slot_rows))
        projections = np.zeros(len(self._gram))
        for _ in range(_MOST_SWEEPS):
            checkpoint()
            change = _descent.descend(
                gram=self._gram,
                slot_starts=working.slot_starts,
                slot_columns=working.slot_columns,
                block_starts=working.block_starts,
                features=working.features,
                slots=working.slots,
                gradient=point.gradient,
                curvatures=point.curvatures,
                downdates=point.downdates,
                diagonal=diagonal,
                penalty=self._penalty,
                target=target,
                step=by_slot,
                projections=projections,
            )
            if change <= tol:
                break
        step = target - point.coef
        slope = point.gradient @ step + self.penalty_at(target) - self.penalty_at(point.coef)
        return self._search(point, step, slope, stops_at_zero=False)

    def newton_step(self, point: Point, needed: float) -> Point:
        """Move the non-zero blocks by conjugate gradients on the true Hessian.

        The gradient need fall no further than to the share `needed` of its present size.
        """
        working = self._working
        norms = working.norms(point.coef)
        is_free = working.spread((norms > 0) | (self._penalty == 0))
        penalty_curvature = self._penalty_curvature(norms)
        radial = point.coef / working.spread(np.where(norms > 0, norms, 1))
        gradient = is_free * (point.gradient + penalty_curvature * point.coef)

        def along_radius(vector: Array) -> Array:
            return working.spread(working.sums(radial * vector))

        def product(vector: Array) -> Array:
            length = _DIFFERENCE / (np.abs(vector).max() or 1.0)
            nearby = self.evaluate(point.coef + length * vector)
            of_penalty = penalty_curvature * (vector - radial * along_radius(vector))
            return is_free * ((nearby.gradient - point.gradient) / length + of_penalty)

        # Each block of the preconditioner is a diagonal plus the penalty's Hessian, which is
        # penalty_curvature * (I - radial radial'). The Sherman-Morrison formula inverts it.
        diagonal = self._diagonal(point)
        inverse = 1 / (diagonal + penalty_curvature)
        denominator = along_radius(radial * diagonal * inverse)
        gain = penalty_curvature * radial * inverse / np.where(denominator > 0, denominator, 1)

        def precondition(vector: Array) -> Array:
            return inverse * vector + gain * along_radius(inverse * vector)

        step = conjugate_gradients(
            product,
            -gradient,
            precondition=precondition,
            max_steps=_MOST_PRODUCTS,
            tol=max(_NEWTON_TOL, needed),
        )
        return self._search(point, step, gradient @ step, stops_at_zero=True)

    def shrinkage(self, point: Point) -> float:
        """Estimate how far the whole loss would fall if the non-zero blocks had no penalty.

        This is the score statistic under the model of the Hessian, so it needs no pass over the
        rows, and is finite even where the unpenalised fit is not.
        """
        working = self._working
        norms = working.norms(point.coef)
        is_free = working.spread((norms > 0) | (self._penalty == 0))
        pull = self._penalty_curvature(norms) * point.coef
        curvatures = point.curvatures[working.slot_rows]
        inverse = is_free / self._diagonal(point)

        def product(vector: Array) -> Array:
            by_slot = vector[working.slot_entries]
            moments = np.zeros(len(by_slot))
            _descent.covariances(
                self._gram, working.slot_starts, working.slot_columns, by_slot, 0, moments
            )
            along = np.bincount(working.slot_rows, point.downdates * by_slot)
            moments = curvatures * moments - point.downdates * along[working.slot_rows]
            return is_free * moments[working.slots].sum(axis=0)

        if not pull.any():
            return 0.0
        step = conjugate_gradients(
            product,
            pull,
            precondition=lambda vector: inverse * vector,
            max_steps=_MOST_PRODUCTS,
            tol=_SHRINKAGE_TOL,
        )
        return float(pull @ step)

    def _search(self, point: Point, step: Array, slope: float, *, stops_at_zero: bool) -> Point:
        """Return the point at a length of the step that lowers the objective, or else `point`."""
        objective = point.half_loss + self.penalty_at(point.coef)
        sizes = np.abs(point.coef)
        rounding = _ROUNDING * (len(self._gram) + sizes.sum()) * point.precisions.max(initial=1)

        def try_length(length: float) -> Trial[Point]:
            coef = point.coef + length * step
            if stops_at_zero:
                coef = self.without_reversals(coef, point.coef)
            new = self.evaluate(coef)
            change = new.half_loss + self.penalty_at(coef) - objective
            return Trial(new, change, predicted=length * slope, rounding=rounding)

        longest = _LONGEST_STEP * (1 + sizes.max())
        return line_search(try_length, float(longest / max(np.abs(step).max(), longest))) or point
