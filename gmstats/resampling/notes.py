"""Warnings about what happened in some folds or resamples."""

from collections.abc import Hashable, Iterable, Sequence

from gmstats.core.problem import Problem
from gmstats.support.errors import listing


def constant_notes(
    problem: Problem, constant_names: Sequence[Iterable[Hashable]], parts: str
) -> list[str]:
    """Count and name the columns that vary in the data but not in some of these parts of it."""
    always = set(problem.constant_names())
    lost = [[name for name in names if name not in always] for names in constant_names]
    ever_lost = dict.fromkeys(name for names in lost for name in names)
    if not ever_lost:
        return []
    n_affected = len([names for names in lost if names])
    return [
        f"In {n_affected:,} of {len(lost):,} {parts} a column was constant, and so left as an "
        f"isolated node: {listing(ever_lost)}."
    ]


def absent_level_notes(absent_levels: Sequence[Sequence[Hashable]], parts: str) -> list[str]:
    """Count and name the levels of a mixed network that some of these parts of the data lack."""
    ever_absent = dict.fromkeys(level for levels in absent_levels for level in levels)
    if not ever_absent:
        return []
    n_affected = len([levels for levels in absent_levels if levels])
    return [
        f"In {n_affected:,} of {len(absent_levels):,} {parts} no row had some level, which was "
        f"left out of that fit: {listing(ever_absent)}."
    ]
