"""Which pass over the covariance a fit makes, and the memory of what it found."""

from collections.abc import Callable

import numpy as np

from gmstats.core.problem import Control
from gmstats.gaussian.covariance import Covariance, Part, Tiled
from gmstats.gaussian.screening import linkage, memory, pairs
from gmstats.inputs.penalty import Penalty
from gmstats.support.arrays import Array
from gmstats.support.parallel import Tasks

_WIDE = 4096  # variables; with fewer, the whole tree costs little more than the strongest pairs
_FEWEST_SAMPLED = 500  # variables; a smaller tree costs little more than a look at the pairs
_FEW_PAIRS = 10  # for each variable; sorting more would cost as much as the whole tree


class Passes:
    """The whole tree of components, or the strongest pairs, where those are quicker to find."""

    def __init__(
        self, covariance: Covariance, penalty: Penalty, positions: Array, control: Control
    ) -> None:
        """`positions` are those of the covariance's variables among the penalty's."""
        self._covariance = covariance
        self._penalty = penalty
        self._positions = positions
        self._control = control
        self._tree: linkage.Tree | None = None
        self._strong: pairs.StrongPairs | None = None

    def whole_tree(self) -> linkage.Tree:
        """Return the tree that is right at every lambda."""
        if self._tree is None:
            self._tree = linkage.build_tree(
                self._covariance, self._penalty, self._positions, self._control
            )
        return self._tree

    def largest_lambda(self) -> float:
        """Return the lambda below which the first two variables are linked."""
        if self._is_wide():
            strong = self._pairs_above(0.0, Tasks(self._control.n_jobs, self._covariance))
            if len(strong.strengths):
                return float(strong.strengths[0])
        return float(self.whole_tree().ties.max(initial=0))

    def at(
        self, lambda_: float, smallest: float, workers: Callable[[], Tasks]
    ) -> tuple[linkage.Tree, pairs.StrongPairs | None]:
        """Return a tree that is right at this lambda, and if it can be, down to the smallest.

        If it was made from the strongest pairs, they come with it.
        """
        floor = pairs.NEAR_SHARE * smallest
        if self._is_wide():
            takes_pairs = lambda_ >= self._lowest_floor()
        else:
            takes_pairs = self._has_few_pairs(floor)
        if takes_pairs:
            strong = self._pairs_above(floor, workers())
            if lambda_ >= strong.floor:
                return strong.tree(len(self._positions)), strong
        return self.whole_tree(), None

    def relative_costs(self, lambdas: Array) -> Array | None:
        """Predict the time at each lambda by the squared sizes of its components, if known."""
        p = len(self._positions)
        tree = self._tree or (self._strong and self._strong.tree(p))
        if tree is None:
            return None
        return np.array(
            [np.square(np.bincount(tree.component_ids(at))).sum() for at in lambdas], float
        )

    def refuse_if_too_large_for_dense(self, lambda_: float, screens: bool) -> None:
        if self._tree is None and self._strong is None:
            memory.refuse_before_screening(self._covariance, lambda_, screens)

    def _is_wide(self) -> bool:
        is_tiled = isinstance(self._covariance, Tiled)
        return is_tiled and len(self._positions) >= _WIDE and self._penalty.weights is None

    def _has_few_pairs(self, floor: float) -> bool:
        """Tell whether so few pairs seem to lie above the floor that they are quicker to find."""
        p = len(self._positions)
        if self._tree is not None or p < _FEWEST_SAMPLED or not self._penalty.is_uniform:
            return False
        everything = Part(self._covariance, np.arange(p))
        return pairs.count_linked(everything, self._penalty, floor) <= _FEW_PAIRS * p

    def _lowest_floor(self) -> float:
        assert isinstance(self._covariance, Tiled)
        if self._strong is not None and self._strong.is_full:
            return self._strong.floor
        return 0.0 if self._penalty.allowed is not None else pairs.lowest_floor(self._covariance)

    def _pairs_above(self, floor: float, workers: Tasks) -> pairs.StrongPairs:
        if self._strong is None or not self._strong.serves(floor):
            penalty = pairs.penalty_among(self._penalty, self._positions)
            progress = self._control.progress
            self._strong = pairs.find_pairs(self._covariance, penalty, floor, workers, progress)
        return self._strong
