"""The model that was asked for, and how it learns its metadata from rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.columns import Columns, Kind
from gmstats.crf.metadata import CRFMetadata, Predictors
from gmstats.crf.structures.graphs import chow_liu
from gmstats.formula.design import Design, Features, required_columns
from gmstats.formula.parsing import Terms
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

_BYTES_FOR_A_WEIGHT = 250.0  # the solver's history and its work vectors
_BYTES_FOR_A_SCORE = 40.0  # the scores, residuals and variances of each row and state


@dataclass(frozen=True, kw_only=True)
class Specification:
    """Every fold and resample learns its design afresh from this."""

    formula: str
    columns: Columns
    labels: list[pd.Index]
    orderings: list[bool | None]
    terms: Terms
    term_columns: list[str]  # those that the terms read
    transitions: Terms | None
    pairs: Array | None  # None asks for a Chow-Liu tree
    factors: tuple[tuple[int, ...], ...]
    offsets: list[tuple[int, str]]
    latent: int
    l1_ratio: float
    context: Mapping[str, Any]

    def learn(self, cases: Cases, *, is_refit: bool) -> tuple[CRFMetadata, Predictors]:
        """Return the metadata of a fit to these cases, and their predictors under it."""
        design, features = self._learn_design(self.terms, self.term_columns, cases, is_refit)
        notes = [*cases.rows.notes, *design.notes()]
        transitions = steps = None
        if self.transitions is not None:
            read = required_columns(self.transitions, self.columns.predictors)
            transitions, steps = self._learn_design(self.transitions, read, cases, is_refit)
            notes += transitions.notes()
        pairs = self.pairs
        if pairs is None:
            n_labels = np.array([len(levels) for levels in self.labels])
            pairs = chow_liu(cases.labels, n_labels, cases.rows.counts)
        metadata = CRFMetadata(
            formula=self.formula,
            columns=self.columns,
            labels=self.labels,
            orderings=self.orderings,
            design=design,
            transitions=transitions,
            pairs=pairs,
            factors=self.factors,
            offsets=self.offsets,
            latent=self.latent,
            l1_ratio=self.l1_ratio,
        )
        if not is_refit:
            notes += metadata.missing_code_note(cases.table)
        metadata = replace(metadata, notes=tuple(dict.fromkeys(notes)))
        _require_within_limits(metadata, len(cases.table))
        return metadata, metadata.assemble_predictors(cases, features, steps)

    def _learn_design(
        self, terms: Terms, read: list[str], cases: Cases, is_refit: bool
    ) -> tuple[Design, Features]:
        return Design.learn(
            terms,
            read,
            self.context,
            cases.table,
            cases.starts if self.columns.kind == "chains" else None,
            counts=cases.row_counts,
            unit_starts=cases.starts if self.columns.unit else None,
            is_refit=is_refit,
        )


def _require_within_limits(metadata: CRFMetadata, n_rows: int) -> None:
    n_weights = metadata.n_weights
    if not n_weights:
        raise InputError(f"The formula {metadata.formula!r} leaves no weights to estimate.")
    remedy = "Use fewer labels, or factors with fewer levels."
    limits.require_at_most(n_weights, limits.WEIGHTS, "weights", remedy)
    size = _BYTES_FOR_A_WEIGHT * n_weights + _BYTES_FOR_A_SCORE * n_rows * metadata.structure.width
    limits.require_memory(size, f"A fit of {n_weights:,} weights", remedy)


def require_latent_support(kind: Kind) -> None:
    if kind not in ("rows", "chains"):
        raise InputError("Hidden states apply to independent rows and to sequences only.")
