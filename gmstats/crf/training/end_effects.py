"""The transition weights of an unpenalised chain that only its first and last labels determine.

Add g(b) to every transition into label b, and take it off b's intercept. The two cancel at every
row but a sequence's first. Adding f(a) to the transitions out of a likewise shows only at the last
row. These moves are the end effects, and covariates in `transitions=` have them too.

An end effect is redundant if it changes nothing at the ends either, and one weight is then fixed.
It is undetermined if a few sequences happen to push it to infinity, as one sequence always does.
The transitions are then held orthogonal to it, a rule that favours no label.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmstats.crf.structures.chains import Chains
from gmstats.crf.training.basis import Basis
from gmstats.crf.training.conditioning import MOST_COMPARED
from gmstats.support.arrays import Array

_NULL = 1e-10  # an eigenvalue of a Gram matrix under this share of the largest is rounding error
_MOST_PAIRS = 10_000  # the analysis is dense, and so large a chain needs a penalty in any case
_MOST_COMPARISONS = 5000  # of an end's label with another; more would make a slow linear programme
_LARGEST_MOVE = 1e4  # in that programme, so that rounding error cannot pass for a margin
# If labels were expected at an end this many times for each effect, their absence is no accident.
# It is then reported as separation, like any other weight that the data send to infinity.
_TELLING_ABSENCES = 5


class EndEffects(NamedTuple):
    """Both arrays have a column for each pair weight, on the solver's scale."""

    is_redundant: Array
    held: Array  # each row is a linear form that must be zero


class _Ends(NamedTuple):
    """The first and last rows of the sequences, and the moves that show only there."""

    design: Array  # rows by moves: what each move adds to the score of one label
    labels: Array
    counts: Array
    is_possible: Array  # rows by labels
    into: Array  # transition terms by moves: what each adds to the transitions into that label
    out_of: Array


def _split_by_rank(gram: Array) -> tuple[Array, Array]:
    """Return the null space of a Gram matrix, and a basis that it makes orthonormal, as columns."""
    values, vectors = np.linalg.eigh(gram)
    is_null = values <= _NULL * values.max(initial=1)
    return vectors[:, is_null], vectors[:, ~is_null] / np.sqrt(values[~is_null])


def _longest_paths(is_allowed: Array) -> Array:
    """Return the most rows that a sequence from each label can have."""
    n_labels = len(is_allowed)
    lengths = np.ones(n_labels)
    for _ in range(n_labels):
        lengths = 1 + (is_allowed * lengths).max(axis=1)
    return np.where(lengths > n_labels, np.inf, lengths)


def _find_ends(
    structure: Chains, basis: Basis, labels: Array, covariates: Array, is_kept: Array
) -> _Ends:
    """`covariates` and `is_kept` give the transition terms and the design's columns in use."""
    units = basis.units
    firsts = units.starts[:-1]
    lasts = units.starts[1:] - 1
    entered = covariates.copy()
    entered[firsts] = 0
    left = np.roll(entered, -1, axis=0)
    dense = sparse.csr_array(np.hstack([entered, left, basis.matrix.dense]))
    n_terms = covariates.shape[1]
    used = np.flatnonzero(np.append(np.ones(2 * n_terms, bool), is_kept))
    columns = sparse.hstack([dense, basis.matrix.sparse], "csr")[:, used]

    rows = np.union1d(firsts, lasts)
    interior = columns[np.setdiff1d(np.arange(len(labels)), rows)]
    norms = np.sqrt(columns.power(2).sum(axis=0))
    norms[norms == 0] = 1
    gram = (interior.T @ interior).toarray() / np.outer(norms, norms)
    moves = _split_by_rank(gram)[0] / norms[:, None]
    if moves.size:
        moves = np.linalg.qr(moves)[0]

    lengths = units.per_row(units.lengths)[rows, None]
    can_start = _longest_paths(~structure.is_blocked) >= lengths
    can_end = _longest_paths(~structure.is_blocked.T) >= lengths
    return _Ends(
        design=columns[rows] @ moves,
        labels=labels[rows],
        counts=units.per_row(units.counts)[rows],
        is_possible=np.where(np.isin(rows, firsts)[:, None], can_start, can_end),
        into=moves[:n_terms],
        out_of=moves[n_terms : 2 * n_terms],
    )


def _redundant_moves(ends: _Ends) -> Array:
    """Return the moves by labels, flattened as columns, that change no end's probabilities."""
    patterns, pattern_of_row = np.unique(ends.is_possible, axis=0, return_inverse=True)
    size = ends.design.shape[1] * patterns.shape[1]
    gram = np.zeros((size, size))
    for k, is_possible in enumerate(patterns):
        design = ends.design[pattern_of_row.ravel() == k]
        centring = np.diag(is_possible) - np.outer(is_possible, is_possible) / max(
            is_possible.sum(), 1
        )
        gram += np.kron(design.T @ design, centring)
    return _split_by_rank(gram)[0]


def _separable(margins: Array) -> Array:
    """Mark the margins that some move can raise while it lowers none."""
    from scipy.optimize import linprog

    n_margins, n_moves = margins.shape
    found = linprog(
        np.append(np.zeros(n_moves), -np.ones(n_margins)),
        A_ub=sparse.hstack([sparse.csr_array(-margins), sparse.eye_array(n_margins)]),
        b_ub=np.zeros(n_margins),
        bounds=[(-_LARGEST_MOVE, _LARGEST_MOVE)] * n_moves + [(0, 1)] * n_margins,
    )
    return found.x[n_moves:] > 0.5 if found.success else np.zeros(n_margins, bool)


