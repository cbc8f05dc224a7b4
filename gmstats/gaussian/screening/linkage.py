"""The components of the solution at every lambda, without solving (Mazumder and Hastie 2012).

By their Theorem 1 they are those of the thresholded covariance, and by Theorem 2 they only merge as
lambda falls.
"""

from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from gmstats.core.problem import Control
from gmstats.gaussian.covariance import Covariance, Tiled
from gmstats.gaussian.screening import _linkage
from gmstats.inputs.penalty import Penalty
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import Team, checkpoint
from gmstats.support.progress import track

_PANEL_ROWS = 256  # enough for the product to run at full speed
_PANEL_ENTRIES = 2**24  # at most, which is 134 MB
_THREADS_FROM = 1000  # variables
_PANELS_AT_ONCE = 4  # more would only wait for the one thread that inserts them
_SLOW = 5000  # variables; from here the pass is worth a progress bar
_SEARCH_WORK = 10**10  # multiplications
_PACK = 32  # small neighbouring components are solved together, up to this many variables


class Run(NamedTuple):
    """Consecutive places in the order of a tree: from `start` up to, but without, `stop`."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def places(self) -> slice:
        return slice(self.start, self.stop)


class Tree(NamedTuple):
    """The variables in an order where, at any lambda, each component is one run.

    Places k and k + 1 are in one component while lambda is below ties[k]. Similar variables
    being neighbours also keeps a solver's reads in the cache.
    """

    order: Array
    ties: Array

    def component_ids(self, lambda_: float) -> Array:
        """Return the component of each place."""
        return offsets(self.ties <= lambda_)[: len(self.order)]

    def lambda_for(self, max_size: int) -> float:
        """Return the smallest lambda at which no component has more than max_size variables."""
        from scipy.ndimage import minimum_filter1d

        if max_size >= len(self.order):
            return 0.0
        return float(minimum_filter1d(self.ties, max_size, mode="constant").max())

    def runs(self, lambda_: float) -> list[Run]:
        """List the runs of places to solve as one. The variables outside them are isolated."""
        ends = np.concatenate([[0], np.flatnonzero(self.ties <= lambda_) + 1, [len(self.order)]])
        runs: list[Run] = []
        for k in np.flatnonzero(np.diff(ends) > 1).tolist():
            first = int(ends[k])
            last = int(ends[k + 1])
            if runs and last - runs[-1].start <= _PACK:
                first = runs.pop().start
            runs.append(Run(first, last))
        return runs


def entry_lambdas(panel: Array, weights: Array) -> Array:
    """Return the lambda below which each pair is linked: infinite if free, and 0 if forbidden."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(np.abs(panel), weights, out=np.zeros(panel.shape), where=panel != 0)


def explore(covariance: Tiled, lambda_: float, enough: float) -> int:
    """Return a lower bound on the largest component, from a search of a fraction of a second.

    It spreads from the best-connected of a few variables, and ends early once past `enough`.
    """
    root = covariance.root
    (p, n) = covariance.root.shape
    height = max(1, min(_PANEL_ROWS // 4, _PANEL_ENTRIES // p))
    seeds = np.linspace(0, p - 1, height).astype(np.intp)
    is_linked = np.abs(root[seeds] @ root.T) > lambda_
    is_found = is_linked[is_linked.sum(axis=1).argmax()]
    is_visited = np.zeros(p, bool)
    for _ in range(_SEARCH_WORK // (p * max(n, 100) * height)):
        checkpoint()
        waiting = np.flatnonzero(is_found & ~is_visited)
        if not len(waiting) or is_found.sum() > enough:
            break
        visiting = waiting[:: -(-len(waiting) // height)]
        is_found |= (np.abs(root[visiting] @ root.T) > lambda_).any(axis=0)
        is_visited[visiting] = True
    return int(is_found.sum())


def build_tree(
    covariance: Covariance, penalty: Penalty, non_constant: Array, control: Control
) -> Tree:
    """Link all pairs. `non_constant` gives the positions of the variables in the penalty."""
    p = len(non_constant)
    if p < 2:
        return Tree(np.arange(p), np.zeros(0))
    team = Team(control.n_jobs)
    parent = np.empty(p, np.int64)
    level = np.empty(p)
    height = min(_PANEL_ROWS, _PANEL_ENTRIES // p)

    def form(first: int) -> Array:
        last = min(first + height, p)
        panel = covariance.panel(first, last)
        if penalty.is_uniform:
            return panel
        return entry_lambdas(panel, penalty.block(non_constant[first:last], non_constant[:last]))

    def insert(firsts: range, panels: list[Array]) -> None:
        for first, panel in zip(firsts, panels):
            _linkage.insert(panel, first, parent, level)

    # Panels go in one at a time, so each round forms the next few while the last few go in.
    wave = height * (min(team.size, _PANELS_AT_ONCE) if p > _THREADS_FROM else p)
    firsts = range(0)
    panels: list[Any] = []
    starts = range(0, p + wave, wave)
    for start in track(starts, len(starts), "panels", p > _SLOW and control.progress):
        upcoming = range(start, min(start + wave, p), height)
        jobs: list[Any] = [
            partial(insert, firsts, panels),
            *(partial(form, first) for first in upcoming),
        ]
        done = team.map(call, jobs) if p > _THREADS_FROM else [job() for job in jobs]
        firsts = upcoming
        panels = done[1:]
    order = _linkage.leaf_order(parent, np.argsort(-level, kind="stable"))
    return Tree(order, level[order[:-1]])
