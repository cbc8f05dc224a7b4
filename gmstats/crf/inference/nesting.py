"""The conditions of a likelihood-ratio test: the same rows, and one model inside the other."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gmstats.crf.inference import fingerprints
from gmstats.crf.inference.covariance import training_problem
from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata, Predictors
from gmstats.crf.structures.base import Units
from gmstats.crf.training.conditioning import MOST_COMPARED, dense_features
from gmstats.crf.training.identification import spans
from gmstats.formula.design import Design, Features
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

if TYPE_CHECKING:
    from gmstats.crf.model import CRFModel

_SOLVER_ERROR = 1e-6  # in the log-likelihood, as a share of it


def _require_same_rows(first: CRFModel, second: CRFModel, names: str) -> None:
    prints = [first._values.fingerprints, second._values.fingerprints]
    if prints[0] is None or prints[1] is None:
        raise InputError(
            "anova must check that its fits saw the same rows, and a model saved by an older "
            "version of gmstats has no record of them. Fit it again."
        )
    columns = first._metadata.columns
    other_columns = second._metadata.columns
    if columns.responses != other_columns.responses:
        raise InputError(f"{names} have different responses, so their likelihoods do not compare.")
    kinds = {columns.kind, other_columns.kind}
    shared = dict(prints[0])
    if kinds == {"rows", "chains"}:  # independent rows are a chain without transitions
        del shared[fingerprints.UNITS]
    key = fingerprints.first_difference(shared, prints[1])
    if key is None and (len(kinds) == 1 or kinds == {"rows", "chains"}):
        return
    if key == fingerprints.LABELS and first.n_obs != second.n_obs:
        sizes = [f"{round(model.n_obs or 0, 1):,}" for model in (first, second)]
        how = f"{sizes[0]} {first._metadata.unit} against {sizes[1]}"
    elif key == fingerprints.LABELS:
        how = "their labels differ"
    elif key in (fingerprints.UNITS, None):
        how = "they are grouped or ordered differently"
    else:
        how = f"they differ in {quote(str(key).partition(' ')[2])}"
    raise InputError(
        f"{names} were fitted to different rows ({how}), so their likelihoods do not compare. If "
        "a missing cell dropped rows from one, fit both to the rows that are complete; and "
        "give both the same weights."
    )


def _has_terms_of(larger: Design | None, smaller: Design | None) -> bool:
    """A design of None stands for an intercept alone."""

    def terms(design: Design | None) -> set[frozenset[str]]:
        if design is None:
            return {frozenset()}
        intercept = [()] if design.terms.has_intercept else []
        return set(map(frozenset, [*intercept, *design.terms.terms]))

    return terms(smaller) <= terms(larger)


def _offsets(metadata: CRFMetadata) -> tuple[set[tuple[int, str]], set[str]]:
    return set(metadata.offsets), set(metadata.design.terms.offsets)


def _is_nested_by_name(smaller: CRFMetadata, larger: CRFMetadata) -> bool:
    has_transitions = smaller.columns.kind != "chains" or _has_terms_of(
        larger.transitions, smaller.transitions
    )
    has_terms = _has_terms_of(larger.design, smaller.design)
    return has_terms and has_transitions and _offsets(smaller) == _offsets(larger)


def _predictors_on_shared_rows(
    smaller: CRFModel, larger: CRFModel
) -> tuple[Predictors, Predictors, Cases] | None:
    """Return both models' predictors on the larger's cases, if the data are there to do so."""
    if smaller._problem is None or larger._problem is None:
        return None
    cases = training_problem(larger, "anova").cases
    smaller_cases = training_problem(smaller, "anova").cases
    if set(smaller_cases.table.names) <= set(cases.table.names):
        smaller_cases = cases
    elif not np.array_equal(cases.positions, smaller_cases.positions):
        return None
    inner = smaller._metadata.predictors(smaller_cases, strict=False)
    return inner, larger._metadata.predictors(cases, strict=False), cases


def _spans_scores(outer: Features, columns: Array, sets: Units | None) -> bool | None:
    if len(outer.dense_at) + len(outer.sparse_at) + columns.shape[1] > MOST_COMPARED:
        return None
    return spans(outer, columns, sets)


def _is_nested_by_span(smaller: CRFModel, larger: CRFModel) -> bool | None:
    """Tell whether the larger model can give the smaller's scores; None if that cannot be told."""
    found = _predictors_on_shared_rows(smaller, larger)
    if found is None:
        return None
    inner, outer, cases = found
    kind = smaller._metadata.columns.kind
    if kind == "chains":
        ones = np.ones((len(cases.table), 1))
        inner_steps = ones if inner.covariates is None else inner.covariates
        outer_steps = ones if outer.covariates is None else outer.covariates
        if not spans(dense_features(outer_steps), inner_steps):
            return False
    # The smaller model's fitted scores stand for its columns, which equalities may tie.
    features = inner.features
    unary = smaller._metadata.split(smaller._values.weights)[0]
    scores = features.dense @ unary[features.dense_at] + features.sparse @ unary[features.sparse_at]
    for sign, offsets in [(1, inner.offsets), (-1, outer.offsets)]:
        if offsets is not None:
            scores += sign * offsets
    if kind in ("rows", "chains"):
        scores = scores[:, 1:] - scores[:, :1]
    sets = Units(cases.starts, cases.rows.counts) if kind == "choices" else None
    return _spans_scores(outer.features, scores, sets)


