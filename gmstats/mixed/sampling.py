"""Draws from a mixed network.

Given the categories, the numbers are jointly normal. Integrating them out leaves a Potts network
on the categories, which is sampled first: exactly if its junction tree is small, else by Gibbs.
"""

import numpy as np
from scipy import linalg, sparse

from gmstats.junction.tree import JunctionTree
from gmstats.junction.triangulation import triangulate
from gmstats.mixed.blocks import block_entries
from gmstats.mixed.metadata import MixedMetadata
from gmstats.mixed.values import MixedValues
from gmstats.network.conditionals import Conditionals
from gmstats.network.gibbs import N_CHAINS, Draws, run_chains
from gmstats.support.arrays import IMPOSSIBLE, Array, offsets
from gmstats.support.errors import InputError

_MOST_TABLE_ENTRIES = 2**22  # as in the widest tree that an Ising model samples exactly
_WIDEST_TREE = 21
_DRAWS_IN_A_BATCH = 2**20


def sample(
    metadata: MixedMetadata, values: MixedValues, held: Array, n: int, random: np.random.Generator
) -> Draws:
    """Return n rows of cells. `held` is one such row, with NaN for the variables to draw."""
    held_terms, _ = metadata.terms(held[None])
    interactions = values.interactions(metadata).toarray()
    fields = values.thresholds + interactions @ held_terms[:, 0]
    numbers = np.flatnonzero(np.isnan(held) & ~metadata.is_categorical)
    categories = np.flatnonzero(np.isnan(held) & metadata.is_categorical)
    of_numbers = metadata.starts[numbers]
    of_levels = np.flatnonzero(np.repeat(np.isnan(held) & metadata.is_categorical, metadata.widths))

    # With R' R the precision of the numbers, they are inverse(R) @ (noise + pulls + links @ terms).
    precision = np.diag(values.precisions[numbers]) - interactions[np.ix_(of_numbers, of_numbers)]
    inverse_root = _inverse_root(precision)
    pulls = inverse_root.T @ fields[of_numbers]
    links = inverse_root.T @ interactions[np.ix_(of_numbers, of_levels)]

    cells = np.tile(held, (n, 1))
    shares = metadata.shares[of_levels]
    whitened = random.standard_normal((n, len(numbers))) + pulls - links @ shares
    r_hat = 1.0
    if len(categories):
        couplings = interactions[np.ix_(of_levels, of_levels)] + links.T @ links
        thresholds = fields[of_levels] + pulls @ links - couplings @ shares
        thresholds[shares == 0] = IMPOSSIBLE
        widths = metadata.widths[categories]
        codes, r_hat = sample_potts(widths, couplings, thresholds, n, random)
        cells[:, categories] = codes
        for first, column in zip(offsets(widths), codes.T):
            whitened += links.T[first + column]
    standardised = whitened @ inverse_root.T
    cells[:, numbers] = metadata.mean[numbers] + metadata.scale[numbers] * standardised
    return Draws(cells, r_hat)


def _inverse_root(precision: Array) -> Array:
    if not len(precision):
        return precision
    try:
        root = linalg.cholesky(precision)
    except linalg.LinAlgError:
        raise InputError(
            "This model has no joint density to sample: the precision matrix of its continuous "
            "variables is not positive definite, which a pseudo-likelihood fit does not ensure. "
            "Use a larger lambda, or hold some of those variables with given=."
        ) from None
    return linalg.solve_triangular(root, np.eye(len(root)))


def sample_potts(
    widths: Array, couplings: Array, thresholds: Array, n: int, random: np.random.Generator
) -> Draws:
    """Return n rows of codes, whose indicators z score thresholds @ z + z @ couplings @ z / 2."""
    starts = offsets(widths)
    variable_of = np.repeat(np.arange(len(widths)), widths)
    # Only one indicator of a variable is 1, so its block with itself acts as thresholds do.
    thresholds = thresholds + couplings.diagonal() / 2
    couplings = np.where(variable_of[:, None] == variable_of, 0, couplings)
    is_edge = np.logical_or.reduceat(couplings != 0, starts[:-1], axis=1)
    edges = np.argwhere(np.triu(np.logical_or.reduceat(is_edge, starts[:-1], axis=0)))
    triangulation = triangulate(widths, edges, _WIDEST_TREE)
    if triangulation.n_entries > _MOST_TABLE_ENTRIES:
        return gibbs(widths, couplings, thresholds, n, random)
    _, down, across = block_entries(starts, edges[:, 0], edges[:, 1])
    tree = JunctionTree(widths, edges, triangulation)
    return Draws(tree.sample(thresholds, couplings[down, across], n, random))


def gibbs(
    widths: Array, couplings: Array, thresholds: Array, n: int, random: np.random.Generator
) -> Draws:
    """Return n rows of codes from Gibbs chains, which start at random levels."""
    n_nodes = len(widths)
    firsts = offsets(widths)[:-1]
    conditionals = Conditionals(widths, sparse.csr_array(couplings), thresholds, np.ones(n_nodes))
    codes = random.integers(widths, size=(N_CHAINS, n_nodes)).astype(float)
    batch = max(1, _DRAWS_IN_A_BATCH // codes.size)

    def advance(n_sweeps: int) -> Array:
        for done in range(0, n_sweeps, batch):
            n_visits = min(batch, n_sweeps - done)
            chains = np.repeat(np.arange(N_CHAINS), n_visits * n_nodes)
            nodes = np.tile(np.arange(n_nodes), n_visits * N_CHAINS)
            conditionals.redraw(codes, chains, nodes, random)
        indicators = np.zeros((N_CHAINS, len(thresholds)), np.int8)
        np.put_along_axis(indicators, firsts + codes.astype(int), 1, axis=1)
        return indicators

    indicators, r_hat = run_chains(advance, n, random)
    return Draws(np.nonzero(indicators)[1].reshape(n, n_nodes) - firsts, r_hat)
