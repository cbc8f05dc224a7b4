"""The best labelings of a chain whose labels each hide several states.

Summing over hidden states while maximising over labels is intractable in general, so this is a beam
search over the labels. It ranks each prefix by its exact probability, and is exact whenever the
beam holds every prefix that could still win. The scores that it returns are always exact.
"""

import numpy as np

from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_BEAM = 256


def _log_sum(values: Array, axis: int) -> Array:
    top = values.max(axis=axis, keepdims=True)
    return (top + np.log(np.exp(values - top).sum(axis=axis, keepdims=True))).squeeze(axis)


def search_labelings(
    scores: Array, weights: Array, blocked: Array, covariates: Array | None, latent: int, k: int
) -> tuple[Array, Array]:
    """For one sequence, the labels (rank, row) and each labeling's log score."""
    length, width = scores.shape
    n_labels = width // latent

    def into(t: int) -> Array:
        return blocked + (
            weights[0] if covariates is None else np.tensordot(covariates[t], weights, 1)
        )

    future = np.zeros((length, width))
    for t in range(length - 1, 0, -1):
        future[t - 1] = _log_sum(into(t) + scores[t] + future[t], 1)
    kept: list[Array] = []  # at each step, parent * n_labels + label of every prefix
    prefixes = scores[0].reshape(n_labels, latent)
    for t in range(length):
        checkpoint()
        if t:
            steps = into(t).reshape(n_labels, latent, width)[kept[-1] % n_labels]
            prefixes = (_log_sum(prefixes[:, :, None] + steps, 1) + scores[t]).reshape(-1, latent)
        ahead = np.tile(future[t].reshape(n_labels, latent), (len(prefixes) // n_labels, 1))
        totals = _log_sum(prefixes + ahead, 1)
        kept.append(np.argsort(-totals, kind="stable")[: max(_BEAM, 4 * k)])
        prefixes = prefixes[kept[-1]]
    found = min(k, len(prefixes))
    labels, best = np.zeros((k, length), np.int64), np.full(k, -np.inf)
    best[:found], place = totals[kept[-1][:found]], np.arange(found)
    for t in range(length - 1, -1, -1):
        place, labels[:found, t] = np.divmod(kept[t][place], n_labels)
    return labels, best
