"""Centring, scaling and orthogonal polynomials."""

from typing import Any

import numpy as np

from gmstats.formula.functions.call import Call, is_numeric, is_numeric_or_none, takes_call
from gmstats.formula.functions.summaries import degrees_of_freedom, one_column
from gmstats.support import arguments
from gmstats.support.arrays import Array

_scaling = takes_call(ddof=is_numeric, center=is_numeric_or_none, scale=is_numeric_or_none)


class NamedColumns(np.ndarray):
    """A matrix that knows the names of its columns, and forgets them under any operation."""

    column_names: range | None = None


def _scaled(call: Call, x: Any, centre: Any, spread: Any, ddof: float) -> Any:
    """`centre` and `spread` are each True (learn it), False (leave it) or a number."""
    if isinstance(x, dict):  # the columns of a spline
        states = {key: call.state.setdefault(key, {}) for key in x}
        return {
            key: _scaled(Call(call.setting, states[key]), x[key], centre, spread, ddof) for key in x
        }
    values = np.array(x, float)
    counts = call.counts(len(values))

    def learn_centre() -> Any:
        if not isinstance(centre, bool):
            return np.array(centre, float)
        first = values[0]  # Taking it off first makes a constant column exactly zero.
        return first + np.average(values - first, axis=0, weights=counts) if centre else None

    def learn_spread() -> Any:
        if not isinstance(spread, bool):
            return np.array(spread, float)
        return np.sqrt(counts @ values**2 / degrees_of_freedom(counts, ddof)) if spread else None

    call.keep("ddof", lambda: ddof)
    if (shift := call.keep("center", learn_centre)) is not None:
        values -= shift
    if (divisor := call.keep("scale", learn_spread)) is not None:
        values /= divisor
    return values


@_scaling
def scale(call: Call, x: Any, center: Any = True, scale: Any = True, ddof: float = 1) -> Any:
    return _scaled(call, x, center, scale, ddof)


@_scaling
def center(call: Call, x: Any) -> Any:
    return _scaled(call, x, centre=True, spread=False, ddof=1)


@_scaling
def standardize(
    call: Call, x: Any, center: Any = True, rescale: Any = True, ddof: float = 0
) -> Any:
    return _scaled(call, x, center, rescale, ddof)


def _is_by_degree(value: Any) -> bool:
    is_complete = isinstance(value, dict) and sorted(value) == list(range(len(value)))
    return is_complete and is_numeric(list(value.values()))


@takes_call(alpha=_is_by_degree, norms2=_is_by_degree)
def poly(call: Call, x: Any, degree: int = 1, raw: bool = False) -> Array:
    """Return R's orthonormal polynomials, by their three-term recurrence.

    `alpha[k]` is the mean of x under the square of polynomial k, and `norms2[k]` its squared norm.
    """
    values = one_column(x)
    degree = arguments.whole("The degree of poly", degree)
    if raw:
        return values[:, None] ** np.arange(1, degree + 1)
    if call.setting.sees_every_level and degree >= len(np.unique(values)):
        raise ValueError("The degree must be less than the number of distinct values.")
    alpha = call.keep("alpha", dict)
    norms2 = call.keep("norms2", dict)
    counts = call.counts(len(values))
    polynomials = np.ones((degree + 1, len(values)))
    for k, current in enumerate(polynomials):
        if call.setting.is_learning:
            norms2[k] = counts @ current**2
        if k == degree:
            break
        if call.setting.is_learning:
            alpha[k] = counts @ (values * current**2) / norms2[k]
        polynomials[k + 1] = (values - alpha[k]) * current
        if k:
            polynomials[k + 1] -= norms2[k] / norms2[k - 1] * polynomials[k - 1]
    norms = np.sqrt([norms2[k] for k in range(1, degree + 1)])
    basis = (polynomials[1:].T / norms).view(NamedColumns)
    basis.column_names = range(1, degree + 1)
    return basis
