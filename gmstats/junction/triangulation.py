"""An elimination order for a graph. Its width and size are known before any table exists."""

from typing import NamedTuple

import numpy as np

from gmstats.junction import _elimination
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import checkpoint, interruptibly

_MOST_NARROWING = 6  # Further tries rarely narrow a tree by more than this.
_LONG_ELIMINATION = 3000  # From this many variables, one try would delay Ctrl-C.
# Further tries multiply each variable's cost by up to this, which reorders only near ties.
_JITTER = 1.6
# They may cost as much as the passes that a fit is likely to make over the tree, within a limit on
# their number and on their work in all. Work is counted in table entries.
_EXPECTED_PASSES = 100
_MOST_TRIES = 40
_MOST_WORK = 4e9


class Triangulation(NamedTuple):
    order: Array
    degrees: Array  # the size of each step's separator
    separators: Array | None  # one after another; None when far too wide to use
    n_entries: float  # of all the tables

    @property
    def width(self) -> int:
        return int(self.degrees.max(initial=0))


def triangulate(states: Array, edges: Array, max_width: int = limits.TREEWIDTH) -> Triangulation:
    """Return the best of several greedy orders; more are tried if the tables are large or too wide.

    `states` holds each variable's number of states. The result may be wider than `max_width`.
    """
    n_nodes = len(states)
    limits.require_at_most(
        n_nodes, limits.DENSE_VARIABLES, "variables for exact inference", "Fit them in parts."
    )
    edges = np.ascontiguousarray(edges, np.int64).reshape(-1, 2)
    best = _greedy_order(states, edges, jitter=np.ones(n_nodes))
    if best.width > max_width + _MOST_NARROWING:
        return best

    def badness(found: Triangulation) -> tuple[int, float]:
        return max(found.width, max_width), found.n_entries

    random = np.random.default_rng(0)
    for _ in range(_affordable_tries(best, max_width)):
        other = _greedy_order(states, edges, jitter=random.uniform(1, _JITTER, n_nodes))
        best = min(best, other, key=badness)
    return best


def _greedy_order(states: Array, edges: Array, jitter: Array) -> Triangulation:
    checkpoint()
    order, degrees, separators = interruptibly(
        lambda: _elimination.eliminate(len(states), edges, jitter),
        is_long=len(states) > _LONG_ELIMINATION,
    )
    if separators is None:
        return Triangulation(order, degrees, separators=None, n_entries=np.inf)
    log_states = np.log(states)
    running_sums = np.concatenate([[0], np.cumsum(log_states[separators])])
    log_sizes = np.diff(running_sums[offsets(degrees)]) + log_states[order]
    return Triangulation(order, degrees, separators, n_entries=float(np.exp(log_sizes).sum()))


def _affordable_tries(first: Triangulation, max_width: int) -> int:
    n_nodes = len(first.order)
    # Each step scans all the variables, and counts the fill of some.
    work_of_a_try = 100 * n_nodes * (n_nodes + 200)
    n_tries = min(_MOST_TRIES, _MOST_WORK / (work_of_a_try + 1))
    if first.width <= max_width:
        n_tries = min(n_tries, _EXPECTED_PASSES * first.n_entries / work_of_a_try)
    return int(n_tries)
