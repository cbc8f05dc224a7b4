"""True models to sample from."""

import numpy as np
from scipy import sparse

from gmstats.gaussian.model import GaussianModel
from gmstats.ising.model import IsingModel
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, Seed

__all__ = ["gaussian", "ising"]


def _random_pairs(p: int, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    keys = random.choice(p * (p - 1) // 2, min(count, p * (p - 1) // 2), replace=False)
    higher = ((1 + np.sqrt(1 + 8 * keys)) // 2).astype(np.int64)
    return keys - higher * (higher - 1) // 2, higher


def _neighbours(p: int, random: np.random.Generator) -> tuple[Array, Array]:
    points, degrees = random.random((p, 2)), np.zeros(p, int)
    pairs = []
    for node in range(p):
        others = node + 1 + np.flatnonzero(degrees[node + 1 :] < 4)
        chance = np.exp(-4 * ((points[others] - points[node]) ** 2).sum(axis=1)) / np.sqrt(
            2 * np.pi
        )
        tied = random.permutation(others[random.random(len(others)) < chance])[: 4 - degrees[node]]
        degrees[tied] += 1
        pairs += [(node, other) for other in tied]
    lower, higher = np.array(pairs, np.int64).reshape(-1, 2).T
    return lower, higher


def gaussian(kind: str, p: int, seed: Seed = None, *, group_size: int = 10) -> GaussianModel:
    """Make a sparse Gaussian network with a known precision matrix.

    Parameters
    ----------
    kind : {"hub", "neighborhood", "toeplitz", "block", "random"}
        ``"hub"``: groups of s nodes, each tied to its first with weight ``1 / (s + 10)``.
        ``"neighborhood"``: near points in the unit square are tied with weight 0.245, at most four
        to a node. ``"toeplitz"``: diagonal 2, and ``0.75 ** k`` at distance k up to 4.
        ``"block"``: Toeplitz blocks. ``"random"``: p random pairs with random signs.
    p : int
        The number of variables.
    seed : int or Generator, optional
    group_size : int
        Of the groups of ``"hub"`` and the blocks of ``"block"``.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.simulate.gaussian("hub", 20)
    <GaussianModel: 18 edges>
    """
    kind = arguments.option("kind", kind, ["hub", "neighborhood", "toeplitz", "block", "random"])
    most = limits.GAUSSIAN_VARIABLES if kind in ("hub", "block") else limits.DENSE_VARIABLES
    p, size = arguments.whole("p", p, 2, most), arguments.whole("group_size", group_size, 2)
    random, nodes, diagonal = arguments.generator(seed), np.arange(p), np.ones(p)
    if kind == "hub":
        higher = nodes[nodes % size > 0]
        lower, weights = higher - higher % size, np.full(len(higher), 1 / (size + 10))
    elif kind == "neighborhood":
        lower, higher = _neighbours(p, random)
        weights = np.full(len(lower), 0.245)
    elif kind == "random":
        lower, higher = _random_pairs(p, p, random)
        weights = random.choice([-0.5, 0.5], len(lower))
        diagonal = (
            0.25 + np.bincount(np.r_[lower, higher], minlength=p) / 2
        )  # dominant, so definite
    else:
        lower, distance = np.repeat(nodes, 4), np.tile(np.arange(1, 5), p)
        higher = lower + distance
        is_tied = (higher < p) & ((lower // size == higher // size) | (kind == "toeplitz"))
        lower = lower[is_tied]
        higher = higher[is_tied]
        weights = 0.75 ** distance[is_tied]
        diagonal = 2 * diagonal
    ends = np.r_[lower, higher, nodes], np.r_[higher, lower, nodes]
    return GaussianModel(sparse.coo_array((np.r_[weights, weights, diagonal], ends), shape=(p, p)))


def ising(p: int, mean_degree: float, seed: Seed = None) -> IsingModel:
    """Make an Ising network with couplings of +-0.5 on random pairs, and thresholds 0 or +-0.5.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.simulate.ising(20, 3, seed=1)
    <IsingModel: 30 edges>
    """
    p = arguments.whole("p", p, 2, limits.DENSE_VARIABLES)
    degree = arguments.number("mean_degree", mean_degree, 0, p - 1)
    random = arguments.generator(seed)
    lower, higher = _random_pairs(p, round(p * degree / 2), random)
    couplings = np.zeros((p, p))
    couplings[lower, higher] = couplings[higher, lower] = random.choice([-0.5, 0.5], len(lower))
    return IsingModel(couplings, random.choice([-0.5, 0.0, 0.5], p))
