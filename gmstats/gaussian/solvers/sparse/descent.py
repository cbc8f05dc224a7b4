"""The graphical lasso on a working set of pairs, by a quasi-Newton method within orthants.

The matrix has a unit diagonal here. The unknowns are the diagonal of T, followed by its entry at
each pair. A sparse factorisation gives the objective, and the inverse on its pattern the gradient.
Steps are those of OWL-QN (Andrew and Gao 2007), with a preconditioner of ours.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gmstats.gaussian.cholesky.factor import Factor
from gmstats.gaussian.cholesky.structure import Analysis, Structure
from gmstats.gaussian.precision import Precision
from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.optimize.line_search import Trial, line_search
from gmstats.optimize.secants import SecantMemory
from gmstats.support.arrays import Array, least_subgradient

_SECANTS = 8
_ROUNDING = 4e-16  # of the objective, as a share of the sizes of its terms
_LEAST_UNEXPLAINED = 1e-12  # of 1 - rho ** 2, for a pair of near duplicates
_SHRINK_OF_EDGES = 0.7  # while a start is not positive definite


class Pairs(NamedTuple):
    """Pairs of variables, with their entries of S and of the penalty."""

    rows: Array
    columns: Array
    covariances: Array
    limits: Array


class Point(NamedTuple):
    """A positive definite T, and the parts of the objective there."""

    x: Array
    factor: Factor
    linear_part: float  # tr(S T)
    penalty: float

    @property
    def objective(self) -> float:
        return self.linear_part + self.penalty - self.factor.log_det


class Descent:
    """The state of the search on one working set."""

    def __init__(self, pairs: Pairs, analysis: Analysis, start: Array) -> None:
        self.pairs = pairs
        self.p = p = len(analysis.places)
        nodes = np.arange(p)
        self._structure = Structure.of(analysis, pairs.rows, pairs.columns)
        self._locations = self._structure.locate(
            np.concatenate([nodes, pairs.rows]), np.concatenate([nodes, pairs.columns])
        )
        # Each pair stands for two entries of the symmetric matrix.
        self._multiplicity = np.concatenate([np.ones(p), np.full(len(pairs.rows), 2.0)])
        self._linear = np.concatenate([np.ones(p), 2 * pairs.covariances])
        self._limits = np.concatenate([np.zeros(p), 2 * pairs.limits])
        self._memory = SecantMemory(_SECANTS)
        while (point := self._at(start)) is None:
            start[p:] *= _SHRINK_OF_EDGES
        self._move_to(point)

    def _at(self, x: Array) -> Point | None:
        factor = Factor.of(self._structure, self._locations, x)
        if factor is None:
            return None
        # NumPy's sum is pairwise, and so keeps more digits than a dot product.
        return Point(x, factor, (self._linear * x).sum(), (self._limits * np.abs(x)).sum())

    def _move_to(self, point: Point) -> None:
        self.point = point
        self.W = point.factor.inverse_at(self._locations)
        self._gradient = self._linear - self._multiplicity * self.W
        self._subgradient = least_subgradient(self._gradient, point.x, self._limits)

    @property
    def violations(self) -> Array:
        """How far each entry of W is from where T's signs and the box would have it."""
        return np.abs(self._subgradient) / self._multiplicity

    @property
    def precision(self) -> Precision:
        values = self.point.x[self.p :]
        is_edge = values != 0
        rows = self.pairs.rows[is_edge]
        return Precision(rows, self.pairs.columns[is_edge], values[is_edge], self.point.x[: self.p])

    def step(self) -> bool:
        """Take one step. Return False if none lowers the objective."""
        x = self.point.x
        gradient = self._gradient
        moved = self._search()
        if moved is None and len(self._memory):
            self._memory.clear()
            moved = self._search()
        if moved is None:
            return False
        self._move_to(moved)
        self._memory.add(moved.x - x, self._gradient - gradient)
        return True

    def _search(self) -> Point | None:
        x = self.point.x
        subgradient = self._subgradient
        is_penalised = self._limits > 0
        orthant = np.where(x != 0, np.sign(x), -np.sign(subgradient)) * is_penalised
        preconditioner = _Preconditioner(self.pairs, self.W, self.p)
        # An entry that is about to reach zero goes straight there, and stays out of the model.
        is_leaving = (x * orthant > 0) & (
            np.abs(x) < subgradient * orthant * preconditioner.lengths
        )
        free = np.flatnonzero(((orthant != 0) | ~is_penalised) & ~is_leaving)
        direction = np.where(is_leaving, -x, 0.0)
        solve = self._memory.inverse(preconditioner.among(free), free)
        direction[free] = -solve(subgradient[free])
        return line_search(partial(self._try, direction, orthant), 1.0)

    def _try(self, direction: Array, orthant: Array, length: float) -> Trial[Point | None]:
        here = self.point
        x = here.x + length * direction
        x[x * orthant < 0] = 0
        predicted = float(self._subgradient @ (x - here.x))
        point = self._at(x) if predicted < 0 else None
        if point is None:
            return Trial(None, change=np.inf, predicted=0.0)
        sizes = np.abs(self._linear) @ np.abs(x) + point.penalty + abs(point.factor.log_det)
        return Trial(point, point.objective - here.objective, predicted, _ROUNDING * sizes)


class _Preconditioner:
    """An inverse Hessian that treats each pair as a separate bivariate normal.

    The Hessian is the covariance of the statistics z_i ** 2 and z_i z_j. Each product is regressed
    on its two squares. On a tree those residuals are independent, and here they are taken to be.
    """

    def __init__(self, pairs: Pairs, W: Array, p: int) -> None:
        self._pairs = pairs
        self._p = p
        first = W[pairs.rows]
        second = W[pairs.columns]
        between = W[p:]
        squared = between**2 / (first * second)
        unexplained = np.maximum(1 - squared, _LEAST_UNEXPLAINED)
        self._on_first = 2 * between / first / (1 + squared)
        self._on_second = 2 * between / second / (1 + squared)
        residual_variances = 2 * first * second * unexplained**2 / (1 + squared)
        self._inverse_variances = np.concatenate([W[:p] ** -2, 1 / residual_variances])
        # These are the steps that would be right if each unknown moved alone.
        self.lengths = np.concatenate([W[:p] ** -2, 0.5 / (first * second + between**2)])

    def among(self, free: Array) -> LinearMap:
        """Return the product among these unknowns, which begin with the whole diagonal."""
        p = self._p
        chosen = free[p:] - p
        rows = self._pairs.rows[chosen]
        columns = self._pairs.columns[chosen]
        on_first = self._on_first[chosen]
        on_second = self._on_second[chosen]
        inverse_variances = self._inverse_variances[free]

        def product(vector: Array) -> Array:
            result = vector.copy()
            result[p:] -= on_first * vector[rows] + on_second * vector[columns]
            result *= inverse_variances
            result[:p] -= np.bincount(rows, on_first * result[p:], p)
            result[:p] -= np.bincount(columns, on_second * result[p:], p)
            return result

        return product
