"""Spline bases: `bs` and `ns` as in R's splines, and `cr` and `cc` as in mgcv and patsy."""

from typing import Any

import numpy as np

from gmstats.formula.functions.call import (
    Call,
    is_numeric,
    is_numeric_or_none,
    is_sorted,
    takes_call,
)
from gmstats.formula.functions.summaries import one_column, weighted_quantiles
from gmstats.support import arguments
from gmstats.support.arrays import Array

Basis = dict[int, Array]  # each column under its number
_EXTRAPOLATIONS = ("extend", "clip", "zero", "na", "raise")
_CUBIC = 3
_KNOTS = {"lower_bound": is_numeric, "upper_bound": is_numeric, "knots": is_sorted}


def _as_basis(matrix: Array, first: int) -> Basis:
    return dict(enumerate(matrix.T, first))


def _bounds(call: Call, values: Array, knots: Any, low: Any, high: Any) -> tuple[float, float]:
    """By default the bounds take in the given knots, which a fold's rows may fall short of."""

    def reach() -> Array:
        return values if knots is None else np.append(values, knots)

    lower = call.keep("lower_bound", lambda: float(reach().min() if low is None else low))
    upper = call.keep("upper_bound", lambda: float(reach().max() if high is None else high))
    if call.setting.is_learning and not lower <= upper:
        raise ValueError("The lower bound of a spline must lie below the upper.")
    return float(lower), float(upper)


def _inner_knots(
    values: Array, counts: Array, bounds: tuple[float, float], knots: Any, n_knots: int | None
) -> list[float]:
    """Return the given knots, or n_knots at evenly spaced quantiles of the values in bounds."""
    lower, upper = bounds
    if knots is not None:
        if n_knots is not None:
            raise ValueError("A spline takes df or knots, but not both.")
        given = np.sort(np.atleast_1d(np.asarray(knots, float)))
        if not ((given >= lower) & (given <= upper)).all():
            raise ValueError("The knots of a spline must lie within its bounds.")
        return given.tolist()
    if not n_knots:
        return []
    if n_knots < 0:
        raise ValueError(f"Its df is too small: raise it by {-n_knots}.")
    is_inside = (values >= lower) & (values <= upper)
    if not is_inside.any():
        raise ValueError("No value lies within the bounds of the spline.")
    probabilities = np.linspace(0, 1, n_knots + 2)[1:-1]
    found = weighted_quantiles(values[is_inside], counts[is_inside], probabilities)
    return np.sort(np.clip(found, lower, upper)).tolist()


def _n_knots(df: Any, without_knots: int) -> int | None:
    return None if df is None else arguments.whole("The df of a spline", df) - without_knots


def _beyond(matrix: Array, values: Array, bounds: tuple[float, float], extrapolation: str) -> Array:
    """Apply the rule for rows beyond the bounds, which "clip" has already moved."""
    is_outside = (values < bounds[0]) | (values > bounds[1])
    if extrapolation == "raise" and is_outside.any():
        raise ValueError("Some values lie beyond the spline's bounds. Change its extrapolation.")
    if extrapolation in ("zero", "na"):
        matrix[is_outside] = 0 if extrapolation == "zero" else np.nan
    return matrix


def _b_splines(values: Array, knots: Array, degree: int) -> Array:
    """Return every B-spline by the recursion of Cox and de Boor, extending the outer pieces.

    SciPy's BSpline has another convention where tied data put an inner knot on a bound.
    """
    piece = np.searchsorted(knots, values, side="right") - 1
    piece = np.clip(piece, degree, len(knots) - degree - 2)
    splines = (piece[:, None] == np.arange(len(knots) - 1)).astype(float)
    for order in range(1, degree + 1):
        spans = knots[order:] - knots[:-order]
        rises = (values[:, None] - knots[:-order]) / np.where(spans == 0, np.inf, spans)
        splines = rises[:, :-1] * splines[:, :-1] + (1 - rises[:, 1:]) * splines[:, 1:]
    return splines


