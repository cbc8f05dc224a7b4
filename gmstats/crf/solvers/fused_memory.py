"""The memory of L-BFGS for smooth objectives, with its passes over the weights fused.

It gives the directions of `optimize.secants.SecantMemory`, but cannot leave out some weights, as
that can. It keeps each step s and, in place of each change of gradient y, its preconditioned form
z. With their inner products kept up to date, an iteration reads the memory only twice and applies
the preconditioner once.

It is kept for a measurement. With the plain memory in its place, a whole fit ran this many more
instructions under callgrind (AVX2 kernels):

    a chain on 200 tagged sentences           3%
    a chain of 300 rows and 3 labels         10%
    the rows of wine                         14%
    100 rows of 160 columns                  37%
    ionosphere, with two hidden states       87%
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.penalised import Point
from gmstats.crf.solvers import _fused_memory
from gmstats.crf.solvers.preconditioners.preconditioner import Preconditioner
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team

# With few weights a long memory costs nothing, and learns most of the Hessian. With many, reading
# it costs as much as an evaluation, so it is short and in single precision.
_FEW_WEIGHTS = 500
_MANY_WEIGHTS = 50_000
_LONG_CAPACITY = 60
_USUAL_CAPACITY = 20
_SHORT_CAPACITY = 8
_CAPACITY_BESIDE_A_SAMPLED_HESSIAN = 4  # That leaves the secants less to learn.

_WEIGHTS_IN_A_PIECE = 128 * _fused_memory.RUN_LENGTH  # This many are worth handing to a thread.
# A secant whose s @ y is below this share of z @ y shows that the objective is not convex there.
_LEAST_CURVATURE = 1e-10


class Direction(NamedTuple):
    step: Array
    end: Array  # the weights after a whole step
    slope: float


def _capacity(size: int, has_sampled_hessian: bool) -> int:
    if size <= _FEW_WEIGHTS:
        return _LONG_CAPACITY
    if size <= _MANY_WEIGHTS:
        return _USUAL_CAPACITY
    return _CAPACITY_BESIDE_A_SAMPLED_HESSIAN if has_sampled_hessian else _SHORT_CAPACITY


class FusedMemory:
    """The latest secants among `size` weights. Call `restart` before anything else."""

    def __init__(self, size: int, team: Team, *, has_sampled_hessian: bool) -> None:
        self._capacity = _capacity(size, has_sampled_hessian)
        padded_size = size + -size % _fused_memory.RUN_LENGTH
        dtype = np.float32 if size > _MANY_WEIGHTS else np.float64
        self._secants = np.zeros((self._capacity, 2, padded_size), dtype)
        self._slots: list[int] = []  # those in use, oldest first
        # These are the inner products of each s and z with each y, and with the gradient g.
        self._sy, self._zy = np.zeros((2, self._capacity, self._capacity))
        self._sg, self._zg = np.zeros((2, 0))
        self._team = team
        self._pieces = [
            slice(first, min(first + _WEIGHTS_IN_A_PIECE, size))
            for first in range(0, size, _WEIGHTS_IN_A_PIECE)
        ]

    def __len__(self) -> int:
        return len(self._slots)

    def restart(self, preconditioner: Preconditioner, gradient: Array) -> None:
        """Forget all the secants, and go on from this gradient with a new preconditioner."""
        self._slots = []
        self._preconditioner = preconditioner
        self._head = preconditioner.head(gradient)

    def add(self, step: Array, old_gradient: Array, new_gradient: Array) -> None:
        """Remember a secant in place of the oldest. One that is not convex empties the memory."""
        slot = self._slots.pop(0) if len(self) == self._capacity else len(self)
        self._slots.append(slot)
        n_used = len(self)
        new_head = self._preconditioner.head(new_gradient)
        head_change = new_head - self._head
        self._head = new_head

        def job(piece: slice) -> Array:
            products = np.zeros((n_used, 2, 2))
            _fused_memory.remember(
                self._secants[:n_used],
                slot=slot,
                step=step,
                old=old_gradient,
                new=new_gradient,
                inverse=self._preconditioner.inverse,
                head_at=self._preconditioner.head_at,
                head=head_change,
                products=products,
                first=piece.start,
                last=piece.stop,
            )
            return products

        products = reduce(np.add, self._team.map(job, self._pieces))
        # The axes are the secant; its s or z; and the gradient or its change.
        self._sg = products[:, 0, 0]
        self._zg = products[:, 1, 0]
        sy = products[:, 0, 1]
        zy = products[:, 1, 1]
        self._sy[:n_used, slot] = sy
        self._zy[:n_used, slot] = self._zy[slot, :n_used] = zy
        if not sy[slot] > _LEAST_CURVATURE * zy[slot] > 0:
            self._slots = []

    def direction(self, point: Point) -> Direction:
        """Return the quasi-Newton direction from the point whose gradient was last given."""
        mix, scale = _fused_memory.mixture(self._sy, self._zy, self._sg, self._zg, self._slots)
        step = np.empty(len(point.theta))
        end = np.empty(len(point.theta))

        def job(piece: slice) -> float:
            return _fused_memory.combine(
                self._secants,
                mix=mix,
                scale=scale,
                gradient=point.gradient,
                inverse=self._preconditioner.inverse,
                head_at=self._preconditioner.head_at,
                head=self._head,
                theta=point.theta,
                direction=step,
                end=end,
                first=piece.start,
                last=piece.stop,
            )

        return Direction(step, end, slope=sum(self._team.map(job, self._pieces)))
