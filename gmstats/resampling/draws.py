"""Random folds and resamples, as counts of each unit.

Whole counts behave as repeated rows do: a unit that is counted three times is three pieces, which
are drawn and dealt one by one. Any other counts, such as survey weights, do not say that a unit
was seen several times. Then each unit is a single piece that carries its whole count.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gmstats.support.arrays import Array

# Counts that are whole to two decimals are taken as whole, so that rounding changes no draw.
_WHOLE_TOLERANCE = 0.005
# A unit with less than this share of the mean count is drawn as one with a count of 0 is: never.
_NEGLIGIBLE_SHARE = 1e-5
_HYPERGEOMETRIC_LIMIT = 10**9  # NumPy draws from no more pieces; the binomial is as good by then


@dataclass(frozen=True)
class Pieces:
    """Some pieces of each unit: the data themselves, or a draw from them."""

    number: Array  # how many pieces of each unit there are
    size: Array  # the count that one piece of each unit carries
    source: Pieces | None = None  # what a draw was drawn from

    @classmethod
    def of(cls, counts: Array) -> Self:
        """Cut units with these counts into pieces."""
        if _are_whole(counts):
            number = np.rint(counts).astype(np.int64)
        else:
            number = (counts > _NEGLIGIBLE_SHARE * counts.mean()).astype(np.int64)
        return cls(number, size=counts / np.maximum(number, 1))

    @property
    def total(self) -> int:
        return int(self.number.sum())

    @property
    def counts(self) -> Array:
        return self.number * self.size

    def in_problem(self, values: Array) -> Array:
        """Keep the entries for the units of the fitted problem: after a draw, the drawn ones."""
        return values if self.source is None else values[self.number > 0]

    def part(self, number: Array) -> Self:
        """Return the draw that takes this many pieces of each unit."""
        return replace(self, number=number, source=self)

    def without(self, drawn: Pieces) -> Self:
        """Return the pieces that a draw without replacement left behind."""
        return self.part(self.number - drawn.number)

    def subsample(self, n_pieces: int, random: np.random.Generator) -> Self:
        """Draw this many pieces without replacement."""
        return self._of_present(_draw(self.number[self.number > 0], n_pieces, random))

    def resample(self, random: np.random.Generator) -> Self:
        """Draw as many pieces as there are, with replacement."""
        shares = self.number[self.number > 0] / self.total
        return self._of_present(random.multinomial(self.total, shares))

    def deal(self, n_folds: int, random: np.random.Generator) -> list[Self]:
        """Deal all the pieces into folds.

        In a draw, each piece goes to the fold of the piece that it copies. Otherwise a fit would
        be scored on copies of the rows that it has seen.
        """
        if self.source is None:
            return self._deal_evenly(n_folds, random)
        is_drawn = self.number > 0
        originals = np.array([fold.number for fold in self.source.deal(n_folds, random)])
        shares = originals[:, is_drawn] / self.source.number[is_drawn]
        numbers = np.zeros_like(originals)
        numbers[:, is_drawn] = random.multinomial(self.number[is_drawn], shares.T).T
        return [self.part(number) for number in numbers]

    def _deal_evenly(self, n_folds: int, random: np.random.Generator) -> list[Self]:
        folds = []
        left = self.number[self.number > 0]
        for n_unfilled in range(n_folds, 0, -1):
            drawn = _draw(left, int(left.sum()) // n_unfilled, random)
            left = left - drawn
            folds.append(self._of_present(drawn))
        return folds

    def _of_present(self, drawn: Array) -> Self:
        """Return a draw from the units that have pieces. The others use up no random numbers."""
        number = np.zeros_like(self.number)
        number[self.number > 0] = drawn
        return self.part(number)

    def unseen_by(self, drawn: Pieces) -> Self:
        """Return the pieces that a subsample left behind, less any copies of those that it took."""
        left = self.number - drawn.number
        if self.source is not None:
            left[(drawn.number > 0) & (self.source.number == 1)] = 0
        return self.part(left)


def _draw(available: Array, n_pieces: int, random: np.random.Generator) -> Array:
    if available.sum() < _HYPERGEOMETRIC_LIMIT:
        return random.multivariate_hypergeometric(available, n_pieces)
    return random.binomial(available, n_pieces / available.sum())


def _are_whole(counts: Array) -> bool:
    """Tell whether these are counts of repeated units, but for rounding."""
    nearest = np.rint(counts)
    is_near = np.abs(counts - nearest).max() < _WHOLE_TOLERANCE
    return bool(is_near and nearest.any() and counts[nearest == 0].sum() < _WHOLE_TOLERANCE)


def n_pieces(counts: Array) -> int:
    """Return the number of pieces that units with these counts can be dealt out as."""
    return Pieces.of(counts).total


def seeds(random: np.random.Generator, count: int) -> list[int]:
    """Draw one seed for each task in advance, so that no result depends on who runs it."""
    return random.integers(2**63, size=count).tolist()
