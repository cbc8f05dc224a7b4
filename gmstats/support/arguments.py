"""Checks of scalar arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from gmstats.support.arrays import Seed
from gmstats.support.errors import InputError, quote, unknown

Option = TypeVar("Option", bound=str)
_UNBOUNDED = 2**62  # leaves space for sums within a 64-bit integer


def option(name: str, value: Any, options: Collection[Option]) -> Option:
    """Return the value if it is one of the options; the error suggests the nearest."""
    if not isinstance(value, str) or value not in options:
        raise unknown(name, value, options)
    return cast(Option, value)


def flag(name: str, value: Any) -> bool:
    """Return the value if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {quote(value)}.")
    return bool(value)


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return the value if it is a finite number from low to high; with `strict`, between them."""
    if isinstance(value, Real) and not isinstance(value, bool):
        real = float(value)
        if math.isfinite(real) and (low < real < high if strict else low <= real <= high):
            return real
    if high < math.inf:
        wanted = f"{'strictly ' if strict else ''}between {low:g} and {high:g}"
    else:
        wanted = f"above {low:g}" if strict else f"of at least {low:g}"
    raise InputError(f"{name} must be a finite number {wanted}, not {quote(value)}.")


def whole(name: str, value: Any, low: int = 1, high: int = _UNBOUNDED) -> int:
    """Return the value as an int if it is a whole number from low to high."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if is_whole and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    wanted = f"from {low} to {high:,}" if high < _UNBOUNDED else f"of at least {low}"
    raise InputError(f"{name} must be a whole number {wanted}, not {quote(value)}.")


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator that a seed stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0 or a NumPy Generator, not {quote(seed)}."
        ) from None
