"""Linear constraints: a feasible start, and steps that stay feasible.

They touch few weights, so each step is a quadratic programme whose dual is small. It has one
multiplier for each side of a constraint, and for each bound and l1 kink of a weight in one.
"""

from collections.abc import Callable

import numpy as np

from gmstats.crf.objective.penalised import Objective
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError


def _box(objective: Objective, columns: Array) -> tuple[Array, Array]:
    if objective.box is None:
        return np.full(len(columns), -np.inf), np.full(len(columns), np.inf)
    return objective.box[0][columns], objective.box[1][columns]


def feasible(objective: Objective, theta: Array) -> Array:
    """The point nearest to theta, by the sum of absolute changes, that keeps every limit."""
    from scipy.optimize import linprog

    theta = np.where(objective.scale > 0, theta, 0.0)
    if objective.box is not None:
        theta = np.clip(theta, *objective.box)
    if objective.linear is None:
        return theta
    columns, matrix, low, high = objective.linear
    start, (floor, ceiling) = theta[columns], _box(objective, columns)
    sides = np.vstack([matrix, -matrix])
    room = np.concatenate([high, -low]) - sides @ start
    if (room >= 0).all():
        return theta
    sides, room = sides[np.isfinite(room)], room[np.isfinite(room)]
    ranges = [(0, reach) for reach in np.concatenate([ceiling - start, start - floor])]
    exact = {"primal_feasibility_tolerance": 1e-10}
    found = linprog(
        np.ones(len(ranges)), np.hstack([sides, -sides]), room, bounds=ranges, options=exact
    )
    if not found.success:
        raise InputError("The constraints and bounds cannot all hold: no weights satisfy them.")
    theta[columns] = np.clip(
        start + found.x[: len(columns)] - found.x[len(columns) :], floor, ceiling
    )
    return theta


def _box_qp(matrix: Array, linear: Array, low: Array, high: Array) -> Array:
    """The minimum of x' matrix x / 2 - linear' x in a box around 0, by an active-set method."""
    root = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    matrix = matrix / np.outer(root, root) + 1e-13 * np.eye(len(root))
    ends = low, high
    linear, low, high = linear / root, low * root, high * root
    x, is_loose = np.zeros(len(root)), np.zeros(len(root), bool)
    for _ in range(20 * len(x) + 20):
        push = linear - matrix @ x
        gain = np.abs(push) * np.where(push > 0, x < high, x > low) * ~is_loose
        rounding = 1e-14 * (np.abs(linear) + np.abs(matrix) @ np.abs(x))
        if not (gain > rounding).any():
            break
        is_loose[np.argmax(gain - rounding)] = True
        while is_loose.any():
            loose = np.flatnonzero(is_loose)
            step = np.linalg.solve(matrix[np.ix_(loose, loose)], (linear - matrix @ x)[loose])
            walls = np.where(step > 0, high[loose], low[loose])
            reach = np.divide(
                walls - x[loose], step, out=np.full(len(step), np.inf), where=step != 0
            )
            first = np.argmin(reach)
            x[loose] += min(1.0, reach[first]) * step
            if reach[first] >= 1:
                break
            x[loose[first]], is_loose[loose[first]] = walls[first], False
    return np.select([x <= low, x >= high], ends, x / root)  # exact, since callers test for a wall


class ConstrainedStep:
    """Each row r of its table asks for a multiplier in [low, high], against the level `wanted`."""

    def __init__(self, objective: Objective) -> None:
        assert objective.linear is not None
        self.columns, matrix, low, high = objective.linear
        size = len(self.columns)
        self._floor, self._ceiling = _box(objective, self.columns)
        lasso = np.zeros(size) if objective.lasso is None else objective.lasso[self.columns]
        rows = np.vstack([matrix, matrix, *[np.eye(size)] * 3])
        wanted = np.concatenate([high, low, self._ceiling, self._floor, np.zeros(size)])
        is_upper = np.repeat([True, False, True, False], [len(high), len(low), size, size])
        least = np.concatenate([np.where(is_upper, 0, -np.inf), -lasso])
        most = np.concatenate([np.where(is_upper, np.inf, 0), lasso])
        used = np.isfinite(wanted) & (least < most)
        self._rows, self._wanted, self._range = rows[used], wanted[used], (least[used], most[used])
        self._is_linear = (np.arange(len(rows)) < 2 * len(matrix))[used]
        self._lasso = lasso
        self.target = np.zeros(size)

    def force(self, theta: Array, gradient: Array) -> Array:
        """The constraints' part of the Lagrangian's gradient, by the best multipliers here."""
        x = theta[self.columns]
        gaps = np.abs(self._rows @ x - self._wanted)
        is_active = gaps <= 1e-10 * (np.abs(self._rows) @ np.abs(x) + 1) * self._is_linear
        force = np.zeros(len(theta))
        if is_active.any():
            rows, pull = self._rows[is_active], gradient[self.columns] + self._lasso * np.sign(x)
            found = _box_qp(rows @ rows.T, -rows @ pull, *(side[is_active] for side in self._range))
            force[self.columns] = (found * self._is_linear[is_active]) @ rows
        return force

    def step(
        self,
        solve: Callable[[Array], Array],
        theta: Array,
        gradient: Array,
        slope: Array,
        free: Array,
        low: Array,
        high: Array,
    ) -> Array:
        """The step on the free weights. It sets `target`, and lifts the orthant's limits there."""
        own = np.searchsorted(free, self.columns)
        low[own], high[own] = self._floor, self._ceiling
        pull = slope[free]
        pull[own] = gradient[self.columns]
        step = -solve(pull)
        responses = np.array([solve((np.arange(len(free)) == k) * 1.0) for k in own])
        rows, inner = self._rows, (responses[:, own] + responses[:, own].T) / 2
        excess = rows @ (theta[self.columns] + step[own]) - self._wanted
        multipliers = _box_qp(rows @ inner @ rows.T, excess, *self._range)
        step -= multipliers @ rows @ responses
        # Land exactly on whatever binds.
        target = theta[self.columns] + step[own]
        binds = (multipliers > self._range[0]) & (multipliers < self._range[1])
        target += np.linalg.lstsq(rows[binds], (self._wanted - rows @ target)[binds], rcond=None)[0]
        single = binds & ~self._is_linear
        target[rows[single].argmax(axis=1)] = self._wanted[single]
        self.target = np.clip(target, self._floor, self._ceiling)
        step[own] = self.target - theta[self.columns]
        return step
