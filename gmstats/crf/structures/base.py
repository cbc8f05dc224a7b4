"""What the four structures (rows, choices, chains, graphs) have in common.

A structure sees scores, one row a row of the data and one column a state, and pair weights.
It knows nothing of formulas or penalties.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from gmstats.support.arrays import Array

# Takes a direction in the scores, which it overwrites, and one in the pair weights.
Product: TypeAlias = Callable[[Array, Array], Array]
NO_PAIRS = np.zeros(0)


class Units(NamedTuple):
    """Independent runs of rows."""

    starts: Array
    weights: Array
    covariates: Array | None = None  # of a chain's transitions, unless those are constant

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts)

    def per_row(self, values: Array) -> Array:
        return np.repeat(values, self.lengths, axis=-1)

    def pieces(self, n_rows: int) -> list[tuple[slice, "Units"]]:
        """Whole units, about n_rows to a piece, each with the rows that it covers."""
        targets = np.arange(0, self.starts[-1], max(n_rows, 1))
        cuts = np.unique([*np.searchsorted(self.starts, targets), len(self.weights)])
        pieces = []
        for first, last in pairwise(cuts):
            rows = slice(self.starts[first], self.starts[last])
            covariates = None if self.covariates is None else self.covariates[rows]
            starts = self.starts[first : last + 1] - rows.start
            pieces.append((rows, Units(starts, self.weights[first:last], covariates)))
        return pieces


class Structure(ABC):
    """Labels are codes with one column a response, and -1 where unknown."""

    width: int
    n_pairs = 0
    latent = 1
    has_sampled_hessian = False  # whether a row has one label, which can change alone

    @property
    def n_entries(self) -> int:
        """The size of one row's tables: a measure of its work, and of its part of the bound."""
        return self.width

    @abstractmethod
    def infer(self, scores: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
        """Replace the scores by weighted marginals; return each log Z and the expected pairs."""

    @abstractmethod
    def bound(self, scores: Array, pairs: Array, units: Units) -> Product:
        """The product with Sigma of the quadratic bound here. May overwrite the scores."""

    @abstractmethod
    def best(self, scores: Array, pairs: Array, units: Units, k: int) -> tuple[Array, Array]:
        """The k best labelings (rank, row, response), and their log scores (rank, unit).

        May overwrite the scores.
        """

    def ruled_out(self, labels: Array, units: Units) -> Array:
        """The cells of the scores that disagree with the known labels."""
        return (labels >= 0) & (labels != np.arange(self.width) // self.latent)

    def observed(self, labels: Array, units: Units) -> tuple[Array, Array]:
        """For complete labels: the flat cells that they pick, and the pairs' weighted counts."""
        return np.arange(len(labels)) * self.width + labels[:, 0], NO_PAIRS

    def pairs_around(
        self, rows: Array, states: Array, labels: Array, units: Units
    ) -> tuple[Array, Array]:
        """The pair weights that each row meets in this state, amid the labels; and by how much."""
        return np.zeros((len(rows), 0), np.int64), np.zeros((len(rows), 0))

    def label_marginals(self, marginals: Array) -> Array:
        return marginals.reshape(len(marginals), -1, self.latent).sum(axis=2)

    def label_groups(self) -> list[slice]:
        """The columns of each response."""
        return [slice(0, self.width)]

    def fixed_pairs(self, is_penalised: bool) -> Array:
        return np.zeros(self.n_pairs, bool)
