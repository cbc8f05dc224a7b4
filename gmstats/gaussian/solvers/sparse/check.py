"""The optimality conditions of all the pairs outside a working set.

Such a pair must have |W - S| <= L, where W is the inverse of T. W is computed a few columns at a
time, and S is formed only where the pair could fail: where W is large, or where the pass over the
covariance found S near its limit. Every other pair passes by the triangle inequality.
"""

from typing import NamedTuple, Self

import numpy as np

from gmstats.gaussian.cholesky._solves import InverseColumns
from gmstats.gaussian.cholesky.factor import Factor
from gmstats.gaussian.covariance import Covariance
from gmstats.gaussian.precision import NO_ENTRIES
from gmstats.inputs.penalty import Penalty, times
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import Tasks, checkpoint
from gmstats.support.progress import track

_COLUMNS_AT_ONCE = 64
_COLUMNS_IN_A_TASK = 16 * _COLUMNS_AT_ONCE
_ROWS_AT_ONCE = 4096  # of S, which bounds the copy of the data
_MOST_ADMITTED = 8  # violators for one variable in one round; the rest may then pass unaided
_SLOW = 20_000  # variables; from here the check is worth a progress bar


class PairIndex(NamedTuple):
    """Pairs of places, grouped by the earlier of the two."""

    starts: Array
    earlier: Array
    later: Array

    @classmethod
    def of(cls, first: Array, second: Array, p: int) -> Self:
        earlier = np.minimum(first, second)
        order = np.argsort(earlier, kind="stable")
        starts = offsets(np.bincount(earlier, minlength=p))
        return cls(starts, earlier[order], np.maximum(first, second)[order])

    def of_columns(self, first: int, last: int) -> slice:
        return slice(self.starts[first], self.starts[last])


class Check(NamedTuple):
    """All that a worker needs besides the covariance. Arrays are in the order of elimination."""

    factor: Factor
    variables: Array  # each place's number within the component
    nodes: Array  # each place's number in the covariance
    scale: Array  # what each variable is divided by, so that S has a unit diagonal
    largest_scale: float
    diagonal: Array  # of T
    penalty: Penalty
    lambda_: float
    working: PairIndex  # these pairs are left out
    near: PairIndex  # these are always looked at
    margin: float  # each other pair has |S| <= L - margin, before scaling
    error: float  # the most by which an entry of W may be off
    largest_variance: float
    norm: float  # a bound on the largest eigenvalue of T


class Violations(NamedTuple):
    """The worst pairs outside their box, and a measure of them all."""

    rows: Array
    columns: Array
    excesses: Array
    squares: float  # the sum of excess ** 2 * T[i, i] * T[j, j], over all pairs


def _join(parts: list[Violations]) -> Violations:
    parts = [Violations(NO_ENTRIES, NO_ENTRIES, np.zeros(0), 0.0), *parts]
    return Violations(
        rows=np.concatenate([part.rows for part in parts]),
        columns=np.concatenate([part.columns for part in parts]),
        excesses=np.concatenate([part.excesses for part in parts]),
        squares=sum(part.squares for part in parts),
    )


def find_violations(check: Check, workers: Tasks, progress: bool | None) -> Violations:
    """Check every pair. The workers share the covariance."""
    p = len(check.nodes)
    firsts = range(0, p, _COLUMNS_IN_A_TASK)
    parts = workers.also_sharing(check).run(_check_columns, firsts)
    return _join(list(track(parts, len(firsts), "checks", p > _SLOW and progress)))


def _check_columns(shared: tuple[Covariance, Check], start: int) -> Violations:
    covariance, check = shared
    inverse = check.factor.inverse_columns(
        _COLUMNS_AT_ONCE,
        error=check.error,
        largest_variance=check.largest_variance,
        norm=check.norm,
    )
    end = min(start + _COLUMNS_IN_A_TASK, len(check.nodes))
    parts = []
    for first in range(start, end, _COLUMNS_AT_ONCE):
        checkpoint()
        parts += _check_block(covariance, check, inverse, first, min(first + _COLUMNS_AT_ONCE, end))
    return _join(parts)


def _check_block(
    covariance: Covariance, check: Check, inverse: InverseColumns, first: int, last: int
) -> list[Violations]:
    """Check the pairs of these columns with the places after them."""
    reached, values, sizes = inverse.compute(first, last)
    columns = np.arange(first, last)
    block_scale = check.scale[first:last].max()
    if check.margin > check.error * block_scale * check.largest_scale:
        is_large = (sizes + check.error) * check.scale[reached] * block_scale >= check.margin
        near = check.near.later[check.near.of_columns(first, last)]
        examined = np.union1d(reached[is_large & (reached > first)], near)
    else:
        examined = np.arange(first + 1, len(check.nodes))
    in_block = check.working.of_columns(first, last)
    working_rows = check.working.later[in_block]
    working_columns = check.working.earlier[in_block] - first

    parts = []
    for start in range(0, len(examined), _ROWS_AT_ONCE):
        rows = examined[start : start + _ROWS_AT_ONCE]
        slots = inverse.slots(rows)
        W = values[slots]
        W[slots < 0] = 0
        excess = _excess(covariance, check, W, rows, columns)
        n_in_block = np.searchsorted(rows, last)
        excess[:n_in_block][rows[:n_in_block, None] <= columns] = 0
        at = np.minimum(np.searchsorted(rows, working_rows), len(rows) - 1)
        is_here = rows[at] == working_rows
        excess[at[is_here], working_columns[is_here]] = 0
        is_violated = excess.max(axis=1) > 0
        if is_violated.any():
            parts.append(_worst(check, excess[is_violated], rows[is_violated], columns))
    return parts


def _excess(covariance: Covariance, check: Check, W: Array, rows: Array, columns: Array) -> Array:
    """Return how far each entry of W may be outside its box; a negative number if it is inside."""
    scales = np.outer(check.scale[rows], check.scale[columns])
    excess = np.abs(W * scales - covariance.rectangle(check.nodes[rows], check.nodes[columns]))
    if check.penalty.is_uniform:
        excess -= check.lambda_
    else:
        weights = check.penalty.block(check.variables[rows], check.variables[columns])
        excess -= times(check.lambda_, weights)
    with np.errstate(over="ignore"):
        excess /= scales
    excess += check.error
    return excess


def _worst(check: Check, excess: Array, rows: Array, columns: Array) -> Violations:
    excess = np.maximum(excess, 0)
    squares = float(check.diagonal[rows] @ excess**2 @ check.diagonal[columns])
    if len(rows) > _MOST_ADMITTED:
        cutoff = np.partition(excess, -_MOST_ADMITTED, axis=0)[-_MOST_ADMITTED]
        excess[excess < cutoff] = 0
    i, j = np.nonzero(excess)
    return Violations(check.variables[rows[i]], check.variables[columns[j]], excess[i, j], squares)
