"""The best labellings of a chain whose labels each hide several states.

Summing over hidden states while maximising over labels is intractable in general, so this is a beam
search over the labels. It ranks each prefix by its exact probability, and is exact whenever the
beam holds every prefix that could still win. The scores that it returns are always exact.
"""

import numpy as np

from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

# A step's prefixes share a probability of 1, so one that the beam drops has less than 1 / _BEAM of
# it. Any labelling more probable than that is found.
_BEAM = 256
_PREFIXES_A_RESULT = 4  # The beam widens when many labellings are wanted.


def _log_sum(values: Array, axis: int) -> Array:
    """Return SciPy's logsumexp, without the checks that would outweigh it on arrays this small."""
    top = values.max(axis=axis, keepdims=True)
    return (top + np.log(np.exp(values - top).sum(axis=axis, keepdims=True))).squeeze(axis)


def beam_search(
    scores: Array, *, weights: Array, blocked: Array, covariates: Array | None, latent: int, k: int
) -> tuple[Array, Array]:
    """Return one sequence's k best labellings (rank, row), and the log score of each."""
    length, width = scores.shape
    n_labels = width // latent
    beam = max(_BEAM, _PREFIXES_A_RESULT * k)

    def transitions_into(t: int) -> Array:
        if covariates is None:
            return blocked + weights[0]
        return blocked + np.tensordot(covariates[t], weights, axes=1)

    future = np.zeros((length, width))  # the log sum over all that may follow each state
    for t in range(length - 1, 0, -1):
        future[t - 1] = _log_sum(transitions_into(t) + scores[t] + future[t], axis=1)

    kept: list[Array] = []  # at each step, parent * n_labels + label of every prefix
    prefixes = scores[0].reshape(n_labels, latent)  # log scores, by the last label's hidden state
    for t in range(length):
        checkpoint()
        if t:
            steps = transitions_into(t).reshape(n_labels, latent, width)[kept[-1] % n_labels]
            arriving = _log_sum(prefixes[:, :, None] + steps, axis=1)
            prefixes = (arriving + scores[t]).reshape(-1, latent)
        ahead = np.tile(future[t].reshape(n_labels, latent), (len(prefixes) // n_labels, 1))
        totals = _log_sum(prefixes + ahead, axis=1)
        kept.append(np.argsort(-totals, kind="stable")[:beam])
        prefixes = prefixes[kept[-1]]

    n_found = min(k, len(prefixes))
    log_scores = np.full(k, -np.inf)
    log_scores[:n_found] = totals[kept[-1][:n_found]]
    labels = np.zeros((k, length), np.int64)
    places = np.arange(n_found)
    for t in range(length - 1, -1, -1):
        places, labels[:n_found, t] = np.divmod(kept[t][places], n_labels)
    return labels, log_scores
