"""True models to sample from."""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from scipy import sparse

from gmstats.gaussian.model import GaussianModel
from gmstats.ising.model import IsingModel
from gmstats.mixed.model import MixedModel
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import InputError, quote

__all__ = ["gaussian", "ising", "mixed"]

Design: TypeAlias = Literal["hub", "neighborhood", "toeplitz", "block", "random"]

# These numbers define the published designs, which the functions' help describes.
_HUB_OFFSET = 10
_NEIGHBOURHOOD_DEGREE = 4
_NEIGHBOURHOOD_WEIGHT = 0.245
_NEIGHBOURHOOD_DECAY = 4
_TOEPLITZ_DIAGONAL = 2.0
_TOEPLITZ_RATIO = 0.75
_TOEPLITZ_BANDS = 4
_RANDOM_WEIGHT = 0.5
_RANDOM_DOMINANCE = 0.25  # the diagonal's excess over the rest of its row keeps it definite
_MIXED_SIZE = 0.25


class _Precision(NamedTuple):
    """A precision matrix, by the entries above its diagonal and those on it."""

    lower: Array
    higher: Array
    weights: Array
    diagonal: Array

    def matrix(self) -> sparse.coo_array:
        nodes = np.arange(len(self.diagonal))
        rows = np.concatenate([self.lower, self.higher, nodes])
        columns = np.concatenate([self.higher, self.lower, nodes])
        values = np.concatenate([self.weights, self.weights, self.diagonal])
        return sparse.coo_array((values, (rows, columns)), shape=(len(nodes), len(nodes)))


