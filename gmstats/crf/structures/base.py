"""What the four structures (rows, choices, chains, graphs) have in common.

A structure sees scores, one row a row of the data and one column a state, and pair weights.
It knows nothing of formulas or penalties. A state is a label, or one of a label's hidden states.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from gmstats.support.arrays import Array

# The product of a matrix with a direction in the scores and one in the pair weights. It overwrites
# the first with its part of the result, and returns the other part.
Product: TypeAlias = Callable[[Array, Array], Array]
NO_PAIRS = np.zeros(0)


class Units(NamedTuple):
    """Independent runs of rows: single rows, choice sets or sequences."""

    starts: Array  # each unit's first row, and last the number of rows
    counts: Array  # the frequency weights
    covariates: Array | None = None  # of a chain's transitions, unless those are constant

    @property
    def lengths(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    def per_row(self, values: Array) -> Array:
        """Repeat each unit's value, along the last axis, for each of its rows."""
        return np.repeat(values, self.lengths, axis=-1)

    def pieces(self, n_rows: int) -> list[tuple[slice, "Units"]]:
        """Cut between units into pieces of about n_rows; return each piece's rows and units."""
        targets = np.arange(0, self.starts[-1], max(n_rows, 1))
        cuts = sorted({*self.starts.searchsorted(targets).tolist(), len(self.counts)})
        pieces = []
        for first, last in pairwise(cuts):
            rows = slice(self.starts[first], self.starts[last])
            units = Units(
                starts=self.starts[first : last + 1] - rows.start,
                counts=self.counts[first:last],
                covariates=None if self.covariates is None else self.covariates[rows],
            )
            pieces.append((rows, units))
        return pieces


class Structure(ABC):
    """How labels depend on each other. They are codes, one column a response, -1 where unknown."""

    width: int  # the number of states, which is that of the scores' columns
    n_pairs = 0  # the number of pair weights
    latent = 1  # the number of hidden states for each label
    has_sampled_hessian = False  # whether a row has one label, which can change alone

    @property
    def n_entries(self) -> int:
        """The size of one row's tables, which measures its work and its part of the bound."""
        return self.width

    @abstractmethod
    def infer(self, scores: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
        """Replace the scores by counts times marginals.

        Return each unit's log Z, and each pair weight's expected feature, summed with the counts.
        """

    @abstractmethod
    def bound(self, scores: Array, pairs: Array, units: Units) -> Product:
        """Return the product with Sigma of the quadratic bound here. May overwrite the scores."""

    @abstractmethod
    def best(self, scores: Array, pairs: Array, units: Units, k: int) -> tuple[Array, Array]:
        """Return the k best labellings (rank, row, response), and their log scores (rank, unit).

        May overwrite the scores.
        """

    def ruled_out(self, labels: Array, units: Units) -> Array:
        """Return a mask of the cells of the scores that disagree with the known labels."""
        return (labels >= 0) & (labels != np.arange(self.width) // self.latent)

    def observed(self, labels: Array, units: Units) -> tuple[Array, Array]:
        """Return the flat cells of the scores that complete labels pick, and the pairs' features.

        The features are summed with the counts, as the expected ones of `infer` are.
        """
        return np.arange(len(labels)) * self.width + labels[:, 0], NO_PAIRS

    def pairs_around(
        self, rows: Array, states: Array, labels: Array, units: Units
    ) -> tuple[Array, Array]:
        """Return the pair weights that each row would meet in this state, and their features.

        The other rows keep their labels.
        """
        return np.zeros((len(rows), 0), np.int64), np.zeros((len(rows), 0))

    def label_marginals(self, marginals: Array) -> Array:
        """Sum the states' marginals over each label's hidden states."""
        return marginals.reshape(len(marginals), -1, self.latent).sum(axis=2)

    def label_groups(self) -> list[slice]:
        """Return the columns of the scores that belong to each response."""
        return [slice(0, self.width)]
