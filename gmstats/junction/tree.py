"""Exact inference for discrete variables with potentials on nodes, edges and larger factors.

`unary` has one row a case, holding each variable's log potentials in turn; IMPOSSIBLE there is
evidence against a state. `pairs` holds each edge's table in turn, its first end the slower axis,
and after them each larger factor's. `counts` are the frequency weights of the cases.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gmstats.junction import _passing
from gmstats.junction._plan import Plan
from gmstats.junction.triangulation import Triangulation
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import Team, checkpoint, interruptibly

Result = TypeVar("Result")

_ENTRIES_IN_A_BATCH = 2**20  # Ctrl-C is heard between batches of cases.
_OVERHEAD_OF_A_CLIQUE = 50  # Its bookkeeping costs about as much as this many entries.
_LONG_PASS = 2**24  # From this many entries, a single case would delay Ctrl-C.
_BYTES_AN_ENTRY = 16.0  # The messages are never larger than the tables.


class JunctionTree:
    """The tree of one graph, for any potentials. `states` holds each variable's number of states.

    `unary_at` and `pairs_at` hold where each variable's and each table's potentials start. The
    triangulation must link every two variables of a factor.
    """

    def __init__(
        self,
        states: Array,
        edges: Array,
        triangulation: Triangulation,
        factors: Sequence[Sequence[int]] = (),
    ) -> None:
        self.width = triangulation.width
        limits.require_memory(
            _BYTES_AN_ENTRY * min(triangulation.n_entries, 1e30),  # which is infinite if hopeless
            f"A junction tree of width {self.width}",
            "Use a sparser graph.",
        )
        self.states = states.astype(np.int64)
        self.edges = edges.reshape(-1, 2)
        self.unary_at = offsets(states)
        self.factors = [list(factor) for factor in factors]
        factor_sizes = np.array([self.states[factor].prod() for factor in self.factors], np.int64)
        self.pairs_at = offsets(np.append(self.states[self.edges].prod(axis=1), factor_sizes))
        self._rank = np.argsort(triangulation.order)  # each variable's number in the kernels
        self._plan = self._make_plan(triangulation)
        self.n_entries = self._plan.n_entries
        self.n_passes = 0  # so far; the benchmarks compare solvers by it

    def _make_plan(self, triangulation: Triangulation) -> Plan:
        """Renumber the variables in their order, and give a table to its earliest one's clique."""
        assert triangulation.separators is not None
        n = len(self.states)
        # The key of separator variable u in clique v is v * n + u.
        cliques = np.repeat(np.arange(n), triangulation.degrees)
        keys = np.sort(cliques * n + self._rank[triangulation.separators])
        ends = self._rank[self.edges]
        positions = np.searchsorted(keys, ends.min(axis=1) * n + ends.max(axis=1))
        strides = np.column_stack([self.states[self.edges[:, 1]], np.ones(len(ends), np.int64)])
        strides = np.where(ends[:, :1] < ends[:, 1:], strides, strides[:, ::-1])
        edges = np.full((len(keys), 3), -1, np.int64)
        edges[positions] = np.column_stack([self.pairs_at[: len(ends)], strides])
        members: list[int] = []
        factors = np.empty((len(self.factors), 4), np.int64)
        for row, factor, offset in zip(factors, self.factors, self.pairs_at[len(ends) :]):
            row[:] = self._rank[factor].min(), offset, len(members), len(factor)
            members.extend(self._rank[factor])
        return Plan(
            states=self.states[triangulation.order],
            unary_at=self.unary_at[triangulation.order],
            separator_at=offsets(triangulation.degrees),
            separators=keys % max(n, 1),
            edges=edges,
            factors=factors,
            members=np.array(members, np.int64),
        )

    def _in_batches(
        self, n_cases: int, job: Callable[[slice], Result], team: Team | None = None
    ) -> list[Result]:
        work = self.n_entries + _OVERHEAD_OF_A_CLIQUE * len(self.states)
        size = max(1, _ENTRIES_IN_A_BATCH // (work + 1))
        batches = [slice(first, first + size) for first in range(0, n_cases, size)]
        if team is None or not limits.fits_in_memory(_BYTES_AN_ENTRY * self.n_entries * team.size):
            team = Team(1)
        self.n_passes += n_cases
        return interruptibly(lambda: team.map(job, batches), is_long=self.n_entries > _LONG_PASS)

    def infer(
        self, unary: Array, pairs: Array, counts: Array | None = None, team: Team | None = None
    ) -> tuple[Array, Array]:
        """Replace `unary` by its marginals; return each log Z and counts @ the pairs' marginals."""
        log_z = np.empty(len(unary))
        padded = _padded(pairs)
        if counts is None:
            counts = np.ones(len(unary))

        def job(rows: slice) -> Array:
            sums = np.zeros(len(padded))
            _passing.infer(
                self._plan,
                unary=unary[rows],
                pairs=padded,
                counts=counts[rows],
                log_z=log_z[rows],
                pair_sums=sums,
                work=_passing.workspace(self._plan),
            )
            return sums[:-1]

        return log_z, sum(self._in_batches(len(unary), job, team), np.zeros(len(pairs)))

    def best(self, unary: Array, pairs: Array) -> tuple[Array, Array]:
        """Return each case's highest score, and the states that reach it."""
        scores = np.empty(len(unary))
        chosen = np.empty((len(unary), len(self.states)), np.int64)

        def job(rows: slice) -> None:
            _passing.best(
                self._plan,
                unary=unary[rows],
                pairs=_padded(pairs),
                scores=scores[rows],
                chosen=chosen[rows],
                work=_passing.workspace(self._plan),
            )

        self._in_batches(len(unary), job)
        return scores, chosen[:, self._rank]

    def sample(self, unary: Array, pairs: Array, n: int, random: np.random.Generator) -> Array:
        """Return n exact, independent draws of the states, for one case."""
        plan = self._plan
        work = _passing.workspace(plan)
        self._in_batches(1, lambda _: _passing.prepare_draws(plan, unary, _padded(pairs), work))
        chosen = np.empty((n, len(self.states)), np.int64)
        size = max(1, _ENTRIES_IN_A_BATCH // len(self.states))
        for first in range(0, n, size):
            checkpoint()
            batch = chosen[first : first + size]
            _passing.draw(plan, uniform=random.random(batch.shape), chosen=batch, work=work)
        return chosen[:, self._rank]

    def bound(self, unary: Array, pairs: Array, counts: Array) -> Callable[[Array, Array], Array]:
        """Return the product with the Sigma of the quadratic bound on the cases' log Z here.

        Like `infer`, the product overwrites its unary argument and returns the pairs' part.
        """
        shares, curvatures = np.empty((2, len(unary), self.n_entries))

        def record(rows: slice) -> None:
            _passing.record_bound(
                self._plan,
                unary=unary[rows],
                pairs=_padded(pairs),
                shares=shares[rows],
                curvatures=curvatures[rows],
                work=_passing.workspace(self._plan),
            )

        def product(unary_step: Array, pair_step: Array) -> Array:
            def job(rows: slice) -> Array:
                sums = np.zeros(len(pairs) + 1)
                _passing.bound_product(
                    self._plan,
                    unary=unary_step[rows],
                    pairs=_padded(pair_step),
                    counts=counts[rows],
                    shares=shares[rows],
                    curvatures=curvatures[rows],
                    pair_sums=sums,
                    work=_passing.workspace(self._plan),
                )
                return sums[:-1]

            return sum(self._in_batches(len(unary), job), np.zeros(len(pairs)))

        self._in_batches(len(unary), record)
        return product

    def disagrees(self, known: Array) -> Array:
        """Return the cells of `unary` that evidence rules out; `known` holds states, or -1."""
        variable = np.repeat(np.arange(len(self.states)), self.states)
        state = np.arange(self.unary_at[-1]) - self.unary_at[variable]
        return (known[:, variable] >= 0) & (known[:, variable] != state)


def _padded(pairs: Array) -> Array:
    """Add a spare entry, since the kernels take the address of the first even without edges."""
    return np.append(pairs, 0.0)
