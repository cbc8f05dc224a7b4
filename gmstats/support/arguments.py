"""Checks of scalar arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from gmstats.support.arrays import Seed
from gmstats.support.errors import InputError, quote, unknown


def option(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise unknown(name, value, options)
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {quote(value)}.")
    return bool(value)


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, strict: bool = False
) -> float:
    """A finite number from low to high; with `strict`, not the ends themselves."""
    if isinstance(value, Real) and not isinstance(value, bool):
        real = float(value)
        if math.isfinite(real) and (low < real < high if strict else low <= real <= high):
            return real
    if high < math.inf:
        wanted = f"{'strictly ' if strict else ''}between {low:g} and {high:g}"
    else:
        wanted = f"above {low:g}" if strict else f"of at least {low:g}"
    raise InputError(f"{name} must be a finite number {wanted}, not {quote(value)}.")


def whole(name: str, value: Any, low: int = 1, high: int = 2**62) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if is_whole and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    wanted = f"from {low} to {high:,}" if high < 2**62 else f"of at least {low}"
    raise InputError(f"{name} must be a whole number {wanted}, not {quote(value)}.")


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0 or a NumPy Generator, not {quote(seed)}."
        ) from None
