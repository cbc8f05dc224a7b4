"""The order of elimination for a graph, the fill that it causes, and the factor's pattern."""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gmstats.gaussian.cholesky import _numeric, _symbolic
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import interruptibly

_WIDEST = 96  # columns of a supernode: enough for BLAS, and few enough that scratch space is small
_ZERO_SHARE = 0.15  # of a supernode's entries may be zeros, stored to make it wider
_WORK_IN_A_STEP = 2e9  # multiplications between two chances for Ctrl-C
_HUB_DEGREE = 10  # times the root of p; minimum degree is slow on such nodes, and puts them last
_SLOW_ORDERING = 10_000  # edges


def _adjacency(p: int, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return where each node's neighbours start, and the neighbours."""
    sources = np.concatenate([rows, columns])
    neighbours = np.concatenate([columns, rows])[np.argsort(sources, kind="stable")]
    return offsets(np.bincount(sources, minlength=p)), neighbours.astype(np.int64, copy=False)


def _minimum_degree(p: int, rows: Array, columns: Array) -> Array:
    """Return each node's place in SuperLU's multiple minimum degree order (Liu 1985).

    SciPy offers the order only with a factorisation, so this asks for one that drops every entry.
    """
    from scipy.sparse.linalg import spilu

    is_hub = np.bincount(np.concatenate([rows, columns]), minlength=p) > _HUB_DEGREE * np.sqrt(p)
    is_kept = ~(is_hub[rows] | is_hub[columns])
    nodes = np.arange(p)
    ends = [np.concatenate([nodes, end[is_kept]]).astype(np.int32) for end in (rows, columns)]
    values = np.where(ends[0] == ends[1], 1.0, 1e-30)
    factor = spilu(
        sparse.csc_array((values, tuple(ends)), shape=(p, p)),
        drop_tol=0.5,
        fill_factor=2,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True, "RowPerm": "NOROWPERM", "Equil": False},
    )
    places = np.empty(p, np.int64)
    places[np.lexsort((factor.perm_c, is_hub))] = nodes
    return places


class Analysis(NamedTuple):
    """An order for a graph, and what its factor will cost. It takes no memory for the fill."""

    places: Array  # of each variable in the order of elimination
    parent: Array  # of each place in the elimination tree
    column_counts: Array
    column_starts: Array  # of the supernodes

    @classmethod
    def of(cls, p: int, rows: Array, columns: Array) -> Self:
        """Analyse the graph with these edges, each given once."""
        places = interruptibly(
            lambda: _minimum_degree(p, rows, columns), is_long=len(rows) > _SLOW_ORDERING
        )
        parent = _symbolic.elimination_tree(*_adjacency(p, places[rows], places[columns]))
        places = _symbolic.postorder(parent)[places]
        starts, neighbours = _adjacency(p, places[rows], places[columns])
        parent = _symbolic.elimination_tree(starts, neighbours)
        counts = _symbolic.column_counts(starts, neighbours, parent)
        firsts = _symbolic.supernode_starts(parent, counts, widest=_WIDEST, zero_share=_ZERO_SHARE)
        return cls(places, parent, counts, firsts)

    @property
    def widths(self) -> Array:
        return np.diff(self.column_starts)

    @property
    def heights(self) -> Array:
        return self.widths + self.column_counts[self.column_starts[1:] - 1] - 1

    @property
    def n_bytes(self) -> float:
        """The memory of one factor with its pattern."""
        return 8.0 * float(self.heights @ (self.widths + 1))


class Structure(NamedTuple):
    """The pattern of a factor, by supernodes. Each `*_starts` has an entry for each supernode."""

    places: Array  # of each variable in the order of elimination
    supernode_of: Array  # each place
    column_starts: Array
    row_starts: Array
    rows: Array
    value_starts: Array
    subtree_starts: Array  # the first of the supernodes that are eliminated into each
    steps: list[tuple[int, int]]  # ranges of supernodes, each of bounded work
    tallest: int
    widest: int

    @classmethod
    def of(cls, analysis: Analysis, rows: Array, columns: Array) -> Self:
        """Lay out the factor of the graph that was analysed."""
        places = analysis.places
        widths = analysis.widths
        heights = analysis.heights
        supernodes = np.arange(len(widths), dtype=np.int64)
        supernode_of = np.repeat(supernodes, widths)
        above = analysis.parent[analysis.column_starts[1:] - 1]
        parent = np.where(above < 0, -1, supernode_of[above])
        starts, neighbours = _adjacency(len(places), places[rows], places[columns])
        row_starts = offsets(heights)
        step_of = np.cumsum(widths * np.square(heights, dtype=float)) // _WORK_IN_A_STEP
        cuts = [0, *(np.flatnonzero(np.diff(step_of)) + 1).tolist(), len(widths)]
        return cls(
            places=places,
            supernode_of=supernode_of,
            column_starts=analysis.column_starts,
            row_starts=row_starts,
            rows=_symbolic.supernode_rows(starts, neighbours, supernode_of, parent, row_starts),
            value_starts=offsets(heights * widths),
            subtree_starts=supernodes + 1 - _symbolic.subtree_sizes(parent),
            steps=list(pairwise(cuts)),
            tallest=int(heights.max()),
            widest=int(widths.max()),
        )

    @property
    def n_supernodes(self) -> int:
        return len(self.subtree_starts)

    def locate(self, rows: Array, columns: Array) -> Array:
        """Return where these pairs of variables stand among the values. Each must be an entry."""
        first = self.places[rows]
        second = self.places[columns]
        return _numeric.places(self, np.maximum(first, second), np.minimum(first, second))
