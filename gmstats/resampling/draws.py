"""Random folds and resamples, as counts of each unit.

A unit of weight w stands for ceil(w) equal pieces, so whole weights behave as repeated rows do.
"""

import numpy as np

from gmstats.support.arrays import Array


def n_pieces(counts: Array) -> int:
    return int(np.ceil(counts).sum())


def _pieces(counts: Array) -> tuple[Array, Array]:
    pieces = np.ceil(counts).astype(np.int64)
    return pieces, counts / pieces


def _draw(pieces: Array, size: int, random: np.random.Generator) -> Array:
    if pieces.sum() < 10**9:  # NumPy's limit; beyond it the binomial is as good
        return random.multivariate_hypergeometric(pieces, size)
    return random.binomial(pieces, size / pieces.sum())


def subsample(counts: Array, size: int, seed: int) -> Array:
    """`size` pieces, without replacement."""
    pieces, weight = _pieces(counts)
    return _draw(pieces, size, np.random.default_rng(seed)) * weight


def resample(counts: Array, seed: int) -> Array:
    """As many pieces as there are, with replacement."""
    pieces, weight = _pieces(counts)
    return np.random.default_rng(seed).multinomial(pieces.sum(), pieces / pieces.sum()) * weight


def folds(counts: Array, n_folds: int, random: np.random.Generator) -> list[Array]:
    """The held-out counts of each fold; together they are `counts`."""
    pieces, weight = _pieces(counts)
    held_out = []
    for remaining in range(n_folds, 0, -1):
        drawn = _draw(pieces, int(pieces.sum()) // remaining, random)
        pieces = pieces - drawn
        held_out.append(drawn * weight)
    return held_out


def inherited_folds(counts: Array, drawn: Array, n_folds: int, seed: int) -> Array:
    """Folds of a resample, by fold and unit. Each draw goes where the piece that it copies was
    dealt, or the fit would be scored on rows that it has seen."""
    random, weight = np.random.default_rng(seed), _pieces(counts)[1]
    shares = np.transpose(folds(counts, n_folds, random)) / counts[:, None]
    copies = np.rint(drawn / weight).astype(np.int64)
    return random.multinomial(copies, shares.clip(max=1)).T * weight


def rest(counts: Array, drawn: Array) -> Array:
    left = counts - drawn
    return np.where(left > 1e-12 * counts, left, 0.0)


def seeds(random: np.random.Generator, count: int) -> list[int]:
    """One seed a task, drawn up front so that no result depends on who runs it."""
    return random.integers(2**63, size=count).tolist()
