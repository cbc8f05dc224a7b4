"""Proximal Newton steps on working sets, for the pseudo-likelihood and for nodewise regressions."""

from typing import NamedTuple

import numpy as np

from gmstats.ising.solvers.curvature import Curvature, Unformed
from gmstats.ising.solvers.kernels._conditions import assess, penalties
from gmstats.ising.solvers.regressions import Point, Regressions
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

DEFAULT_ITERATIONS = 300
_NEARLY = 0.8  # pairs this near to entering join the working set, so that a Hessian lasts longer
_FEWEST_NEWCOMERS = 32
_SLOW = 0.25  # a step that leaves this share of the violation calls for a new Hessian
_CRAWLING = 15  # steps; from here slow ones are stretched
_STALLED = 25  # steps without a new lowest violation


class Solved(NamedTuple):
    point: Point
    objectives: Array  # of each node
    optimality: float
    n_iter: int


def widen(coef: Array, pull: Array, penalty: Array, is_symmetric: bool) -> Array:
    """The support, and for each node a limited number of the pairs that press hardest to enter."""
    working = coef != 0
    excess = np.where(working, -np.inf, pull - _NEARLY * penalty)
    newcomers = excess > 0
    room = max(_FEWEST_NEWCOMERS, int(working.sum(axis=1).max()))
    if newcomers.sum(axis=1).max() > room:
        excess = np.where(newcomers, pull - penalty, -np.inf)
        newcomers &= excess >= np.partition(excess, -room, axis=1)[:, -room, None]
    working |= newcomers
    working[:, -1] = True
    if is_symmetric:
        working[:, :-1] |= working[:, :-1].T
    return working


class Newton:
    """Solves for one penalty after another, each from the last two solutions.

    With `is_symmetric` the regressions share their couplings, which gives the pseudo-likelihood.
    """

    def __init__(self, regressions: Regressions, start: Array, is_symmetric: bool) -> None:
        self._regressions, self._is_symmetric = regressions, is_symmetric
        self._coef, self._before = start, start
        self._curvature: Curvature | Unformed | None = None

    def solve(
        self, penalty: Array, tol: float, max_iter: int | None, ahead: Array | float = 0
    ) -> Solved:
        """`ahead` is how far to go on, at first, in the direction of the last change."""
        guess = self._coef + ahead * (self._coef - self._before)
        guess[(guess * self._coef <= 0) & (penalty > 0)] = 0
        point = self._regressions.evaluate(guess)
        objectives = point.losses + penalties(guess, penalty)
        curvature, is_flipped = self._curvature, self._regressions.data.is_flipped.view(np.uint8)
        admitting = penalty + tol / 4
        previous = lowest = np.inf
        n_iter = lowest_at = 0
        while True:
            violation, pull = assess(
                point.coef, point.gradient, penalty, is_flipped, self._is_symmetric
            )
            checkpoint(violation)
            if violation < lowest:
                lowest, lowest_at = violation, n_iter
            is_spent = n_iter >= (max_iter or DEFAULT_ITERATIONS) or n_iter > lowest_at + _STALLED
            if violation <= tol or is_spent:
                break
            is_slow = violation > _SLOW * previous
            if curvature is None or is_slow or ((pull > admitting) > curvature.working).any():
                working = widen(point.coef, pull, penalty, self._is_symmetric)
                curvature = self._regressions.quickest_model(
                    point.coef, working, self._is_symmetric
                )
            x = curvature.minimiser(
                point.coef.take(curvature.cells),
                curvature.gather(point.gradient),
                curvature.gather(penalty),
                max(0.1 * tol, 0.01 * violation),
            )
            origin = point.coef
            point, objectives = self._search(point, objectives, curvature.scatter(x), penalty)
            if is_slow and n_iter >= _CRAWLING:
                before = objectives.sum()
                point, objectives = self._stretch(point, objectives, origin, penalty)
                if objectives.sum() < before - 1e-12:  # progress, though the violation may rise
                    lowest_at = n_iter
            previous, n_iter = violation, n_iter + 1
        self._before, self._coef, self._curvature = self._coef, point.coef, curvature
        return Solved(point, objectives, violation, n_iter)

    def _search(
        self, point: Point, objectives: Array, target: Array, penalty: Array
    ) -> tuple[Point, Array]:
        """Halve the step until the objective falls: each node's own, or else their sum."""
        step = target - point.coef
        promised = np.einsum("ij,ij->i", point.gradient, step)
        promised += penalties(target, penalty) - (objectives - point.losses)
        rounding = 1e-14 * (1 + np.abs(point.coef).sum(axis=1))
        reach = np.abs(step).max(axis=1)
        lengths = 10 / np.maximum(reach.max() if self._is_symmetric else reach, 10)
        lengths = np.broadcast_to(lengths, len(step)).copy()
        for _ in range(40):
            coef = target if lengths.min() == 1 else point.coef + lengths[:, None] * step
            new = self._regressions.evaluate(coef)
            reached = new.losses + penalties(coef, penalty)
            excess = reached - objectives - 1e-4 * lengths * promised - rounding
            failed = np.full(len(step), excess.sum() > 0) if self._is_symmetric else excess > 0
            if not failed.any():
                return new, reached
            lengths[failed] /= 2
        return point, objectives

    def _stretch(
        self, point: Point, objectives: Array, origin: Array, penalty: Array
    ) -> tuple[Point, Array]:
        """Along a nearly flat valley coordinate descent only drifts, so double its step from
        `origin` while the objective falls."""
        for _ in range(20):
            coef = 2 * point.coef - origin
            coef[(coef * point.coef <= 0) & (penalty > 0)] = 0
            new = self._regressions.evaluate(coef)
            reached = new.losses + penalties(coef, penalty)
            gains = objectives - reached - 1e-14
            is_kept = np.full(len(coef), gains.sum() > 0) if self._is_symmetric else gains > 0
            if not is_kept.any():
                break
            for own, old in zip(new, point):
                own[~is_kept] = old[~is_kept]
            point, objectives = new, np.where(is_kept, reached, objectives)
        return point, objectives


def strides(lambdas: Array) -> Array:
    """For each lambda, its step from the one before as a multiple of the step before that."""
    ahead = np.zeros(len(lambdas))
    with np.errstate(all="ignore"):
        steps = np.diff(np.log(lambdas))
        ahead[2:] = np.where(np.abs(steps[1:]) < 1, steps[1:] / steps[:-1], 0)
    return np.where(ahead < 1.5, np.nan_to_num(ahead), 0)
