"""The bound at a low rank: Jebara and Choromanska's (2012) Algorithm 4, and their section 6.

Sigma is a sum of rank-one terms, which the kernel in _low_rank.pyx takes in one at a time.
Independent rows give the paper's terms, one an outcome. The other structures' kernels only multiply
by Sigma, so there a unit's terms are the eigenvectors of its Sigma, which have the same sum.
"""

from collections.abc import Iterator

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.solvers import low_rank
from gmstats.crf.solvers.low_rank import LowRank
from gmstats.crf.structures.base import Structure, Units
from gmstats.crf.structures.kernels import _outcomes
from gmstats.crf.structures.rows import IndependentRows
from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_NULL_EIGENVALUE = 1e-13  # Below this share of the largest, an eigenvalue is rounding error.
_LEAST_DIAGONAL = 1e-8  # This share of the largest eigenvalue keeps Woodbury's formula accurate.
_BYTES_AN_ENTRY = 32.0  # A unit's terms are copied a few times on their way to the kernel.


def accumulate(likelihood: Likelihood, theta: Array, covered: Array, rank: int) -> LowRank:
    """Run Algorithm 4 over all the units, for the weights at the positions `covered`."""
    form = low_rank.zeros(rank, len(covered))
    matrix = likelihood.matrix
    width = likelihood.structure.width
    for rows, terms in _terms_of_units(likelihood, theta):
        design = matrix.dense[rows]
        if matrix.sparse.shape[1]:
            design = np.hstack([design, matrix.sparse[rows].toarray()])
        on_scores, on_pairs = np.split(terms, [len(design) * width], axis=1)
        on_weights = design.T @ on_scores.reshape(len(terms), len(design), width)
        whole = np.hstack([on_weights.reshape(len(terms), likelihood.n_unary), on_pairs])
        low_rank.absorb(form, np.ascontiguousarray(whole[:, covered]))
    return form


def _terms_of_units(likelihood: Likelihood, theta: Array) -> Iterator[tuple[slice, Array]]:
    """Yield each unit's rows, and its terms: vectors over its scores and then the pair weights."""
    structure = likelihood.structure
    weights, pairs = likelihood.split(theta)
    scores = likelihood.scores(weights, slice(0, len(likelihood.labels)))
    if isinstance(structure, IndependentRows):
        terms = np.repeat(np.eye(structure.width)[:, None], len(scores), axis=1)
        _outcomes.Bound(scores.T.copy()).terms(terms)
        for row, count in enumerate(likelihood.units.counts):
            yield slice(row, row + 1), np.sqrt(count) * terms[1:, row]  # the first outcome has none
        return
    most_terms = likelihood.units.lengths.max() * structure.width + structure.n_pairs
    n_bytes = _BYTES_AN_ENTRY * most_terms * (most_terms + likelihood.size)
    limits.require_memory(n_bytes, "The terms of the low-rank bound", "Leave out rank=.")
    for rows, unit in likelihood.units.pieces(1):
        values, vectors = np.linalg.eigh(_sigma_of_unit(structure, scores[rows], pairs, unit))
        is_kept = values > _NULL_EIGENVALUE * values[-1]
        yield rows, (vectors[:, is_kept] * np.sqrt(values[is_kept])).T


def _sigma_of_unit(structure: Structure, scores: Array, pairs: Array, unit: Units) -> Array:
    """Form Sigma by multiplying each row of the identity by it, in place."""
    product = structure.bound(scores.copy(), pairs, unit)
    sigma = np.eye(scores.size + len(pairs))
    for row in sigma:
        checkpoint()
        on_scores, on_pairs = np.split(row, [scores.size])
        on_pairs[:] = product(on_scores.reshape(scores.shape), on_pairs)
    return sigma


def with_ridge(matrix: LowRank, ridge: Array) -> LowRank:
    """Add the ridge to the diagonal, and enough more to keep every entry of that positive."""
    least = _LEAST_DIAGONAL * matrix.values.max() + 1e-300
    return matrix._replace(diagonal=matrix.diagonal + ridge + least)


def product(matrix: LowRank) -> LinearMap:
    return lambda x: matrix.diagonal * x + (matrix.values * (matrix.vectors @ x)) @ matrix.vectors


def inverse(matrix: LowRank) -> LinearMap:
    """Return the product with the inverse, by Woodbury's formula."""
    roots = matrix.vectors * np.sqrt(matrix.values)[:, None]
    scaled = roots / matrix.diagonal
    inner = np.linalg.solve(np.eye(len(roots)) + scaled @ roots.T, scaled)
    return lambda x: x / matrix.diagonal - (scaled @ x) @ inner
