"""Which pairs of a network are penalised, and how much."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.inputs import _symmetry
from gmstats.inputs.containers import as_pandas
from gmstats.inputs.labels import positions_of
from gmstats.inputs.numeric import read_numbers
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

# Mirrored entries may differ by what single precision loses: relative to their own size, or for
# entries near zero, relative to the diagonal.
_RELATIVE_ASYMMETRY = 1e-6
_SLACK_SHARE = 1e-7
_MOST_MADE_DENSE = 200  # variables; up to here a dense copy costs less than sparse indexing


@dataclass(frozen=True)
class Penalty:
    """What multiplies lambda for each pair: 1 by default, infinite where no edge may be."""

    weights: Array | None = None
    allowed: sparse.csr_array | None = None
    forbidden: sparse.csr_array | None = None

    @property
    def is_uniform(self) -> bool:
        return self.weights is None and self.allowed is None and self.forbidden is None

    @property
    def has_free_pairs(self) -> bool:
        if self.weights is None:
            return False
        return bool((self.weights == 0).sum() > (self.weights.diagonal() == 0).sum())

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the multipliers of lambda for these rows and columns."""
        if self.weights is None:
            block = np.ones((len(rows), len(columns)))
        else:
            block = self.weights[np.ix_(rows, columns)]
        if self.allowed is not None:
            block[~_marks(self.allowed, rows, columns)] = np.inf
        if self.forbidden is not None:
            block[_marks(self.forbidden, rows, columns)] = np.inf
        return block


def _marks(pairs: sparse.csr_array, rows: Array, columns: Array) -> Array:
    if pairs.shape[0] <= _MOST_MADE_DENSE:
        return pairs.toarray()[np.ix_(rows, columns)]
    return pairs[rows][:, columns].toarray()


def times(lambda_: Array | float, weights: Array) -> Array:
    """Return lambda times the penalty weights; a forbidden pair stays forbidden at lambda 0."""
    if np.ndim(lambda_) == 0 and lambda_ > 0:
        return lambda_ * weights
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(weights), np.inf, lambda_ * weights)


def read_penalty(names: pd.Index, penalty_weights: Any, graph: Any, forbid: Any) -> Penalty:
    """Check the three arguments of a network fit that name pairs of its variables."""
    weights = None
    if penalty_weights is not None:
        weights, _ = read_symmetric(penalty_weights, "penalty_weights", names, infinite=True)
        if (weights < 0).any():
            raise InputError(f"penalty_weights cannot be negative, but include {weights.min():g}.")
    return Penalty(
        weights=weights,
        allowed=_adjacency(graph, names, "graph"),
        forbidden=_adjacency(forbid, names, "forbid"),
    )


def read_pairs(pairs: Any, names: pd.Index, argument: str, what: str) -> Array:
    """Return pairs of names (a list, a networkx graph or a table of edges) as positions."""
    pairs = as_pandas(pairs)
    if isinstance(pairs, pd.DataFrame) and {"source", "target"} <= set(pairs.columns):
        pairs = zip(pairs["source"], pairs["target"])
    elif hasattr(pairs, "edges") and hasattr(pairs, "nodes"):
        pairs = pairs.edges()
    ends: list[Any] = []
    for pair in pairs if isinstance(pairs, Iterable) else [pairs]:
        if not isinstance(pair, tuple | list | np.ndarray | set | frozenset) or len(pair) != 2:
            raise InputError(
                f"{argument} takes pairs, as in [('a', 'b'), ('b', 'c')], not {quote(pair)}."
            )
        ends += list(pair)
    return positions_of(ends, names, f"{what} in {argument}:").reshape(-1, 2)


def read_edges(pairs: Any, names: pd.Index, argument: str, what: str = "column") -> Array:
    """Return the distinct undirected edges, each with its lower position first."""
    edges = np.sort(read_pairs(pairs, names, argument, what), axis=1)
    loops = edges[edges[:, 0] == edges[:, 1], 0]
    if len(loops):
        raise InputError(f"{argument} pairs {quote(names[loops[0]])} with itself.")
    return np.unique(edges, axis=0)


def _adjacency(pairs: Any, names: pd.Index, argument: str) -> sparse.csr_array | None:
    if pairs is None:
        return None
    return adjacency_matrix(read_edges(pairs, names, argument), len(names))


def adjacency_matrix(edges: Array, n_nodes: int) -> sparse.csr_array:
    """Mark both entries of each edge, which is a row of two positions."""
    both_ways = np.concatenate([edges, edges[:, ::-1]])
    marks = np.ones(len(both_ways), bool)
    return sparse.csr_array((marks, tuple(both_ways.T)), shape=(n_nodes, n_nodes))


def read_symmetric(
    matrix: Any, argument: str, names: pd.Index | None = None, *, infinite: bool = False
) -> tuple[Array, pd.Index]:
    """Return a symmetric matrix and its labels, aligned by label where it has them."""
    matrix = as_pandas(matrix)
    if isinstance(matrix, pd.DataFrame):
        matrix = _align(matrix, argument, names)
        names = matrix.columns
        matrix = matrix if infinite else read_numbers(matrix)
    try:
        matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        if np.iscomplexobj(matrix):
            raise TypeError("it is complex")
        values = np.array(matrix, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be a matrix of numbers: {error}.") from None
    size = len(names) if names is not None else values.shape[0] if values.ndim else 0
    if values.shape != (size, size):
        raise InputError(f"{argument} must be a square matrix of size {size}, not {values.shape}.")
    names = pd.RangeIndex(size) if names is None else names
    slack = np.sqrt(_SLACK_SHARE * np.abs(np.nan_to_num(values.diagonal(), posinf=0, neginf=0)))
    pair = _symmetry.average(values, _RELATIVE_ASYMMETRY, slack, must_be_finite=not infinite)
    if pair is None:
        return values, names
    is_bad = np.isnan(values) if infinite else ~np.isfinite(values)
    if is_bad.any():
        i, j = np.argwhere(is_bad)[0]
        raise InputError(f"{argument} holds {values[i, j]} at {listing(names[[i, j]])}.")
    raise InputError(
        f"{argument} is not symmetric: it has {values[pair]:g} and {values[pair[::-1]]:g} for "
        f"{listing(names[list(pair)])}."
    )


def _align(matrix: pd.DataFrame, argument: str, names: pd.Index | None) -> pd.DataFrame:
    """Put the rows in the order of the columns, and both in that of the names."""
    columns = matrix.columns
    if not columns.is_unique:
        raise InputError(
            f"{argument} has repeated names: {listing(columns[columns.duplicated()])}."
        )
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{argument} must be a square matrix, not {matrix.shape}.")
    if not matrix.index.equals(columns):
        if matrix.index.is_unique and matrix.index.isin(columns).all():
            matrix = matrix.loc[columns]
        elif not isinstance(matrix.index, pd.RangeIndex):
            raise InputError(f"The rows and the columns of {argument} have different names.")
    if names is None or columns.equals(names):
        return matrix
    is_unlabelled = isinstance(columns, pd.RangeIndex) and not names.isin(columns).all()
    if is_unlabelled and len(columns) == len(names):
        return matrix.set_axis(names, axis=1)
    positions = columns.get_indexer(names)
    if (positions < 0).any():
        raise InputError(f"{argument} has no entries for {listing(names[positions < 0])}.")
    return matrix.iloc[positions, positions]
