"""Which weights an unpenalised fit estimates, and which it fixes at zero as redundant.

Only a weight whose loss changes no probability is fixed. So the fitted distribution does not depend
on which label or level comes first.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.structures.base import Units
from gmstats.crf.structures.chains import Chains
from gmstats.crf.structures.graphs import Graphs
from gmstats.crf.training.conditioning import Conditioned, dense_features, orthogonalise
from gmstats.formula.design import Design, Features
from gmstats.support.arrays import Array
from gmstats.support.errors import listing

# Fractions are often stored to about seven digits. So a column of them is taken as aliased once it
# keeps less than this share of its spread apart from the earlier columns.
STORED_PRECISION = 1e-6


class Identified(NamedTuple):
    conditioned: Conditioned
    is_omitted: Array  # for each column
    aliased_names: list[str]  # the omitted columns that the user would not expect to lose


def term_of_each_column(design: Design) -> Array:
    """Number the columns by their terms: 0 for the intercept, and the others from 1."""
    return np.searchsorted(design.term_starts, np.arange(design.n_columns), side="right")


def identify(
    design: Design,
    features: Features,
    *,
    sets: Units | None = None,
    is_restricted: Array | None = None,
) -> Identified:
    """Omit the first levels and the aliased columns of a design, and condition the others.

    `is_restricted` marks the columns under bounds or constraints.
    """
    is_omitted, is_first = design.first_levels(has_constant=sets is not None)
    term = term_of_each_column(design)
    order = np.lexsort((is_first, term))  # a term that must lose a column loses its first level
    is_plain_term = [
        len(variables) == 1 and variables[0] not in design.terms.expressions
        for variables in design.terms.terms
    ]
    is_plain = np.append(False, is_plain_term)[term]
    is_dense = np.isin(np.arange(design.n_columns), features.dense_at)

    def least_remainder(position: int, values: Array) -> float:
        if not (is_plain[position] and is_dense[position]):
            return 0.0
        is_whole = not (features.dense[:, features.dense_at == position] % 1).any()
        return 0.0 if is_whole else STORED_PRECISION * float(np.linalg.norm(values - values.mean()))

    conditioned, aliased = orthogonalise(
        features, order[~is_omitted[order]], sets=sets, least_remainder=least_remainder
    )
    is_omitted[aliased] = True
    if is_restricted is None:
        is_restricted = np.zeros(design.n_columns, bool)
    if conditioned.mixing is not None and (len(aliased) or is_restricted.any()):
        # No column may lean on one whose weight is fixed or restricted, so start again.
        kept = order[~is_omitted[order]]
        kept = kept[np.argsort(is_restricted[kept], kind="stable")]
        conditioned = orthogonalise(features, kept, sets=sets, can_absorb=~is_restricted)[0]
    unexpected = aliased[~is_first[aliased]]
    return Identified(
        conditioned, is_omitted, design.names[unexpected].tolist() if len(unexpected) else []
    )


def identify_transitions(
    design: Design, covariates: Array, units: Units, *, is_restricted: Array
) -> Identified:
    """Do as `identify` does, on the rows that are entered from another."""
    steps = covariates.copy()
    steps[units.starts[:-1]] = 0
    identified = identify(design, dense_features(steps), is_restricted=is_restricted)
    if identified.conditioned.mixing is None:
        return identified._replace(conditioned=Conditioned(dense_features(covariates)))
    return identified


def spans(features: Features, others: Array, sets: Units | None = None) -> bool:
    """Tell whether some other columns are all combinations of a design's."""
    n_columns = len(features.dense_at) + len(features.sparse_at)
    added = np.arange(n_columns, n_columns + others.shape[1])
    joined = features._replace(
        dense=np.hstack([features.dense, others]), dense_at=np.append(features.dense_at, added)
    )

    def least_remainder(position: int, values: Array) -> float:
        is_added = position >= n_columns
        return STORED_PRECISION * float(np.linalg.norm(values - values.mean())) if is_added else 0.0

    order = np.arange(n_columns + len(added))
    aliased = orthogonalise(joined, order, sets=sets, least_remainder=least_remainder)[1]
    return bool(np.isin(added, aliased).all())


