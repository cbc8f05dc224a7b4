"""Independent rows: multinomial logistic regression, perhaps with hidden states for each label."""

import numpy as np

from gmstats.crf.structures.base import NO_PAIRS, Product, Structure, Units
from gmstats.crf.structures.kernels import _outcomes
from gmstats.support.arrays import Array


def bound_of_rows(scores: Array, counts: Array) -> Product:
    """Return the product with Sigma of the bound on counts @ logsumexp(scores, axis=1)."""
    bound = _outcomes.Bound(np.ascontiguousarray(scores.T))

    def product(direction: Array, _: Array) -> Array:
        by_outcome = direction.T.copy()
        bound.multiply(by_outcome)
        np.multiply(by_outcome.T, counts[:, None], out=direction)
        return NO_PAIRS

    return product


def best_of_rows(scores: Array, k: int) -> tuple[Array, Array]:
    """Return each row's k best columns and their scores, by rank; minus infinity past the last."""
    if k == 1:
        order = scores.argmax(axis=1)[:, None]
    else:
        order = np.argsort(-scores, axis=1, kind="stable")[:, :k]
    padding = ((0, k - order.shape[1]), (0, 0))
    totals = np.take_along_axis(scores, order, axis=1).T
    return np.pad(order.T, padding), np.pad(totals, padding, constant_values=-np.inf)


class IndependentRows(Structure):
    """Each row is a unit with one label."""

    has_sampled_hessian = True

    def __init__(self, n_labels: int, latent: int) -> None:
        self.width = n_labels * latent
        self.latent = latent

    def infer(self, scores: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
        log_z = np.empty(len(scores))
        _outcomes.softmax(scores, counts=units.counts, log_z=log_z)
        return log_z, NO_PAIRS

    def bound(self, scores: Array, pairs: Array, units: Units) -> Product:
        return bound_of_rows(scores, units.counts)

    def best(self, scores: Array, pairs: Array, units: Units, k: int) -> tuple[Array, Array]:
        by_label = np.logaddexp.reduce(scores.reshape(len(scores), -1, self.latent), axis=2)
        labels, totals = best_of_rows(by_label, k)
        return labels[:, :, None], totals
