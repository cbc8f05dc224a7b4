"""The memory of L-BFGS (Nocedal and Wright 2006, Numerical Optimization, chapter 7).

A secant is a step s and the change y of the gradient along it. BFGS updates a matrix B, which
stands for the Hessian, so that B s = y for the latest secant.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.support.arrays import Array

# An update divides by s @ y. Below these shares of its natural size, that is rounding error or the
# objective is not convex there, and the secant is passed over.
_LEAST_COSINE = 1e-12
_LEAST_SHARE_OF_EXPECTED = 1e-8


class Secant(NamedTuple):
    step: Array
    change: Array


class Corrections(NamedTuple):
    """The matrix ``vectors @ diag(signs) @ vectors.T``."""

    vectors: Array
    signs: Array

    @classmethod
    def none(cls, size: int) -> "Corrections":
        return cls(np.zeros((size, 0)), np.zeros(0))


class SecantMemory:
    """The latest secants, which correct a first guess at the Hessian or at its inverse."""

    def __init__(self, capacity: int) -> None:
        self._secants: deque[Secant] = deque(maxlen=capacity)
        self._corrections: Corrections | None = None
        self._n_in_corrections = 0

    def __len__(self) -> int:
        return len(self._secants)

    @property
    def is_full(self) -> bool:
        return len(self._secants) == self._secants.maxlen

    def add(self, step: Array, change: Array) -> None:
        """Remember a secant, and forget the oldest if the memory is full."""
        if self.is_full:
            self._corrections = None
        self._secants.append(Secant(step, change))

    def clear(self) -> None:
        self._secants.clear()
        self._corrections = None

    def inverse(self, solve: LinearMap, free: Array | slice = slice(None)) -> LinearMap:
        """Return the product with the inverse of B, among the variables that are `free`.

        `solve` is the first guess at that product. This is the two-loop recursion (Algorithm 7.4),
        with the guess rescaled to fit the latest secant.
        """
        usable = []
        for secant in self._secants:
            s = secant.step[free]
            y = secant.change[free]
            curvature = s @ y
            if curvature > _LEAST_COSINE * np.sqrt((s @ s) * (y @ y)):
                usable.append((s, y, 1 / curvature))
        if not usable:
            return solve
        _, latest_y, latest_rho = usable[-1]
        scale = 1 / (latest_rho * (latest_y @ solve(latest_y)))

        def product(vector: Array) -> Array:
            vector = vector.copy()
            alphas = []
            for s, y, rho in reversed(usable):
                alphas.append(rho * (s @ vector))
                vector -= alphas[-1] * y
            vector = scale * solve(vector)
            for (s, y, rho), alpha in zip(usable, reversed(alphas)):
                vector += (alpha - rho * (y @ vector)) * s
            return vector

        return product

    def corrections(self, product: LinearMap, size: int) -> Corrections:
        """Return B less the first guess at it, for a solver that needs B and not its inverse.

        `product` multiplies by the guess. Each secant adds two vectors (the unrolled formula of
        section 7.2). They are kept between calls, so `clear` the memory when the guess changes.
        """
        if self._corrections is None:
            self._corrections = Corrections.none(size)
            self._n_in_corrections = 0
        for position in range(self._n_in_corrections, len(self._secants)):
            self._corrections = _updated(self._corrections, self._secants[position], product)
        self._n_in_corrections = len(self._secants)
        return self._corrections


def _updated(corrections: Corrections, secant: Secant, product: LinearMap) -> Corrections:
    """Apply one BFGS update, B + y y' / (s' y) - B s s' B / (s' B s)."""
    vectors, signs = corrections
    step, change = secant
    expected_change = product(step) + vectors @ (signs * (step @ vectors))
    observed = step @ change
    expected = step @ expected_change
    if not observed > _LEAST_SHARE_OF_EXPECTED * expected > 0:
        return corrections
    added = change / np.sqrt(observed)
    removed = expected_change / np.sqrt(expected)
    return Corrections(np.column_stack([vectors, added, removed]), np.append(signs, [1.0, -1.0]))