def aliased_note(names: list[str], is_choice: bool) -> tuple[str, ...]:
    if not names:
        return ()
    constant = "constant within every choice set" if is_choice else "constant"
    return (
        f"The weights of {listing(names)} cannot be estimated, and are fixed at zero: each is "
        f"{constant}, or a combination of earlier terms.",
    )


def forbidden_weights(metadata: CRFMetadata) -> Array:
    """Mark the weights of forbidden transitions, which no fit estimates."""
    structure = metadata.structure
    is_forbidden = np.zeros(metadata.n_weights, bool)
    if isinstance(structure, Chains):
        _, pairs = metadata.split(is_forbidden)
        pairs[:] = np.resize(structure.is_blocked, structure.n_pairs)
    return is_forbidden


def reference_weights(metadata: CRFMetadata) -> Array:
    """Mark the weights that the others are measured from, in rows and chains and among the terms.

    Those are each response's first label for every term, and the first transition that is allowed.
    """
    structure = metadata.structure
    is_reference = np.zeros(metadata.n_weights, bool)
    unary, pairs = metadata.split(is_reference)
    if metadata.columns.kind != "choices":
        unary[:, [group.start for group in structure.label_groups()]] = True
    if isinstance(structure, Chains):
        pairs[np.argmin(structure.is_blocked) :: structure.width**2] = True
    return is_reference


def without_references(metadata: CRFMetadata, is_fixed: Array) -> Array:
    """Keep only the forbidden transitions and the wholly omitted columns of a mask of weights."""
    width = metadata.structure.width
    is_still_fixed = forbidden_weights(metadata)
    parts = zip(metadata.split(is_still_fixed), metadata.split(is_fixed), [width, width**2])
    for result, given, weights_of_a_column in parts:
        is_omitted = given.reshape(-1, weights_of_a_column).all(axis=1)
        result.reshape(-1, weights_of_a_column)[is_omitted] = True
    return is_still_fixed


def relative_to_references(metadata: CRFMetadata, weights: Array) -> Array:
    """Return weights of the same distribution in which the `reference_weights` are zero."""
    structure = metadata.structure
    moved = weights.copy()
    unary, pairs = metadata.split(moved)
    if metadata.columns.kind != "choices":
        for group in structure.label_groups():
            unary[:, group] -= unary[:, [group.start]]
    if isinstance(structure, Chains):
        tables = pairs.reshape(-1, structure.width**2)
        tables -= tables[:, [np.argmin(structure.is_blocked)]]
        tables[:, structure.is_blocked.ravel()] = 0
    return moved


def redundant_interactions(structure: Graphs, has_constant: bool) -> Array:
    """Mark the weights of a graph's tables that the intercepts or an earlier table absorb.

    A weight stands for the interaction of those of its responses that are off their first label.
    The first table that holds them all keeps it, so a factor keeps the pairs that no edge ties. The
    intercepts keep the main effects, if the design has a constant.
    """
    is_redundant = np.zeros(structure.n_pairs, bool)
    earlier: defaultdict[int, list[set[int]]] = defaultdict(list)  # the tables of each response
    for table in structure.tables():
        is_involved = table.labels > 0
        is_absorbed = is_involved.sum(axis=1) <= (1 if has_constant else 0)
        others = (other for response in table.responses for other in earlier[response])
        for shared in {tuple(other.intersection(table.responses)) for other in others}:
            is_absorbed |= ~is_involved[:, np.isin(table.responses, shared, invert=True)].any(
                axis=1
            )
        is_redundant[table.cells] = is_absorbed
        for response in table.responses:
            earlier[response].append(set(table.responses))
    return is_redundant
