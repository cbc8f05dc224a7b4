"""An elimination order for a graph. Its width and size are known before any table exists."""

from typing import NamedTuple

import numpy as np

from gmstats.junction import _elimination
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import checkpoint, interruptibly

_NEAR_LIMIT = 6  # further tries rarely narrow a tree by more than this


class Triangulation(NamedTuple):
    order: Array
    degrees: Array  # the size of each step's separator
    separators: Array | None  # one after another; None when far too wide to use
    n_entries: float  # of all the tables

    @property
    def width(self) -> int:
        return int(self.degrees.max(initial=0))


def triangulate(states: Array, edges: Array, max_width: int = limits.TREEWIDTH) -> Triangulation:
    """The best of several greedy orders. More are tried when the tables are large or too wide."""
    n_nodes = len(states)
    limits.require_at_most(
        n_nodes, limits.DENSE_VARIABLES, "variables for exact inference", "Fit them in parts."
    )
    edges = np.ascontiguousarray(edges, np.int64).reshape(-1, 2)
    log_states = np.log(states)

    def attempt(jitter: Array) -> Triangulation:
        checkpoint()
        order, degrees, separators = interruptibly(
            lambda: _elimination.eliminate(n_nodes, edges, jitter), is_long=n_nodes > 3000
        )
        if separators is None:
            return Triangulation(order, degrees, None, np.inf)
        sums = np.concatenate([[0], np.cumsum(log_states[separators])])[offsets(degrees)]
        size = np.exp(np.diff(sums) + log_states[order]).sum()
        return Triangulation(order, degrees, separators, float(size))

    best = attempt(np.ones(n_nodes))
    if best.width > max_width + _NEAR_LIMIT:
        return best
    effort = 100 * n_nodes * (n_nodes + 200)  # one try, in the table entries it could have filled
    affordable = np.inf if best.width > max_width else 100 * best.n_entries / effort
    random = np.random.default_rng(0)
    for _ in range(int(min(affordable, 40, 4e9 / (effort + 1)))):
        other = attempt(random.uniform(1, 1.6, n_nodes))
        best = min(best, other, key=lambda found: (max(found.width, max_width), found.n_entries))
    return best
