"""The number of parameters that information criteria and likelihood-ratio tests count."""

import numpy as np

from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.restrictions import Restrictions
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.structures.graphs import Graphs
from gmstats.crf.training.identification import redundant_interactions, term_of_each_column
from gmstats.crf.values import CRFValues
from gmstats.support.arrays import Array

_BINARY_TABLE = 4  # the pair weights between two labels and two labels
_DEPENDENT = 1e-10  # a smaller singular value of equations of unit length is rounding error


def n_distinct_effects(metadata: CRFMetadata, values: CRFValues) -> int:
    """Count the non-zero weights, but for two labels no more than an unpenalised fit has.

    A lasso is indifferent between one weight and its split into equal and opposite parts: between
    the two labels, among a factor's levels or over a table of pairs.
    """
    structure = metadata.structure
    design = metadata.design
    unary, pairs = metadata.split(values.weights != 0)
    term = term_of_each_column(design)
    most_in_term = np.bincount(term, ~design.first_levels(False)[0])
    count = 0
    for group in structure.label_groups():
        if group.stop - group.start == 2:
            is_used = np.count_nonzero(unary[:, group], axis=1) > 0
            is_used[:1] |= design.terms.has_intercept  # estimated, even if it comes out as zero
            count += np.minimum(np.bincount(term, is_used), most_in_term).sum()
        else:
            count += unary[:, group].sum()
    if isinstance(structure, Graphs):
        is_identified = ~redundant_interactions(structure, has_constant=True)
        for table in structure.tables():
            n_used = pairs[table.cells].sum()
            is_binary = table.labels.max() == 1
            count += min(n_used, is_identified[table.cells].sum()) if is_binary else n_used
    elif structure.width == 2:
        count += np.minimum(pairs.reshape(-1, _BINARY_TABLE).sum(axis=1), _BINARY_TABLE - 1).sum()
    else:
        count += pairs.sum()
    return int(count)


def n_equalities_in(objective: Objective) -> int:
    """Count the independent equalities among the free weights of an unpenalised fit."""
    is_pinned = np.zeros(len(objective.scale), bool)
    if objective.box is not None:
        is_pinned = objective.box.low == objective.box.high
    linear = objective.linear
    if linear is None:
        return int(is_pinned.sum())
    equations = linear.matrix[linear.low == linear.high][:, ~is_pinned[linear.columns]]
    rank = np.linalg.matrix_rank(equations, tol=_DEPENDENT) if equations.size else 0
    return int(is_pinned.sum() + rank)


def n_equalities(restrictions: Restrictions, is_counted: Array, parameter: Array) -> int:
    """Count the independent equalities among the counted weights, from bounds and constraints.

    `parameter` numbers the weights, where several of them count as one.
    """
    is_pinned = np.zeros(len(is_counted), bool)
    for bound in restrictions.bounds:
        is_pinned[bound.positions] |= bound.low == bound.high
    pinned = np.unique(parameter[is_pinned & is_counted])
    forms = [form for form in restrictions.forms if form.low == form.high]
    if not forms:
        return len(pinned)
    is_open = is_counted & ~np.isin(parameter, pinned)
    columns = np.unique(np.concatenate([parameter[form.positions] for form in forms]))
    matrix = np.zeros((len(forms), len(columns)))
    for row, form in zip(matrix, forms):
        places = np.searchsorted(columns, parameter[form.positions])
        np.add.at(row, places, form.coefficients * is_open[form.positions])
    return len(pinned) + int(np.linalg.matrix_rank(matrix))


def n_tied_in_lasso(
    metadata: CRFMetadata, weights: Array, restrictions: Restrictions, cases: Cases
) -> int:
    """Return how many of the `n_distinct_effects` an unpenalised fit would not count."""
    structure = metadata.structure
    n_tied = 0
    if restrictions.bounds or restrictions.forms:
        parameter = np.arange(len(weights))
        for group in structure.label_groups():
            if group.stop - group.start == 2:
                metadata.split(parameter)[0][:, group.stop - 1] -= 1
        n_tied += n_equalities(restrictions, weights != 0, parameter)
    if metadata.columns.kind == "chains" and structure.width == 2:
        labels = cases.labels[:, 0]
        ends = [labels[cases.starts[:-1]], labels[cases.starts[1:] - 1]]
        n_end_effects = sum(bool(np.isin([0, 1], end).all()) for end in ends)
        tables = metadata.split(weights)[1].reshape(-1, _BINARY_TABLE)
        n_used = np.minimum(np.count_nonzero(tables, axis=1), _BINARY_TABLE - 1)
        n_tied += int(np.maximum(n_used - 1 - n_end_effects, 0).sum())
    return n_tied
