"""A sparse Cholesky factor, and what it gives of the inverse."""

from typing import NamedTuple, Self

import numpy as np

from gmstats.gaussian.cholesky import _numeric, _solves
from gmstats.gaussian.cholesky.structure import Structure
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_COLUMNS_AT_ONCE = 64  # of the right-hand side, between two chances for Ctrl-C


class Factor(NamedTuple):
    """The factor of a positive definite matrix T. Its inverse is called W."""

    structure: Structure
    values: Array
    log_det: float

    @classmethod
    def of(cls, structure: Structure, locations: Array, entries: Array) -> Self | None:
        """Factorise the matrix with these entries, or return None if it is not definite.

        `locations` come from `Structure.locate`.
        """
        values = np.zeros(structure.value_starts[-1])
        values[locations] = entries
        log_det = 0.0
        for first, last in structure.steps:
            checkpoint()
            log_det += _numeric.factorise(structure, values, first, last)
            if log_det == -np.inf:
                return None
        return cls(structure, values, log_det)

    def inverse_at(self, locations: Array) -> Array:
        """Return the entries of W at these locations of the factor's pattern."""
        inverse = np.empty(len(self.values))
        for first, last in reversed(self.structure.steps):
            checkpoint()
            _numeric.invert(self.structure, self.values, inverse, first, last)
        return inverse[locations]

    def solve(self, targets: Array) -> Array:
        """Return W @ targets."""
        return self._substitute(targets, is_forward_too=True)

    def correlate(self, noise: Array) -> Array:
        """Turn columns of independent standard normals into draws of covariance W."""
        return self._substitute(noise, is_forward_too=False)

    def _substitute(self, targets: Array, *, is_forward_too: bool) -> Array:
        places = self.structure.places
        columns = targets.reshape(len(places), -1)
        result = np.empty(columns.shape)
        for first in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
            checkpoint()
            some = slice(first, first + _COLUMNS_AT_ONCE)
            X = np.empty(columns[:, some].shape)
            X[places] = columns[:, some]
            if is_forward_too:
                _solves.forward(self.structure, self.values, X)
            _solves.backward(self.structure, self.values, X)
            result[:, some] = X[places]
        return result.reshape(targets.shape)

    def inverse_columns(
        self, n_columns: int, *, error: float, largest_variance: float, norm: float
    ) -> _solves.InverseColumns:
        """Return a solver for columns of W, in which no entry is off by more than `error`.

        `largest_variance` is the largest entry of W, and `norm` bounds T's largest eigenvalue.
        Half of the error goes to each of two shortcuts. Changing p entries of the right-hand side
        by d each moves an entry of the solution by at most p d times the largest variance. And if
        the solution is w on a set s that separates variable k from the columns, then it is at most
        sqrt(W[k, k] w' T[s, s] w) at k, by Cauchy and Schwarz.
        """
        p = len(self.structure.places)
        return _solves.InverseColumns(
            self.structure,
            self.values,
            n_columns=n_columns,
            negligible_target=error / 2 / (p * largest_variance),
            negligible_separator=error / 2 / np.sqrt(largest_variance * norm),
        )
