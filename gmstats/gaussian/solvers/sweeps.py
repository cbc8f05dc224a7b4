"""The sweeps of block coordinate descent, with extrapolation between those of a large block."""

import numpy as np

from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers.block import Block
from gmstats.gaussian.solvers.kernels import _bcd
from gmstats.gaussian.solvers.warm_start import Blend
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_ACCELERATED_FROM = 600  # variables; smaller blocks gained nothing
_MOST_ACCELERATED_SWEEPS = 40  # Unlike plain sweeps, these are not sure to converge.
_RELAXATION = 1.2  # The kernel's own choice of it would be misled by the extrapolation.
_LONGEST_EXTRAPOLATION = 5
_SLOW = 0.4  # Extrapolation starts once a sweep leaves this share of the last one's change.
_ROWS_SAMPLED = 32


class Sweeps:
    """A descent from W and T, which are expected to move by about `change`.

    A common factor makes all of W drift slowly in one direction. So the sweeps of a large block
    start from a step of Anderson's acceleration (1965), which is measured on a few of the rows.
    """

    def __init__(
        self,
        block: Block,
        W: Array | Blend,
        T: Precision,
        change: float,
        *,
        is_single: bool,
        is_careful: bool,
    ) -> None:
        self.descent = _bcd.Descent(
            block.S, block.L, T, change=change, is_single=is_single, is_careful=is_careful
        )
        if isinstance(W, Blend):  # The first sweep clips it to the box, at no cost.
            np.fill_diagonal(W.write_to(self.descent.matrix), block.S.diagonal())
        else:
            self.descent.matrix[:] = W
        is_accelerated = is_single and len(block.S) >= _ACCELERATED_FROM
        self._n_accelerated = _MOST_ACCELERATED_SWEEPS if is_accelerated else 0
        self._moves: list[Array] = []  # of the sampled rows, in the last two sweeps
        self._is_slow = False
        self._earlier: Array | None = None  # W after the sweep before the last

    def advance(self, target: float, max_sweeps: int) -> None:
        """Sweep until the change is at most the target, or there have been `max_sweeps` in all."""
        descent = self.descent
        while descent.n_sweeps < self._n_accelerated:
            self._extrapolate()
            last_change = descent.change
            sample = descent.matrix[:: len(descent.matrix) // _ROWS_SAMPLED]
            before = sample.astype(float)
            descent.relax_by(_RELAXATION)
            self._sweep(target, descent.n_sweeps + 1)
            self._is_slow = descent.n_sweeps > 1 and descent.change > _SLOW * last_change
            self._moves = [*self._moves[-1:], (sample - before).ravel()]
            if descent.has_failed or descent.change <= target or descent.n_sweeps >= max_sweeps:
                return
        self._sweep(target, max_sweeps)

    def _sweep(self, target: float, max_sweeps: int) -> None:
        while not self.descent.advance(target, max_sweeps):
            checkpoint()

    def _extrapolate(self) -> None:
        if self._earlier is None:
            self._earlier = self.descent.matrix.copy() if self._is_slow else None
            return
        earlier_move, move = self._moves
        slowing = earlier_move - move
        share = slowing @ move / max(slowing @ slowing, np.finfo(float).tiny)
        self.descent.extrapolate(self._earlier, np.clip(share, 0, _LONGEST_EXTRAPOLATION))