def _has_pairs_of(larger: CRFMetadata, smaller: CRFMetadata) -> bool:
    if smaller.columns.kind == "graphs":
        ties = [set(tie) for tie in (*larger.pairs, *larger.factors)]
        return all(
            any(tie.issuperset(wanted) for tie in ties)
            for wanted in (*smaller.pairs, *smaller.factors)
        )
    if smaller.columns.kind == "chains" and larger.columns.kind != "chains":
        return False

    def forbidden(metadata: CRFMetadata) -> set[tuple[object, ...]]:
        return {tuple(metadata.labels[0][pair]) for pair in metadata.pairs}

    return forbidden(smaller) == forbidden(larger)


def _has_inequalities(model: CRFModel) -> bool:
    if model._problem is None:
        return False
    options = training_problem(model, "anova").options
    ends = [*(options.bounds or {}).values(), *(form[1:] for form in options.constraints or [])]
    return any(low != high or low is None for low, high in ends)


def check(first: CRFModel, second: CRFModel, names: str) -> list[str]:
    """Refuse two fits that no likelihood-ratio test can compare, and return any doubts."""
    if first.latent > 1 or second.latent > 1:
        raise InputError(
            "With hidden states the likelihood ratio has no chi-squared distribution. Compare such "
            "fits on held-out rows, with log_likelihood()."
        )
    if not (first.converged and second.converged):
        raise InputError(f"{names} cannot be compared, as one did not converge. Raise max_iter.")
    _require_same_rows(first, second, names)
    smaller, larger = sorted([first, second], key=lambda model: model._n_parameters)
    is_nested: bool | None = _is_nested_by_name(smaller._metadata, larger._metadata)
    if not is_nested:
        is_nested = _is_nested_by_span(smaller, larger)
    gain = larger._fit.log_likelihood - smaller._fit.log_likelihood
    is_worse = gain < -_SOLVER_ERROR * abs(smaller._fit.log_likelihood)
    if is_nested is False or is_worse or not _has_pairs_of(larger._metadata, smaller._metadata):
        raise InputError(
            f"{names} are not nested: neither is a special case of the other. Compare them by "
            "their aic or bic."
        )
    notes = []
    if is_nested is None:
        notes.append(
            f"{names} have different terms, and it could not be checked that one is a special "
            "case of the other. The test holds only if it is."
        )
    if _has_inequalities(first) or _has_inequalities(second):
        notes.append(
            f"{names} have bounds or inequalities, under which the chi-squared distribution is "
            "only a guide."
        )
    if any(model._values.covariance_root is None for model in (first, second)):
        notes.append(
            f"{names} include one without standard errors (its summary says why), so the "
            "chi-squared distribution may not hold."
        )
    return notes
