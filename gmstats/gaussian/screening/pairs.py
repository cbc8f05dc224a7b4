"""One pass over the covariance, which keeps the pairs that are linked at large lambdas."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gmstats.gaussian.covariance import Covariance, Part, Tiled
from gmstats.gaussian.precision import NO_ENTRIES
from gmstats.gaussian.screening import _linkage, _threshold
from gmstats.gaussian.screening.linkage import Tree, entry_lambdas
from gmstats.inputs.penalty import Penalty
from gmstats.support.arrays import Array
from gmstats.support.parallel import Tasks, checkpoint
from gmstats.support.progress import track

# The sparse solver examines the pairs above this share of lambda. It can then pass over any other
# pair whose fitted covariance is below the rest of lambda.
NEAR_SHARE = 0.8
# The pairs that are kept take 24 bytes each, so about as much memory as 150 rows of data.
_PAIRS_A_VARIABLE = 50
_SPARE_PAIRS = 100_000
_SAMPLED_ROWS = 64  # these tell what floor keeps the pairs within that number
_SLACK = 4  # a task raises its floor once it holds this many times its share of the pairs
_BAND_HEIGHT = 1024  # with the next, a tile takes 1 MB and is searched while it is in the cache
_TILE_WIDTH = 256
_BAND_ENTRIES = 2**23  # of the data, at most; this shortens the band for long columns
_TILES_IN_A_TASK = 400
_ROWS_IN_A_PANEL = 128  # where the pass is in double precision
_SLOW = 5000  # variables; from here the pass is worth a progress bar


class StrongPairs(NamedTuple):
    """Every pair that is linked at some lambda above `floor`, the strongest first."""

    rows: Array
    columns: Array  # each is greater than its row
    strengths: Array  # the lambda below which the pair is linked
    floor: float
    is_full: bool  # the floor is the lowest that memory allows

    def tree(self, p: int) -> Tree:
        """Return the tree of components, which is right at lambdas from the floor up."""
        order, level = _linkage.link_pairs(p, self.rows, self.columns, self.strengths)
        return Tree(order, level[order[:-1]])

    def serves(self, floor: float) -> bool:
        """Tell whether another pass, asked for this floor, would find nothing more."""
        return self.floor <= floor or self.is_full

    def above(self, floor: float) -> Self:
        """Drop the pairs that are linked only below this higher floor."""
        kept = slice(int(np.count_nonzero(self.strengths > floor)))
        return self._replace(
            rows=self.rows[kept],
            columns=self.columns[kept],
            strengths=self.strengths[kept],
            floor=floor,
        )

    def among(self, nodes: Array, p: int) -> Self:
        """Return the pairs of some of the p variables, numbered by their places in `nodes`."""
        places = np.full(p, -1)
        places[nodes] = np.arange(len(nodes))
        first = places[self.rows]
        second = places[self.columns]
        is_inside = (first >= 0) & (second >= 0)
        return self._replace(
            rows=np.minimum(first, second)[is_inside],
            columns=np.maximum(first, second)[is_inside],
            strengths=self.strengths[is_inside],
        )


class _Found(NamedTuple):
    """A part of the strong pairs, in no order."""

    rows: Array
    columns: Array
    strengths: Array
    floor: float


def _merge(parts: list[_Found], most: float = np.inf) -> _Found:
    """Join the parts under their highest floor, or under one that leaves at most so many pairs."""
    floor = max(part.floor for part in parts)
    strengths = np.concatenate([part.strengths for part in parts])
    if len(strengths) > most:
        n_dropped = len(strengths) - int(most)
        cut = np.partition(strengths, n_dropped - 1)[n_dropped - 1]
        floor = max(floor, float(min(cut, np.finfo(float).max)))  # a free pair is never dropped
    is_kept = strengths > floor
    return _Found(
        rows=np.concatenate([part.rows for part in parts])[is_kept],
        columns=np.concatenate([part.columns for part in parts])[is_kept],
        strengths=strengths[is_kept],
        floor=floor,
    )


class _Collector:
    """Gathers pairs, and raises the floor whenever they are too many."""

    def __init__(self, floor: float, most: float) -> None:
        self.floor = floor
        self._most = most
        self._parts = [_Found(NO_ENTRIES, NO_ENTRIES, np.zeros(0), floor)]
        self._count = 0

    def add(self, part: _Found) -> None:
        self._parts.append(part)
        self._count += len(part.strengths)
        if self._count > 2 * self._most:
            self._parts = [self.result()]
            self._count = len(self._parts[0].strengths)
            self.floor = self._parts[0].floor

    def result(self) -> _Found:
        return _merge(self._parts, self._most)


class _Search(NamedTuple):
    floor: float
    most: float  # pairs, from one task
    norms: Array


class _Tiles(NamedTuple):
    """A band of rows, and the first column of each of some of its tiles."""

    first: int
    last: int
    starts: range


def _search_tiles(shared: tuple[Tiled, _Search], tiles: _Tiles) -> _Found:
    covariance, search = shared
    band = _threshold.Band(covariance.root, search.norms, tiles.first, tiles.last, _TILE_WIDTH)
    collector = _Collector(search.floor, search.most)
    for start in tiles.starts:
        checkpoint()
        collector.add(_Found(*band.search(start, collector.floor), collector.floor))
    return collector.result()


def _cut_into_tasks(p: int, n: int) -> list[_Tiles]:
    height = int(np.clip(_BAND_ENTRIES // n, _TILE_WIDTH, _BAND_HEIGHT))
    tasks = []
    for first in range(0, p, height):
        last = min(first + height, p)
        starts = range(0, last, _TILE_WIDTH)
        for k in range(0, len(starts), _TILES_IN_A_TASK):
            tasks.append(_Tiles(first, last, starts[k : k + _TILES_IN_A_TASK]))
    return tasks[::-1]  # the short ones come last, so that the workers finish together


def _most_pairs(p: int) -> int:
    return _PAIRS_A_VARIABLE * p + _SPARE_PAIRS


def lowest_floor(covariance: Tiled) -> float:
    """Estimate from a sample of rows the floor above which as many pairs lie as may be kept."""
    p = len(covariance.root)
    sampled = np.unique(np.linspace(0, p - 1, _SAMPLED_ROWS).astype(np.int64))
    n_above = int(2 * _most_pairs(p) / p * len(sampled)) + len(sampled)  # with their diagonal
    if n_above >= p * len(sampled):
        return 0.0
    largest = np.zeros(0)
    for rows in np.array_split(sampled, max(1, p * len(sampled) // _BAND_ENTRIES)):
        checkpoint()
        sizes = np.append(largest, np.abs(covariance.root[rows] @ covariance.root.T))
        largest = np.partition(sizes, -min(n_above, len(sizes)))[-n_above:]
    return float(largest.min())


def _search_in_single_precision(
    covariance: Tiled, floor: float, workers: Tasks, progress: bool | None
) -> _Found:
    p, n = covariance.root.shape
    floor = max(floor, lowest_floor(covariance))
    tasks = _cut_into_tasks(p, n)
    in_a_task = _SLACK * _PAIRS_A_VARIABLE * _BAND_HEIGHT + _SPARE_PAIRS
    search = _Search(floor, in_a_task, np.sqrt(covariance.diagonal()))
    collector = _Collector(floor, 2 * _most_pairs(p))
    parts = workers.also_sharing(search).run(_search_tiles, tasks)
    for part in track(parts, len(tasks), "bands", p > _SLOW and progress):
        collector.add(part)
    return collector.result()


def _search_panels(covariance: Covariance, penalty: Penalty, p: int, floor: float) -> _Found:
    collector = _Collector(floor, _most_pairs(p))
    for first in range(0, p, _ROWS_IN_A_PANEL):
        checkpoint()
        last = min(first + _ROWS_IN_A_PANEL, p)
        strengths = covariance.panel(first, last)
        np.abs(strengths, out=strengths)
        if not penalty.is_uniform:
            weights = penalty.block(np.arange(first, last), np.arange(last))
            strengths = entry_lambdas(strengths, weights)
        later, earlier = np.divmod(np.flatnonzero(strengths > collector.floor), last)
        is_below = earlier < first + later
        later = later[is_below]
        earlier = earlier[is_below]
        collector.add(_Found(earlier, first + later, strengths[later, earlier], collector.floor))
    return collector.result()


def count_linked(part: Part, penalty: Penalty, lambda_: float) -> float:
    """Estimate the number of pairs that are linked at this lambda, from a sample of the rows."""
    p = len(part.nodes)
    sampled = np.unique(np.linspace(0, p - 1, _SAMPLED_ROWS).astype(np.int64))
    strengths = np.abs(part.parent.rectangle(part.nodes[sampled], part.nodes))
    if not penalty.is_uniform:
        strengths = entry_lambdas(strengths, penalty.block(sampled, np.arange(p)))
    strengths[np.arange(len(sampled)), sampled] = 0
    return np.count_nonzero(strengths > lambda_) / len(sampled) * p / 2


def weights_at(penalty: Penalty, rows: Array, columns: Array) -> Array:
    """Return what multiplies lambda for each of these pairs."""
    weights = np.ones(len(rows)) if penalty.weights is None else penalty.weights[rows, columns]
    if penalty.allowed is not None and len(rows):
        weights[~np.ravel(penalty.allowed[rows, columns])] = np.inf
    if penalty.forbidden is not None and len(rows):
        weights[np.ravel(penalty.forbidden[rows, columns])] = np.inf
    return weights


def penalty_among(penalty: Penalty, positions: Array) -> Penalty:
    """Return the penalty of the variables at these positions."""

    def part(pairs: sparse.csr_array | None) -> sparse.csr_array | None:
        return None if pairs is None else pairs[positions][:, positions]

    weights = None if penalty.weights is None else penalty.weights[np.ix_(positions, positions)]
    return Penalty(weights, allowed=part(penalty.allowed), forbidden=part(penalty.forbidden))


def find_pairs(
    covariance: Covariance,
    penalty: Penalty,
    floor: float,
    workers: Tasks,
    progress: bool | None = False,
) -> StrongPairs:
    """Find the pairs above a floor, or above a higher one if those would take too much memory.

    The penalty is that of the covariance's variables, and the workers share the covariance.
    """
    if penalty.allowed is not None:
        listed = sparse.triu(penalty.allowed, 1).tocoo()
        rows = listed.row.astype(np.int64)
        columns = listed.col.astype(np.int64)
        sizes = covariance.entries(rows, columns)
        found = _Found(rows, columns, entry_lambdas(sizes, weights_at(penalty, rows, columns)), 0.0)
    elif isinstance(covariance, Tiled) and penalty.weights is None:
        found = _search_in_single_precision(covariance, floor, workers, progress)
        found.strengths[np.isinf(weights_at(penalty, found.rows, found.columns))] = 0
    else:
        found = _search_panels(covariance, penalty, len(covariance.diagonal()), floor)
    order = np.argsort(-found.strengths, kind="stable")
    pairs = StrongPairs(
        rows=found.rows[order],
        columns=found.columns[order],
        strengths=found.strengths[order],
        floor=found.floor,
        is_full=found.floor > floor,
    )
    return pairs.above(pairs.floor)
