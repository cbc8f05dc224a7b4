"""Preconditioned L-BFGS, for smooth objectives.

The history keeps each step s and, in place of each change of gradient y, its preconditioned form.
With their inner products kept up to date, an iteration reads the history only twice.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtrs

from gmstats.core.arrays import Array
from gmstats.core.parallel import checkpoint
from gmstats.crf.objective import Objective, Preconditioner, Result

_LARGE = 50_000  # weights; from here the history is short and in single precision, to save reading
STALLED = 1000  # iterations without a new lowest breach


class _History:
    def __init__(self, size: int) -> None:
        self._length, dtype = (6, np.float32) if size > _LARGE else (20, np.float64)
        self._vectors = np.zeros((self._length, 2, size), dtype)
        self._slots: list[int] = []  # oldest first
        self._sy, self._zy = np.zeros((2, self._length, self._length))
        self._dots = np.zeros((self._length, 2))  # of each s and z with the gradient

    def __len__(self) -> int:
        return len(self._slots)

    def clear(self) -> None:
        self._slots = []

    def add(self, step: Array, old: "_Point", new: "_Point") -> None:
        slot = self._slots.pop(0) if len(self) == self._length else len(self)
        self._slots.append(slot)
        own, used = self._vectors[slot], self._vectors[: len(self)]
        own[0] = step
        np.subtract(new.steepest, old.steepest, out=own[1], casting="same_kind")
        self._dots[slot] = own @ old.compact
        dots = (used.reshape(-1, len(step)) @ new.compact).reshape(-1, 2)
        self._sy[: len(self), slot], changes = (dots - self._dots[: len(self)]).T
        self._zy[: len(self), slot] = self._zy[slot, : len(self)] = changes
        self._dots[: len(self)] = dots
        if not self._sy[slot, slot] > 1e-10 * self._zy[slot, slot] > 0:  # not convex here
            self.clear()

    def direction(self, steepest: Array) -> Array:
        """The compact form of Byrd, Nocedal and Schnabel."""
        if not self._slots:
            return -steepest
        order = np.array(self._slots)
        upper, zy = np.triu(self._sy[order][:, order]), self._zy[order][:, order]
        scale = upper[-1, -1] / zy[-1, -1]
        on_z = dtrtrs(upper, self._dots[order, 0])[0]
        right = upper.diagonal() * on_z + scale * (zy @ on_z - self._dots[order, 1])
        mix = np.empty((len(order), 2), self._vectors.dtype)
        mix[order, 0], mix[order, 1] = -dtrtrs(upper, right, trans=1)[0], scale * on_z
        direction = steepest * -scale
        direction += mix.ravel() @ self._vectors[: len(order)].reshape(mix.size, -1)
        return direction


class _Point(NamedTuple):
    steepest: Array  # the preconditioned gradient
    compact: Array  # the gradient in the history's precision


def _search(
    objective: Objective, theta: Array, value: float, direction: Array, slope: float
) -> tuple[Array, Array, float, Array] | None:
    """A step that meets Wolfe's conditions. Near the optimum the slope alone can judge it."""
    length, low, high, found = 1.0, 0.0, np.inf, None
    for _ in range(40):
        step = direction if length == 1 else length * direction
        trial = theta + step
        new_value, gradient = objective.smooth_part(trial)
        new_slope = gradient @ direction
        is_level = abs(new_value - value) <= objective.rounding(value)
        if new_slope < -0.9 * slope if is_level else new_value <= value + 1e-4 * length * slope:
            found = step, trial, new_value, gradient
            if new_slope >= 0.9 * slope or high < np.inf or length > 1000:
                break
            low, length = length, 4 * length
        elif found is not None:
            return found[0], found[1], *objective.smooth_part(found[1])
        else:
            high = length
            secant = slope / (slope - new_slope) if np.isfinite(new_slope) and new_slope > slope else 0
            length = low + (high - low) * min(max(secant, 0.1), 0.5)
    return found


def minimize(objective: Objective, theta: Array, tol: float, max_iter: int) -> Result:
    value, gradient = objective.smooth_part(theta)
    history, trace = _History(len(theta)), [value]
    dtype = np.float32 if len(theta) > _LARGE else np.float64
    lowest, lowest_at, renew_at = np.inf, 0, 0
    for n_iter in range(max_iter + 1):
        checkpoint()
        scaled = gradient * objective.scale
        breach = float(max(scaled.max(initial=0), -scaled.min(initial=0)))
        if breach < lowest:
            lowest, lowest_at = breach, n_iter
        if breach <= tol or n_iter == max_iter or n_iter > lowest_at + (STALLED if lowest > 1e-13 else 20):
            break
        if n_iter >= renew_at:  # often while the fit takes shape, then ever more rarely
            precondition, renew_at = Preconditioner(objective), int(RENEW[0] * n_iter) + RENEW[1]
            point = _Point(precondition(gradient), gradient.astype(dtype, copy=False))
            history.clear()
        direction = history.direction(point.steepest)
        if not len(history):
            direction /= max(1.0, np.sqrt(abs(gradient @ direction) / objective.likelihood.rows_in_a_unit))
        slope = gradient @ direction
        found = _search(objective, theta, value, direction, slope) if slope < 0 else None
        if found is None:
            if not len(history):
                break
            value, gradient = objective.smooth_part(theta)
            renew_at = 0
            continue
        step, theta, value, gradient = found
        before, point = point, _Point(precondition(gradient), gradient.astype(dtype, copy=False))
        history.add(step, before, point)
        trace.append(value)
    return Result(theta, trace, breach, len(trace) - 1)
RENEW=[3,5]