def _random_pairs(p: int, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the lower and higher ends of distinct pairs, drawn by their places in a triangle."""
    n_pairs = p * (p - 1) // 2
    places = random.choice(n_pairs, min(count, n_pairs), replace=False)
    higher = ((1 + np.sqrt(1 + 8 * places)) // 2).astype(np.int64)
    return places - higher * (higher - 1) // 2, higher


def _hub(p: int, group_size: int) -> _Precision:
    spokes = np.flatnonzero(np.arange(p) % group_size)
    hubs = spokes - spokes % group_size
    weights = np.full(len(spokes), 1 / (group_size + _HUB_OFFSET))
    return _Precision(hubs, spokes, weights, diagonal=np.ones(p))


def _neighbourhood(p: int, random: np.random.Generator) -> _Precision:
    points = random.random((p, 2))
    degrees = np.zeros(p, int)
    pairs = []
    for node in range(p):
        others = node + 1 + np.flatnonzero(degrees[node + 1 :] < _NEIGHBOURHOOD_DEGREE)
        squared_distances = ((points[others] - points[node]) ** 2).sum(axis=1)
        chances = np.exp(-_NEIGHBOURHOOD_DECAY * squared_distances) / np.sqrt(2 * np.pi)
        candidates = random.permutation(others[random.random(len(others)) < chances])
        tied = candidates[: _NEIGHBOURHOOD_DEGREE - degrees[node]]
        degrees[tied] += 1
        pairs += [(node, other) for other in tied]
    lower, higher = np.array(pairs, np.int64).reshape(-1, 2).T
    weights = np.full(len(lower), _NEIGHBOURHOOD_WEIGHT)
    return _Precision(lower, higher, weights, diagonal=np.ones(p))


def _toeplitz(p: int, block_size: int) -> _Precision:
    lower = np.repeat(np.arange(p), _TOEPLITZ_BANDS)
    distances = np.tile(np.arange(1, _TOEPLITZ_BANDS + 1), p)
    higher = lower + distances
    is_tied = (higher < p) & (lower // block_size == higher // block_size)
    weights = _TOEPLITZ_RATIO ** distances[is_tied]
    return _Precision(lower[is_tied], higher[is_tied], weights, np.full(p, _TOEPLITZ_DIAGONAL))


def _random(p: int, random: np.random.Generator) -> _Precision:
    lower, higher = _random_pairs(p, p, random)
    weights = random.choice([-_RANDOM_WEIGHT, _RANDOM_WEIGHT], len(lower))
    degrees = np.bincount(np.concatenate([lower, higher]), minlength=p)
    return _Precision(lower, higher, weights, _RANDOM_DOMINANCE + _RANDOM_WEIGHT * degrees)


def gaussian(kind: Design, p: int, seed: Seed = None, *, group_size: int = 10) -> GaussianModel:
    """Make a sparse Gaussian network with a known precision matrix.

    Parameters
    ----------
    kind : {"hub", "neighborhood", "toeplitz", "block", "random"}
        The design. ``"hub"``: groups of s nodes, each tied to its first with weight
        ``1 / (s + 10)``. ``"neighborhood"``: near points in the unit square are tied with weight
        0.245, at most four to a node. ``"toeplitz"``: diagonal 2, and ``0.75 ** k`` at distance k
        up to 4. ``"block"``: Toeplitz blocks. ``"random"``: p random pairs with random signs.
    p : int
        The number of variables.
    seed : int or Generator, optional
        Fixes the graph of ``"neighborhood"`` and ``"random"``.
    group_size : int
        The size of the groups of ``"hub"`` and the blocks of ``"block"``.

    Returns
    -------
    GaussianModel
        The true model, whose ``sample`` gives data.

    References
    ----------
    Maurya (2014). A joint convex penalty for inverse covariance matrix estimation. Computational
    Statistics and Data Analysis 75.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.simulate.gaussian("hub", 20)
    <GaussianModel: 18 edges>
    """
    arguments.option("kind", kind, get_args(Design))
    most = limits.GAUSSIAN_VARIABLES if kind in ("hub", "block") else limits.DENSE_VARIABLES
    p = arguments.whole("p", p, 2, most)
    group_size = arguments.whole("group_size", group_size, 2)
    random = arguments.generator(seed)
    if kind == "hub":
        precision = _hub(p, group_size)
    elif kind == "neighborhood":
        precision = _neighbourhood(p, random)
    elif kind == "random":
        precision = _random(p, random)
    else:
        precision = _toeplitz(p, block_size=group_size if kind == "block" else p)
    return GaussianModel(precision.matrix())


def ising(p: int, mean_degree: float, seed: Seed = None) -> IsingModel:
    """Make an Ising network with couplings of +-0.5 on random pairs, and thresholds 0 or +-0.5.

    Parameters
    ----------
    p : int
        The number of variables.
    mean_degree : float
        The mean number of edges at a node.
    seed : int or Generator, optional
        Fixes the graph and the parameters.

    Returns
    -------
    IsingModel
        The true model, whose ``sample`` gives data.

    References
    ----------
    Höfling and Tibshirani (2009). Estimation of sparse binary pairwise Markov networks using
    pseudo-likelihoods. Journal of Machine Learning Research 10.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.simulate.ising(20, 3, seed=1)
    <IsingModel: 30 edges>
    """
    p = arguments.whole("p", p, 2, limits.DENSE_VARIABLES)
    mean_degree = arguments.number("mean_degree", mean_degree, 0, p - 1)
    random = arguments.generator(seed)
    lower, higher = _random_pairs(p, round(p * mean_degree / 2), random)
    upper = np.zeros((p, p))
    upper[lower, higher] = random.choice([-0.5, 0.5], len(lower))
    return IsingModel(upper + upper.T, thresholds=random.choice([-0.5, 0.0, 0.5], p))


def mixed(
    p: int, mean_degree: float, seed: Seed = None, *, n_levels: Sequence[int] = (0, 2, 0, 4)
) -> MixedModel:
    """Make a mixed network with interactions on random pairs.

    Each edge's block has a random direction. Its standardised norm is 0.25 times the root of its
    number of parameters, so that every edge carries about the same information. A continuous
    variable has precision 1, or more if its continuous neighbours need that for a joint density.

    Parameters
    ----------
    p : int
        The number of variables.
    mean_degree : float
        The mean number of edges at a node.
    seed : int or Generator, optional
        Fixes the graph and the parameters.
    n_levels : sequence of int
        The number of levels of each variable, or 0 for a continuous one. It is repeated as often
        as needed. The levels are 0, 1, 2 and so on.

    Returns
    -------
    MixedModel
        The true model, whose ``sample`` gives data.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.simulate.mixed(20, 3, seed=1)
    <MixedModel: 30 edges>
    """
    p = arguments.whole("p", p, 2, limits.MIXED_COLUMNS)
    mean_degree = arguments.number("mean_degree", mean_degree, 0, p - 1)
    if np.ndim(n_levels) != 1 or not len(n_levels) or 1 in list(n_levels):
        raise InputError(
            f"n_levels must be a list of 0s and numbers from 2, not {quote(n_levels)}."
        )
    pattern = [arguments.whole("n_levels", count, 0, limits.LEVELS) for count in n_levels]
    sizes = list(islice(cycle(pattern), p))
    random = arguments.generator(seed)
    lower, higher = _random_pairs(p, round(p * mean_degree / 2), random)
    pairs = list(zip(lower.tolist(), higher.tolist()))
    interactions = {(a, b): _random_block(sizes[a], sizes[b], random) for a, b in pairs}
    among_numbers = [end for a, b in pairs if sizes[a] == sizes[b] == 0 for end in (a, b)]
    dominant = _RANDOM_DOMINANCE + _MIXED_SIZE * np.bincount(among_numbers, minlength=p)
    return MixedModel(
        thresholds={j: dict.fromkeys(range(k), 0.0) if k else 0.0 for j, k in enumerate(sizes)},
        interactions=interactions,
        precisions={j: max(1.0, dominant[j]) for j, k in enumerate(sizes) if not k},
    )


def _random_block(n_down: int, n_across: int, random: np.random.Generator) -> Array:
    """Return the interactions of two variables with these numbers of levels (0 for a number)."""
    block = random.normal(size=(max(n_down, 1), max(n_across, 1)))
    size = _MIXED_SIZE
    for axis, n_levels in enumerate([n_down, n_across]):
        if n_levels:
            block -= block.mean(axis=axis, keepdims=True)
            size *= np.sqrt(n_levels)
    return block * size / np.linalg.norm(block)
