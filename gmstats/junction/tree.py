"""Exact inference for discrete variables with potentials on nodes and on edges.

`unary` has one row a case, holding each variable's log potentials in turn; IMPOSSIBLE there is
evidence against a state. `pairs` holds each edge's table in turn, its first end the slower axis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gmstats.junction import _passing
from gmstats.junction.triangulation import Triangulation
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import Team, checkpoint, interruptibly

_ENTRIES_IN_A_BATCH = 2**20


class JunctionTree:
    def __init__(self, states: Array, edges: Array, triangulation: Triangulation) -> None:
        order, degrees, separators, n_entries = triangulation
        self.width = triangulation.width
        what = f"A junction tree of width {self.width}"
        limits.require_memory(16 * min(n_entries, 1e30), what, "Use a sparser graph.")
        assert separators is not None
        self.states, self.edges = states.astype(np.int64), edges.reshape(-1, 2)
        self.unary_at = offsets(states)
        self.pairs_at = offsets(self.states[self.edges].prod(axis=1))
        self._order, self._rank = order, np.argsort(order)
        n = len(order)
        keys = np.sort(np.repeat(np.arange(n), degrees) * n + self._rank[separators])
        ends = self._rank[self.edges]
        strides = np.column_stack([self.states[self.edges[:, 1]], np.ones(len(ends), np.int64)])
        strides = np.where(ends[:, :1] < ends[:, 1:], strides, strides[:, ::-1])
        pair_index = np.full((len(keys), 3), -1, np.int64)
        slots = np.searchsorted(keys, ends.min(axis=1) * n + ends.max(axis=1))
        pair_index[slots] = np.column_stack([self.pairs_at[:-1], strides])
        self._separator_at, self._separators = offsets(degrees), keys % max(n, 1)
        self._plan = _passing.Plan(
            self.states[order],
            self.unary_at[order],
            self._separator_at,
            self._separators,
            pair_index,
        )
        self.n_entries = self._plan.n_entries
        self.n_passes = 0

    def _batches(
        self, n_rows: int, job: Callable[[slice], Any], team: Team | None = None
    ) -> list[Any]:
        size = max(1, _ENTRIES_IN_A_BATCH // (self.n_entries + 50 * len(self.states) + 1))
        batches = [slice(first, first + size) for first in range(0, n_rows, size)]
        if team is None or not limits.fits_in_memory(16.0 * self.n_entries * team.size):
            team = Team(1)
        self.n_passes += n_rows
        return interruptibly(lambda: team.map(job, batches), is_long=self.n_entries > 2**24)

    def infer(
        self, unary: Array, pairs: Array, weights: Array | None = None, team: Team | None = None
    ) -> tuple[Array, Array]:
        """Replace `unary` by the marginals; return log Z and the pairs' weighted marginals."""
        log_z, padded = np.empty(len(unary)), np.append(pairs, 0.0)
        counts = np.ones(len(unary)) if weights is None else weights

        def job(rows: slice) -> Array:
            sums, work = np.zeros(len(padded)), self._plan.workspace()
            self._plan.infer(unary[rows], padded, counts[rows], log_z[rows], sums, None, work)
            return sums

        return log_z, sum(self._batches(len(unary), job, team), np.zeros(len(padded)))[:-1]

    def clique_marginals(self, unary: Array, pairs: Array) -> list[tuple[Array, Array]]:
        """For one case, each clique's variables and their joint probabilities."""
        padded, flat = np.append(pairs, 0.0), np.empty(self.n_entries)
        outputs = np.empty(1), np.zeros(len(padded)), flat
        self._plan.infer(unary[None].copy(), padded, np.ones(1), *outputs, self._plan.workspace())
        cliques, first = [], 0
        for step, separator in enumerate(np.split(self._separators, self._separator_at[1:-1])):
            variables = self._order[[step, *separator]]
            shape = self.states[variables]
            cliques.append((variables, flat[first : first + shape.prod()].reshape(shape)))
            first += shape.prod()
        return cliques

    def best(self, unary: Array, pairs: Array) -> tuple[Array, Array]:
        """Each case's highest score, and the states that reach it."""
        scores, chosen = np.empty(len(unary)), np.empty((len(unary), len(self.states)), np.int64)
        padded = np.append(pairs, 0.0)

        def job(rows: slice) -> None:
            self._plan.best(unary[rows], padded, scores[rows], chosen[rows], self._plan.workspace())

        self._batches(len(unary), job)
        return scores, chosen[:, self._rank]

    def sample(self, unary: Array, pairs: Array, n: int, random: np.random.Generator) -> Array:
        """Exact, independent draws of the states for one case."""
        work, padded = self._plan.workspace(), np.append(pairs, 0.0)
        self._batches(1, lambda _: self._plan.prepare(unary, padded, work))
        chosen = np.empty((n, len(self.states)), np.int64)
        size = max(1, _ENTRIES_IN_A_BATCH // len(self.states))
        for first in range(0, n, size):
            checkpoint()
            rows = chosen[first : first + size]
            self._plan.draw(random.random(rows.shape), rows, work)
        return chosen[:, self._rank]

    def bound(self, unary: Array, pairs: Array, weights: Array) -> Callable[[Array, Array], Array]:
        """The product with the Sigma of the quadratic bound on the cases' log Z at this point.

        Like `infer`, the product overwrites its unary argument and returns the pairs' part.
        """
        tape = np.empty((len(unary), 2, self.n_entries))
        at = np.append(pairs, 0.0)
        plan = self._plan
        self._batches(
            len(unary),
            lambda rows: plan.record_bound(unary[rows], at, tape[rows], plan.workspace()),
        )

        def product(unary_step: Array, pair_step: Array) -> Array:
            padded = np.append(pair_step, 0.0)

            def job(rows: slice) -> Array:
                sums, work = np.zeros(len(padded)), plan.workspace()
                plan.bound_product(unary_step[rows], padded, weights[rows], tape[rows], sums, work)
                return sums

            return sum(self._batches(len(unary), job), np.zeros(len(padded)))[:-1]

        return product

    def disagrees(self, known: Array) -> Array:
        """The cells of `unary` that evidence rules out; `known` holds states, or -1."""
        owner = np.repeat(np.arange(len(self.states)), self.states)
        state = np.arange(self.unary_at[-1]) - self.unary_at[owner]
        return (known[:, owner] >= 0) & (known[:, owner] != state)
