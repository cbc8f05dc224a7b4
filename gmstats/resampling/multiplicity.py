"""Corrections of p-values for the number of tests."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from gmstats.support.arrays import Array

Correction: TypeAlias = Literal["holm", "fdr", "none"]
CORRECTIONS: tuple[str, ...] = get_args(Correction)


def adjust_p_values(p_values: Array, correction: str) -> Array:
    """Apply Holm's (1979) step-down rule, or Benjamini and Hochberg's (1995) step-up rule."""
    if correction == "none":
        return p_values.copy()
    order = np.argsort(p_values, kind="stable")
    n_tests = len(p_values)
    ranks = np.arange(1, n_tests + 1)
    if correction == "holm":
        in_order = np.maximum.accumulate(p_values[order] * (n_tests + 1 - ranks))
    else:
        in_order = np.minimum.accumulate((p_values[order] * n_tests / ranks)[::-1])[::-1]
    adjusted = np.empty(n_tests)
    adjusted[order] = np.minimum(in_order, 1)
    return adjusted
