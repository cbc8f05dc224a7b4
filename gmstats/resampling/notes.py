"""Warnings about what happened in some folds or resamples."""

from typing import Any

from gmstats.core.problem import Problem
from gmstats.support.errors import listing


def constant_notes(problem: Problem, constant: Any, where: str) -> list[str]:
    """Count and name the columns that vary in the data but not in some parts of it."""
    always = set(problem.constant_names())
    extra = [[name for name in names if name not in always] for names in constant]
    names = dict.fromkeys(name for part in extra for name in part)
    if not names:
        return []
    return [
        f"In {sum(map(bool, extra)):,} of {len(extra):,} {where} a column was constant, and so "
        f"left as an isolated node: {listing(names)}."
    ]
