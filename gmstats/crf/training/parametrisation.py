"""The weights that a fit solves for: their basis, and which of them are fixed."""

from dataclasses import dataclass, field

import numpy as np

from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata, Predictors
from gmstats.crf.structures.base import Units
from gmstats.crf.structures.chains import Chains
from gmstats.crf.structures.graphs import Graphs
from gmstats.crf.training import end_effects, identification
from gmstats.crf.training.basis import MOST_DENSE_ENTRIES, Basis, dense_if_small
from gmstats.crf.training.conditioning import Conditioned, dense_features, rotate
from gmstats.support.arrays import Array

_FAR_ORIGIN = 100  # a mean of this many standard deviations marks a year or a timestamp
_ROWS_SEEN = 200  # enough to tell that, and quick beside an iteration
_MOST_ROTATED = 500  # columns; the rotation costs as much as one iteration for each


@dataclass(frozen=True)
class Parametrisation:
    """The masks are in the user's order."""

    basis: Basis
    is_fixed: Array
    # Linear forms of a chain's transitions, on the solver's scale, that must be zero.
    held_end_effects: Array = field(default_factory=lambda: np.zeros((0, 0)))
    n_end_effects_held: int = 0  # by those forms, or by fixing a weight
    notes: tuple[str, ...] = ()


def has_far_origin(cases: Cases) -> bool:
    """Tell whether some numeric column lies far from zero, as a year does."""
    numbers = cases.table.numbers[:: 1 + len(cases.table) // _ROWS_SEEN]
    spread = (numbers - numbers[0]).std(axis=0)  # so that of a constant is exactly zero
    return bool(((np.abs(numbers.mean(axis=0)) > _FAR_ORIGIN * spread) & (spread > 0)).any())


def for_penalty(
    metadata: CRFMetadata,
    predictors: Predictors,
    cases: Cases,
    *,
    has_free_intercept: bool,
    may_rotate: bool,
) -> Parametrisation:
    """Give every label and level a weight. Only a plain ridge `may_rotate` its columns."""
    is_choice = metadata.columns.kind == "choices"
    units = Units(cases.starts, cases.rows.counts)
    design = Conditioned(dense_if_small(predictors.features))
    covariates = predictors.covariates
    transitions = None if covariates is None else Conditioned(dense_features(covariates))
    n_rows = len(cases.table)
    n_columns = metadata.design.n_columns
    is_small = n_columns <= min(_MOST_ROTATED, n_rows) and n_rows * n_columns <= MOST_DENSE_ENTRIES
    if may_rotate and is_small and has_far_origin(cases):
        if n_columns > 1:
            design = rotate(
                design.features.toarray(),
                has_free_intercept=has_free_intercept,
                sets=units if is_choice else None,
            )
        if covariates is not None:
            transitions = rotate(covariates, has_free_intercept=False)
    basis = Basis(
        design,
        transitions,
        metadata.structure,
        units,
        has_free_intercept=has_free_intercept,
        is_choice=is_choice,
    )
    return Parametrisation(basis, identification.forbidden_weights(metadata))


def without_penalty(
    metadata: CRFMetadata,
    predictors: Predictors,
    cases: Cases,
    *,
    has_free_intercept: bool,
    is_restricted: Array,
    is_projected: bool,
) -> Parametrisation:
    """Fix what is redundant. `is_restricted` marks the weights under bounds or constraints.

    Those keep their own columns in the basis, as all weights do if they are to be projected.
    """
    structure = metadata.structure
    in_terms, in_pairs = metadata.split(is_restricted)
    is_column_restricted = np.count_nonzero(in_terms, axis=1) > 0
    is_choice = metadata.columns.kind == "choices"
    units = Units(cases.starts, cases.rows.counts)
    features = dense_if_small(predictors.features)
    is_fixed = identification.forbidden_weights(metadata)
    is_fixed |= identification.reference_weights(metadata)
    is_unary_fixed, is_pair_fixed = metadata.split(is_fixed)
    if isinstance(structure, Graphs):
        ones = np.ones((len(cases.table), 1))
        has_constant = metadata.design.terms.has_intercept or identification.spans(features, ones)
        is_pair_fixed |= identification.redundant_interactions(structure, has_constant)

    design = identification.identify(
        metadata.design,
        features,
        sets=units if is_choice else None,
        is_restricted=is_column_restricted | is_projected,
    )
    is_unary_fixed[design.is_omitted] = True
    aliased_names = design.aliased_names
    transitions = None
    is_term_omitted = np.array([len(cases.table) == len(units.counts)])  # no row follows another
    if metadata.transitions is not None and predictors.covariates is not None:
        in_tables = in_pairs.reshape(-1, structure.width**2)
        steps = identification.identify_transitions(
            metadata.transitions,
            predictors.covariates,
            units,
            is_restricted=(np.count_nonzero(in_tables, axis=1) > 0) | is_projected,
        )
        transitions = steps.conditioned
        is_term_omitted = steps.is_omitted
        aliased_names = aliased_names + steps.aliased_names
    basis = Basis(
        design.conditioned,
        transitions,
        structure,
        units,
        has_free_intercept=has_free_intercept,
        is_choice=is_choice,
    )
    notes = identification.aliased_note(aliased_names, is_choice)
    if isinstance(structure, Chains):
        is_pair_fixed |= np.repeat(is_term_omitted, structure.width**2)
    if not isinstance(structure, Chains) or metadata.latent > 1:
        return Parametrisation(basis, is_fixed, notes=notes)
    # A restricted weight cannot make up for a move of the transitions.
    is_column_kept = (~design.is_omitted & ~is_column_restricted)[basis.order]
    ends = end_effects.examine(
        structure, basis, cases.labels[:, 0], is_column_kept, ~is_term_omitted
    )
    is_pair_fixed |= ends.is_redundant
    is_forced, forms = end_effects.simplify(ends.held, is_pair_fixed)
    is_pair_fixed |= is_forced
    return Parametrisation(basis, is_fixed, forms, len(ends.held), notes)
