"""Deals the pooled units of two groups out again."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gmstats.inputs.rows import Rows
from gmstats.resampling.draws import Pieces
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

_HOW_TO_PAIR = (
    "To pair by the index, fit the tables that a.align(b, join='inner', axis=0) returns; to pair "
    "by position, fit them after reset_index(drop=True)."
)


@dataclass(frozen=True)
class Permuter:
    """The pooled units, those of group a first, and the ways in which they may change groups."""

    pieces: Pieces  # with sizes relative to the mean of their group
    a_size: float  # The mean size of a piece in each group, which is 1 without survey weights.
    b_size: float
    a_partners: Array  # These are the two units of each pair, and are empty without pairs.
    b_partners: Array
    unpaired: Pieces
    n_unpaired_in_a: int

    @classmethod
    def of(cls, a: Rows, b: Rows, *, paired: bool) -> Self:
        pieces = Pieces.of(np.concatenate([a.counts, b.counts]))
        is_in_a = np.arange(len(pieces.number)) < len(a.counts)
        # Each group's survey weights may have a scale of their own, which must stay with the group.
        a_size = a.counts.sum() / max(1, pieces.number[is_in_a].sum())
        b_size = b.counts.sum() / max(1, pieces.number[~is_in_a].sum())
        pieces = replace(pieces, size=pieces.size / np.where(is_in_a, a_size, b_size))
        a_partners = b_partners = np.zeros(0, np.intp)
        if paired:
            _require_aligned(a, b)
            _, a_partners, in_b = np.intersect1d(a.positions, b.positions, return_indices=True)
            b_partners = in_b + len(a.counts)
            if (pieces.number[a_partners] != pieces.number[b_partners]).any():
                raise InputError("With paired=True, both rows of a pair must have the same weight.")
        number = pieces.number.copy()
        number[a_partners] = 0
        number[b_partners] = 0
        return cls(
            pieces=pieces,
            a_size=a_size,
            b_size=b_size,
            a_partners=a_partners,
            b_partners=b_partners,
            unpaired=replace(pieces, number=number),
            n_unpaired_in_a=int(number[is_in_a].sum()),
        )

    def permute(self, random: np.random.Generator) -> tuple[Pieces, Pieces]:
        """Swap each pair with probability 1/2, and deal all other units in the groups' sizes."""
        number = np.zeros_like(self.pieces.number)
        if self.unpaired.total:
            number = self.unpaired.subsample(self.n_unpaired_in_a, random).number
        n_pairs = self.pieces.number[self.a_partners]
        n_swapped = random.binomial(n_pairs, 0.5)
        number[self.a_partners] = n_pairs - n_swapped
        number[self.b_partners] = n_swapped
        a = self.pieces.part(number)
        b = self.pieces.without(a)
        return replace(a, size=a.size * self.a_size), replace(b, size=b.size * self.b_size)


def _require_aligned(a: Rows, b: Rows) -> None:
    if a.n_given != b.n_given:
        raise InputError(
            f"paired=True pairs the rows by position, but a was fitted to a table of "
            f"{a.n_given:,} rows and b to one of {b.n_given:,}. Give both a row for each pair, "
            "with missing cells if need be."
        )
    if _share_labels(a, b) and set(a.index) == set(b.index):  # type: ignore[arg-type]
        raise InputError(
            "paired=True pairs the rows by position, but the two tables have the same index in "
            f"different orders. {_HOW_TO_PAIR}"
        )


def _share_labels(a: Rows, b: Rows) -> bool:
    """Tell whether the two indexes have labels in common, and yet are not the same."""
    if a.index is None or b.index is None or a.index.equals(b.index):
        return False
    return not set(a.index).isdisjoint(b.index)


def pairing_notes(a: Rows, b: Rows) -> list[str]:
    """Return the warnings about rows that may be paired wrongly, or that have lost a partner."""
    notes = []
    if _share_labels(a, b):
        notes.append(
            "paired=True pairs the rows by position, but the two tables' indexes overlap and do "
            f"not match. {_HOW_TO_PAIR}"
        )
    if n_alone := len(np.setxor1d(a.positions, b.positions)):
        notes.append(
            f"{n_alone:,} of the rows have a partner that the other fit left out, so they are "
            "permuted among themselves as independent rows."
        )
    return notes
