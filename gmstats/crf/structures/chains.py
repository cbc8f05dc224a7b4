"""Linear chains, perhaps with hidden states for each label."""

import numpy as np
from scipy import sparse

from gmstats.crf.structures.base import Product, Structure, Units
from gmstats.crf.structures.kernels import _batched, _chain, _forward
from gmstats.crf.structures.latent_decoding import search_labelings
from gmstats.support import limits
from gmstats.support.arrays import IMPOSSIBLE, Array

_MOST_BATCHED = 24  # states; with more, a register for each pair of them overflows the cache


class Chains(Structure):
    """The pair weights are one matrix, from by to, for each transition term."""

    has_sampled_hessian = True

    def __init__(self, n_labels: int, latent: int, n_terms: int, forbidden: Array) -> None:
        self.width, self.latent = n_labels * latent, latent
        self.shape = (n_terms, self.width, self.width)
        self.n_pairs = n_terms * self.width**2
        is_forbidden = np.zeros((n_labels, n_labels), bool)
        is_forbidden[tuple(forbidden.T)] = True
        self.is_blocked = is_forbidden.repeat(latent, axis=0).repeat(latent, axis=1)
        self._blocked = np.where(self.is_blocked, IMPOSSIBLE, 0.0)

    @property
    def n_entries(self) -> int:
        return self.width**2

    def _steps(self, pairs: Array, units: Units) -> _chain.Steps:
        return _chain.Steps(
            units.covariates, pairs.reshape(self.shape), self._blocked, units.starts
        )

    def infer(self, scores: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
        log_z = np.empty(len(units.weights))
        expected: Array | float = 0.0
        left = np.argsort(units.starts[:-1] - units.starts[1:], kind="stable")
        if units.covariates is None:  # each kernel leaves to the next what does not suit it
            transitions = pairs.reshape(self._blocked.shape) + self._blocked
            for kernel in [_batched.infer, _forward.infer][self.width > _MOST_BATCHED :]:
                if len(left):
                    own, left = kernel(
                        scores, transitions, units.starts, units.weights, log_z, left
                    )
                    expected = expected + own
        if len(left):
            expected = expected + self._steps(pairs, units).infer(
                scores, units.weights, log_z, left
            )
        return log_z, np.ravel(expected)

    def bound(self, scores: Array, pairs: Array, units: Units) -> Product:
        tape = np.empty((len(scores), 2, self.width**2))
        self._steps(pairs, units).record_bound(scores, tape)
        open_steps = np.zeros(self._blocked.shape)

        def product(direction: Array, pair_direction: Array) -> Array:
            weights = pair_direction.reshape(self.shape)
            steps = _chain.Steps(units.covariates, weights, open_steps, units.starts)
            return steps.bound_product(direction, units.weights, tape).ravel()

        return product

    def best(self, scores: Array, pairs: Array, units: Units, k: int) -> tuple[Array, Array]:
        labels, totals = np.zeros((k, len(scores)), np.int64), np.empty((k, len(units.weights)))
        if self.latent > 1:
            for unit, (first, last) in enumerate(zip(units.starts, units.starts[1:])):
                covariates = None if units.covariates is None else units.covariates[first:last]
                transitions = pairs.reshape(self.shape), self._blocked, covariates
                found = search_labelings(scores[first:last], *transitions, self.latent, k)
                labels[:, first:last], totals[:, unit] = found
        elif k == 1:
            self._steps(pairs, units).best(scores, labels[0], totals[0])
        else:
            size = 4.0 * k * self.width * units.lengths.max()
            limits.require_memory(size, f"The {k:,} best labelings", "Ask for fewer.")
            self._steps(pairs, units).k_best(scores, labels, totals)
        return labels[:, :, None], totals

    def observed(self, labels: Array, units: Units) -> tuple[Array, Array]:
        weights = units.per_row(units.weights)
        weights[units.starts[:-1]] = 0
        cells = np.roll(labels[:, 0], 1) * self.width + labels[:, 0]
        if units.covariates is None:
            counts = np.bincount(cells, weights, self.n_pairs)
        else:
            steps = sparse.csr_array(
                (weights, cells, np.arange(len(cells) + 1)), (len(cells), self.width**2)
            )
            counts = (steps.T @ units.covariates).T.ravel()
        return super().observed(labels, units)[0], counts

    def pairs_around(
        self, rows: Array, states: Array, labels: Array, units: Units
    ) -> tuple[Array, Array]:
        is_step = np.ones(len(labels) + 1, bool)
        is_step[units.starts] = False
        entered = np.column_stack([rows, (rows + 1) % len(labels)])
        into = labels[rows - 1] * self.width + states
        out = states * self.width + labels[entered[:, 1]]
        cells = np.column_stack([into, out])[:, :, None] + np.arange(
            0, self.n_pairs, self.n_entries
        )
        factors = 1.0 if units.covariates is None else units.covariates[entered]
        return cells.reshape(len(rows), -1), (is_step[entered, None] * factors).reshape(
            len(rows), -1
        )

    def fixed_pairs(self, is_penalised: bool) -> Array:
        is_fixed = np.broadcast_to(self.is_blocked, self.shape).copy()
        if not is_penalised:
            is_fixed[:, 0] = is_fixed[:, :, 0] = True
        return is_fixed.ravel()
