"""Linear chains, perhaps with hidden states for each label."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from gmstats.crf.structures.base import Product, Structure, Units
from gmstats.crf.structures.kernels import _chain_batched, _chain_log, _chain_scaled
from gmstats.crf.structures.latent_decoding import beam_search
from gmstats.support import limits
from gmstats.support.arrays import IMPOSSIBLE, Array

_MOST_BATCHED = 24  # With more states, a register for each pair of them overflows the cache.


class Chains(Structure):
    """Each sequence is a unit. The pair weights are a matrix, from by to, for each transition term.

    `forbidden` has a row (from, to) for each pair of labels that cannot follow one another.
    """

    has_sampled_hessian = True

    def __init__(self, n_labels: int, latent: int, n_terms: int, forbidden: Array) -> None:
        self.width = n_labels * latent
        self.latent = latent
        self.shape = (n_terms, self.width, self.width)
        self.n_pairs = n_terms * self.width**2
        is_forbidden = np.zeros((n_labels, n_labels), bool)
        is_forbidden[tuple(forbidden.T)] = True
        self.is_blocked = is_forbidden.repeat(latent, axis=0).repeat(latent, axis=1)
        self._blocked = np.where(self.is_blocked, IMPOSSIBLE, 0.0)

    @property
    def n_entries(self) -> int:
        return self.width**2

    def _transitions(self, pairs: Array, units: Units, blocked: Array) -> _chain_log.Transitions:
        return _chain_log.Transitions(
            covariates=units.covariates,
            weights=pairs.reshape(self.shape),
            blocked=blocked,
            starts=units.starts,
        )

    def infer(self, scores: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
        """Each kernel takes the sequences that suit it, and leaves the others to the next."""
        log_z = np.empty(len(units.counts))
        expected = np.zeros(self.shape)
        left = np.argsort(units.starts[:-1] - units.starts[1:], kind="stable")  # longest first
        if units.covariates is None:
            transitions = pairs.reshape(self._blocked.shape) + self._blocked
            kernels = [_chain_batched.infer, _chain_scaled.infer]
            if self.width > _MOST_BATCHED:
                kernels = [_chain_scaled.infer]
            for kernel in kernels:
                part, left = kernel(
                    scores=scores,
                    transitions=transitions,
                    starts=units.starts,
                    counts=units.counts,
                    log_z=log_z,
                    sequences=left,
                )
                expected += part
                if not len(left):
                    return log_z, expected.ravel()
        in_logs = self._transitions(pairs, units, self._blocked)
        expected += in_logs.infer(scores, counts=units.counts, log_z=log_z, sequences=left)
        return log_z, expected.ravel()

    def bound(self, scores: Array, pairs: Array, units: Units) -> Product:
        shares, curvatures = np.empty((2, len(scores), self.n_entries))
        self._transitions(pairs, units, self._blocked).record_bound(scores, shares, curvatures)
        none_blocked = np.zeros(self._blocked.shape)  # a direction has no constant part

        def product(direction: Array, pair_direction: Array) -> Array:
            transitions = self._transitions(pair_direction, units, none_blocked)
            return transitions.bound_product(direction, units.counts, shares, curvatures).ravel()

        return product

    def best(self, scores: Array, pairs: Array, units: Units, k: int) -> tuple[Array, Array]:
        labels = np.zeros((k, len(scores)), np.int64)
        totals = np.empty((k, len(units.counts)))
        if self.latent > 1:
            for unit, (first, last) in enumerate(pairwise(units.starts)):
                labels[:, first:last], totals[:, unit] = beam_search(
                    scores[first:last],
                    weights=pairs.reshape(self.shape),
                    blocked=self._blocked,
                    covariates=None if units.covariates is None else units.covariates[first:last],
                    latent=self.latent,
                    k=k,
                )
        elif k == 1:
            self._transitions(pairs, units, self._blocked).best(scores, labels[0], totals[0])
        else:
            n_bytes = 4.0 * k * self.width * units.lengths.max()  # of the pointers back
            limits.require_memory(n_bytes, f"The {k:,} best labelings", "Ask for fewer.")
            self._transitions(pairs, units, self._blocked).k_best(scores, labels, totals)
        return labels[:, :, None], totals

    def observed(self, labels: Array, units: Units) -> tuple[Array, Array]:
        counts = units.per_row(units.counts)
        counts[units.starts[:-1]] = 0  # no transition leads into a sequence's first row
        cells = np.roll(labels[:, 0], 1) * self.width + labels[:, 0]
        if units.covariates is None:
            features = np.bincount(cells, counts, minlength=self.n_pairs)
        else:
            steps = sparse.csr_array(
                (counts, cells, np.arange(len(cells) + 1)), shape=(len(cells), self.n_entries)
            )
            features = (steps.T @ units.covariates).T.ravel()
        picked, _ = super().observed(labels, units)
        return picked, features

    def pairs_around(
        self, rows: Array, states: Array, labels: Array, units: Units
    ) -> tuple[Array, Array]:
        """A row meets the transition into it and that into the next row, under each term."""
        following = (rows + 1) % len(labels)
        into = labels[rows - 1] * self.width + states
        out = states * self.width + labels[following]
        term_starts = np.arange(0, self.n_pairs, self.n_entries)
        cells = np.column_stack([into, out])[:, :, None] + term_starts

        has_transition = np.ones(len(labels) + 1)
        has_transition[units.starts] = 0
        entered = np.column_stack([rows, following])
        features = has_transition[entered, None]
        if units.covariates is not None:
            features = features * units.covariates[entered]
        return cells.reshape(len(rows), -1), features.reshape(len(rows), -1)
