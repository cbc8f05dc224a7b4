"""Redundant weights: those that an unpenalised fit holds at zero, and that criteria leave out."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gmstats.crf.metadata import CRFMetadata, CRFValues
from gmstats.crf.structures.graphs import Graphs
from gmstats.crf.training.basis import Basis
from gmstats.formula.design import Design
from gmstats.support.arrays import Array
from gmstats.support.errors import listing
from gmstats.support.parallel import checkpoint

_MOST_CHECKED = 2000  # columns; a larger design keeps any aliased ones
_ALIASED = 1e-12  # the share of its square that a column must keep apart from the earlier ones


def _aliased(gram: Array, order: Array) -> Array:
    """Cholesky's method in this order, skipping each column that the earlier ones span."""
    gram = gram[np.ix_(order, order)]
    factor, is_spanned = np.zeros(gram.shape), np.zeros(len(gram), bool)
    for k in range(len(gram)):
        checkpoint()
        rest = gram[k, k:] - factor[:k, k] @ factor[:k, k:]
        is_spanned[k] = rest[0] <= _ALIASED * gram[k, k] or gram[k, k] < 1e-20
        if not is_spanned[k]:
            factor[k, k:] = rest / np.sqrt(rest[0])
    return order[is_spanned]


def _gram(basis: Basis, is_choice: bool) -> Array:
    dense, scattered, units = basis.matrix.dense, basis.matrix.sparse, basis.units
    across = scattered.T @ dense
    within = (scattered.T @ scattered).toarray()
    if is_choice and scattered.shape[1]:  # the dense columns are already centred within sets
        rows = np.arange(len(dense))
        means = (
            sparse.csr_array((units.per_row(units.lengths**-0.5), rows, units.starts)) @ scattered
        )
        within = np.round(within - (means.T @ means).toarray(), 9)
    gram = np.empty((len(basis.order),) * 2)
    gram[np.ix_(basis.order, basis.order)] = np.block(
        [[dense.T @ dense, across.T], [across, within]]
    )
    return gram


def _term_of_each_column(design: Design) -> Array:
    return np.searchsorted(design.term_starts, np.arange(design.n_columns), side="right")


def _omitted(
    design: Design, gram: Callable[[], Array], has_constant: bool
) -> tuple[Array, list[str]]:
    is_omitted, is_first = design.first_levels(has_constant)
    if design.n_columns > _MOST_CHECKED:
        return is_omitted, []
    term = _term_of_each_column(design)
    order = np.lexsort((is_first, term))  # a term that must lose a column loses its first level
    aliased = _aliased(gram(), order[~is_omitted[order]])
    is_omitted[aliased] = True
    return is_omitted, design.names[aliased[~is_first[aliased]]].tolist() if len(aliased) else []


def fixed_weights(
    metadata: CRFMetadata, basis: Basis, is_penalised: bool
) -> tuple[Array, tuple[str, ...]]:
    """A mask in the user's order, and a note of any term that adds nothing to the others."""
    structure, is_choice = metadata.structure, metadata.columns.kind == "choices"
    unary = np.zeros((metadata.design.n_columns, structure.width), bool)
    pairs = structure.fixed_pairs(is_penalised)
    useless: list[str] = []
    if not is_penalised:
        is_omitted, useless = _omitted(metadata.design, lambda: _gram(basis, is_choice), is_choice)
        unary[is_omitted] = True
        if not is_choice:
            unary[:, [group.start for group in structure.label_groups()]] = True
        if metadata.transitions is not None and basis.units.covariates is not None:
            steps = np.delete(basis.units.covariates, basis.units.starts[:-1], axis=0)
            is_omitted, more = _omitted(metadata.transitions, lambda: steps.T @ steps, False)
            pairs, useless = pairs | np.repeat(is_omitted, structure.n_entries), useless + more
    why = "constant within every choice set" if is_choice else "constant"
    note = (
        f"The weights of {listing(useless)} cannot be estimated, and are fixed at zero: each is "
        f"{why}, or a combination of earlier terms."
    )
    return np.concatenate([unary.ravel(), pairs]), (note,) if useless else ()


def n_distinct_effects(metadata: CRFMetadata, values: CRFValues) -> int:
    """The non-zero weights, but for two-label responses no more than an unpenalised fit has.

    A lasso is indifferent between one weight and its split into equal and opposite parts: between
    the two labels, among a factor's levels or over a table of pairs.
    """
    structure, design = metadata.structure, metadata.design
    unary, pairs = (part != 0 for part in values.split(metadata))
    term = _term_of_each_column(design)
    most, count = np.bincount(term, ~design.first_levels(False)[0]), 0
    for group in structure.label_groups():
        if group.stop - group.start == 2:
            is_used = unary[:, group].any(axis=1)
            is_used[:1] |= design.terms.has_intercept  # estimated, even if it comes out as zero
            count += np.minimum(np.bincount(term, is_used), most).sum()
        else:
            count += unary[:, group].sum()
    if isinstance(structure, Graphs):
        table = structure.pair_cells()[0]
    else:
        table = np.arange(len(pairs)) // structure.width**2
    used = np.bincount(table, pairs)
    return int(count + np.where(np.bincount(table) == 4, used > 0, used).sum())
