"""Names for the array types in signatures, and small helpers on arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None

IMPOSSIBLE = -1e100  # the log of zero in kernels: finite, so that differences are never NaN


def read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


def offsets(sizes: Any) -> Array:
    """Return where each of several consecutive runs starts, and last where they end."""
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def groups_of(labels: Array) -> list[Array]:
    """Return the positions that hold each label, in order of label."""
    if not len(labels):
        return []
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def rank_components(labels: Array) -> Array:
    """Renumber components from 0: the largest first, and equal ones by their first member."""
    _, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def connected(n_nodes: int, sources: Array, targets: Array) -> Array:
    """Return the component number of each node."""
    from scipy.sparse import coo_array, csgraph

    ends = (sources.astype(np.int32), targets.astype(np.int32))
    graph = coo_array((np.ones(len(sources)), ends), shape=(n_nodes, n_nodes))
    return csgraph.connected_components(graph, directed=False)[1]


def soft_threshold(values: Array, limit: Array | float) -> Array:
    """Move each value towards zero by the limit, but not past it."""
    return values - np.clip(values, -limit, limit)


def least_subgradient(gradient: Array, weights: Array, penalty: Array | float) -> Array:
    """Return the smallest subgradient of a loss plus penalty * |weights|: zero at the optimum."""
    pull = np.copysign(penalty, weights)
    return np.where(weights == 0, soft_threshold(gradient, penalty), gradient + pull)