@takes_call(**_KNOTS)
def bs(
    call: Call,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = _CUBIC,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "extend",
    *,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Basis:
    """By default it extends, or it would refuse new data and held-out folds beyond its bounds."""
    values = one_column(x)
    degree = arguments.whole("The degree of bs", degree, low=0)
    extrapolation = arguments.option("extrapolation", extrapolation, _EXTRAPOLATIONS)
    first = 0 if include_intercept or intercept else 1
    if Boundary_knots is not None:
        lower_bound, upper_bound = sorted(Boundary_knots)
    bounds = _bounds(call, values, knots, lower_bound, upper_bound)

    def learn() -> list[float]:
        n_knots = _n_knots(df, without_knots=degree + 1 - first)
        inner = _inner_knots(values, call.counts(len(values)), bounds, knots, n_knots)
        return [bounds[0]] * (degree + 1) + inner + [bounds[1]] * (degree + 1)

    points = np.clip(values, *bounds) if extrapolation == "clip" else values
    matrix = _b_splines(points, np.array(call.keep("knots", learn), float), degree)
    return _as_basis(_beyond(matrix, values, bounds, extrapolation)[:, first:], first)


def _linear_beyond(spline: Any, values: Array, bounds: tuple[float, float]) -> Array:
    nearest = np.clip(values, *bounds)
    return spline(nearest) + (values - nearest)[:, None] * spline(nearest, 1)


def _free_directions(constraints: Array) -> Array:
    """Return an orthonormal basis of the coefficients that each row of constraints maps to zero."""
    return np.linalg.qr(constraints.T, mode="complete")[0][:, len(constraints) :]


def _off_the_bounds(inner: list[float], bounds: tuple[float, float]) -> list[float]:
    """Tied data can put a knot on a bound. It moves an eighth of the way to its neighbour."""
    lower, upper = bounds
    if lower == upper:
        raise ValueError("A spline needs a column that varies.")
    above = min(knot for knot in [*inner, upper] if knot > lower)
    below = max(knot for knot in [lower, *inner] if knot < upper)
    moved = {lower: lower + (above - lower) / 8, upper: upper - (upper - below) / 8}
    return [moved.get(knot, knot) for knot in inner]


@takes_call(**_KNOTS)
def ns(
    call: Call,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = (None, None),
) -> Basis:
    """Return the cubic B-splines' combinations that have no curvature at or beyond the bounds."""
    from scipy.interpolate import BSpline

    values = one_column(x)
    first = 0 if intercept else 1
    bounds = _bounds(call, values, knots, *Boundary_knots)

    def learn() -> list[float]:
        n_knots = _n_knots(df, without_knots=2 - first)
        inner = _inner_knots(values, call.counts(len(values)), bounds, knots, n_knots)
        inner = _off_the_bounds(inner, bounds)
        return [bounds[0]] * (_CUBIC + 1) + inner + [bounds[1]] * (_CUBIC + 1)

    all_knots = np.array(call.keep("knots", learn), float)
    splines = BSpline(all_knots, np.eye(len(all_knots) - _CUBIC - 1)[:, first:], _CUBIC)
    curvatures = splines(bounds, 2) + 0.0  # Adding zero clears the sign of -0, which QR would heed.
    return _as_basis(_linear_beyond(splines, values, bounds) @ _free_directions(curvatures), 1)


def _cardinal_splines(values: Array, knots: Array, is_cyclic: bool) -> Array:
    """Return the cubic splines that are 1 at one knot and 0 at the others."""
    from scipy.interpolate import CubicSpline

    heights = np.eye(len(knots))
    if not is_cyclic:
        splines = CubicSpline(knots, heights, bc_type="natural")
        return _linear_beyond(splines, values, (knots[0], knots[-1]))
    heights[-1] = heights[0]
    return CubicSpline(knots, heights[:, :-1], bc_type="periodic")(values)


def _short_cycle_of_version_1(values: Array, knots: Array) -> Array:
    """Return the cyclic basis of one or two columns that models of format version 1 were fitted on.

    Its curvatures at the knots count only the first interval's link between neighbouring knots.
    """
    widths = np.diff(knots)
    if len(widths) == 1:
        curvatures = np.array([[6 / widths[0] ** 2]])
    else:
        is_diagonal = np.eye(2, dtype=bool)
        curvatures = np.linalg.solve(
            np.where(is_diagonal, widths.sum() / 3, widths[0] / 6),
            np.where(is_diagonal, -(1 / widths).sum(), 1 / widths[0]),
        )
    is_inside = (values >= knots[0]) & (values <= knots[-1])
    points = np.where(is_inside, values, knots[0] + (values - knots[0]) % widths.sum())
    piece = np.clip(np.searchsorted(knots, points) - 1, 0, len(widths) - 1)
    rise = (points - knots[piece]) / widths[piece]
    basis = np.zeros((len(values), len(widths)))
    for knot, share in [(piece, 1 - rise), ((piece + 1) % len(widths), rise)]:
        bend = (share**3 - share) * widths[piece] ** 2 / 6
        basis += share[:, None] * np.eye(len(widths))[knot] + bend[:, None] * curvatures[knot]
    return basis


def _cubic_regression_spline(is_cyclic: bool) -> Any:
    @takes_call(**_KNOTS, constraints=is_numeric_or_none, cyclic=is_numeric)
    def spline(
        call: Call,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        constraints: Any = None,
        cyclic: bool = is_cyclic,
        extrapolation: str = "extend",
    ) -> Basis:
        values = one_column(x)
        extrapolation = arguments.option("extrapolation", extrapolation, _EXTRAPOLATIONS)
        bounds = _bounds(call, values, knots, lower_bound, upper_bound)
        is_centred = isinstance(constraints, str) and constraints == "center"

        def learn_knots() -> list[float]:
            if df is None and knots is None:
                raise ValueError("It needs df or knots.")
            n_constraints = 0 if constraints is None else len(np.atleast_2d(constraints))
            n_knots = _n_knots(df, without_knots=(1 if cyclic else 2) - n_constraints)
            distinct = np.unique(values)
            inner = _inner_knots(distinct, np.ones(len(distinct)), bounds, knots, n_knots)
            return np.unique([*bounds, *inner]).tolist()

        def learn_constraints() -> Array | None:
            if is_centred:
                return np.average(matrix, axis=0, weights=call.counts(len(values)))[None]
            return None if constraints is None else np.atleast_2d(np.asarray(constraints, float))

        points = np.clip(values, *bounds) if extrapolation == "clip" else values
        all_knots = np.array(call.keep("knots", learn_knots), float)
        cyclic = call.keep("cyclic", lambda: bool(cyclic))
        if cyclic and len(all_knots) < 4 and call.setting.is_version_1:
            matrix = _short_cycle_of_version_1(points, all_knots)
        else:
            matrix = _cardinal_splines(points, all_knots, cyclic)
        if (held := call.keep("constraints", learn_constraints)) is not None:
            matrix = matrix @ _free_directions(np.atleast_2d(held))
        return _as_basis(_beyond(matrix, values, bounds, extrapolation), 1)

    return spline


cr = _cubic_regression_spline(is_cyclic=False)
cc = _cubic_regression_spline(is_cyclic=True)