def _undetermined_moves(ends: _Ends, shares: Array) -> tuple[Array, float] | None:
    """Return the moves with no finite estimate, and how often their absent labels were expected.

    The result is None if the ends are too many and too varied to examine.
    """
    n_labels = len(shares)
    known = np.flatnonzero(ends.labels >= 0)
    keys = np.column_stack([ends.design.round(9), ends.labels, ends.is_possible])[known]
    _, firsts, kind_of_row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    counts = np.bincount(kind_of_row.ravel(), ends.counts[known])
    distinct = known[firsts]
    is_other = ends.is_possible[distinct] & (np.arange(n_labels) != ends.labels[distinct, None])
    kind, other = np.nonzero(is_other)
    if len(kind) > _MOST_COMPARISONS:
        return None
    rows = distinct[kind]
    contrasts = np.eye(n_labels)[ends.labels[rows]] - np.eye(n_labels)[other]
    margins = ends.design[rows].round(9)[:, :, None] * contrasts[:, None]
    margins = margins.reshape(len(rows), ends.design.shape[1] * n_labels)
    is_separable = _separable(margins) if len(rows) else np.zeros(0, bool)
    binding = margins[~is_separable]
    n_expected = counts[kind[is_separable]] @ shares[other[is_separable]]
    return _split_by_rank(binding.T @ binding)[0], float(n_expected)


def _as_transitions(moves: Array, ends: _Ends, is_blocked: Array) -> Array:
    """Return what each move adds to the transitions: moves by terms by pairs of labels."""
    by_label = moves.T.reshape(moves.shape[1], ends.design.shape[1], len(is_blocked))
    tables = (ends.into @ by_label)[:, :, None, :] + (ends.out_of @ by_label)[:, :, :, None]
    return (tables * ~is_blocked).reshape(len(tables), len(ends.into), is_blocked.size)


def _inner_products(first: Array, second: Array, metric: Array) -> Array:
    return np.tensordot(first, metric @ second, axes=([1, 2], [1, 2]))


def _orthonormal(tables: Array, metric: Array) -> Array:
    combinations = _split_by_rank(_inner_products(tables, tables, metric))[1]
    return np.tensordot(combinations.T, tables, axes=1)


def _first_independent(vectors: Array) -> Array:
    """Mark the earliest columns that have the rank of these independent rows."""
    is_chosen = np.zeros(vectors.shape[1], bool)
    rest = vectors.copy()
    for _ in vectors:
        norms = np.linalg.norm(rest, axis=0)
        chosen = np.argmax(norms > np.sqrt(_NULL) * norms.max())
        is_chosen[chosen] = True
        direction = rest[:, chosen] / norms[chosen]
        rest -= np.outer(direction, direction @ rest)
    return is_chosen


def examine(
    structure: Chains, basis: Basis, labels: Array, is_column_kept: Array, is_term_kept: Array
) -> EndEffects:
    """Find a chain's redundant and undetermined transition weights.

    The masks give the design's columns, in the solver's order, and the transition terms in use.
    """
    units = basis.units
    covariates = np.ones((len(labels), 1)) if units.covariates is None else units.covariates
    covariates = covariates[:, is_term_kept]
    n_terms = covariates.shape[1]
    in_use = np.repeat(is_term_kept, structure.width**2)
    is_redundant = np.zeros(structure.n_pairs, bool)
    nothing_held = EndEffects(is_redundant, np.zeros((0, structure.n_pairs)))
    n_columns = is_column_kept.sum() + 2 * n_terms
    if not n_terms or structure.n_pairs > _MOST_PAIRS or n_columns > MOST_COMPARED:
        return nothing_held
    ends = _find_ends(structure, basis, labels, covariates, is_column_kept)
    if ends.design.shape[1] * structure.width > MOST_COMPARED:
        return nothing_held

    # The size of a set of transition weights is its mean square over the steps in the data, which
    # does not depend on how the covariates are coded.
    row_counts = units.per_row(units.counts)
    step_counts = row_counts.copy()
    step_counts[units.starts[:-1]] = 0
    metric = (covariates.T * step_counts) @ covariates / step_counts.sum()
    constants = np.eye(n_terms)[:, :, None] * ~structure.is_blocked.ravel()
    redundant = _as_transitions(_redundant_moves(ends), ends, structure.is_blocked)
    redundant = _orthonormal(np.concatenate([constants, redundant]), metric)
    is_redundant[in_use] = _first_independent(redundant.reshape(len(redundant), in_use.sum()))

    label_counts = np.bincount(labels + 1, row_counts, structure.width + 1)[1:]
    found = _undetermined_moves(ends, label_counts / label_counts.sum())
    if found is None:
        return nothing_held
    moves, n_expected = found
    undetermined = _as_transitions(moves, ends, structure.is_blocked)
    overlap = _inner_products(undetermined, redundant, metric)
    undetermined = _orthonormal(undetermined - np.tensordot(overlap, redundant, axes=1), metric)
    if n_expected >= _TELLING_ABSENCES * len(undetermined):
        return nothing_held
    held = np.zeros((len(undetermined), structure.n_pairs))
    held[:, in_use] = (metric @ undetermined).reshape(len(undetermined), -1)
    return EndEffects(is_redundant, held)


def simplify(held: Array, is_fixed: Array) -> tuple[Array, Array]:
    """Return a mask of the weights that the held forms force to zero, and the forms that remain."""

    def orthonormal(forms: Array) -> Array:
        return _split_by_rank(forms @ forms.T)[1].T @ forms

    forms = orthonormal(held * ~is_fixed)
    is_forced = np.square(forms).sum(axis=0) > 1 - _NULL
    return is_forced, orthonormal(forms * ~is_forced)
