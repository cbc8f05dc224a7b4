"""The likelihood as a function of the weights of a working set, with all the others at zero."""

from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.structures.rows import IndependentRows
from gmstats.support.arrays import Array

_MOST_COPIED_SHARE = 0.75  # A copy of more of the columns than this costs more than it saves.


class Evaluated(NamedTuple):
    """The whole likelihood somewhere, which is the same under any penalty."""

    theta: Array
    loss: float
    gradient: Array


def is_regression(likelihood: Likelihood) -> bool:
    """Tell whether each row has one known label, and no hidden state."""
    structure = likelihood.structure
    is_plain = structure.latent == 1 and not likelihood.has_hidden_labels
    return isinstance(structure, IndependentRows) and is_plain


def is_dense_regression(likelihood: Likelihood) -> bool:
    """Tell whether the likelihood has a form in the kernel."""
    matrix = likelihood.matrix
    return matrix.n_dense == matrix.n_columns and is_regression(likelihood)


def label_shares(likelihood: Likelihood) -> Array:
    """Return each label's share of the counts of a regression."""
    return np.bincount(likelihood.labels[:, 0], likelihood.row_counts, likelihood.structure.width)


def rows_of(likelihood: Likelihood) -> tuple[Array, Array | None, Array, Array]:
    """Return the design, offsets, labels and counts of a dense regression, for the kernel."""
    labels = likelihood.labels[:, 0].astype(np.int64, copy=False)
    return likelihood.matrix.dense, likelihood.offsets, labels, likelihood.row_counts


class WorkingLoss:
    """Evaluates through the likelihood, or if `may_copy` through one with fewer columns."""

    def __init__(self, whole: Likelihood, positions: Array, *, may_copy: bool) -> None:
        self._likelihood = whole
        self._places = positions
        self.last: Evaluated | None = None
        if not may_copy:
            return
        width = whole.structure.width
        n_unary = int(positions.searchsorted(whole.n_unary))
        columns, states = np.divmod(positions[:n_unary], width)
        kept, columns = np.unique(columns, return_inverse=True)
        if 0 < len(kept) <= _MOST_COPIED_SHARE * whole.matrix.n_columns:
            self._likelihood = whole.with_matrix(whole.matrix.of_columns(kept))
            pairs = positions[n_unary:] - whole.n_unary + self._likelihood.n_unary
            self._places = np.concatenate([columns * width + states, pairs])

    def __call__(self, weights: Array) -> tuple[float, Array]:
        theta = np.zeros(self._likelihood.size)
        theta[self._places] = weights
        self.last = Evaluated(theta, *self._likelihood(theta))
        return self.last.loss, self.last.gradient[self._places]
