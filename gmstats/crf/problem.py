"""Conditional random fields behind the problem interface."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gmstats.core.problem import Control, Problem
from gmstats.crf.intake.cases import Cases, Columns
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.model import CRFModel
from gmstats.crf.prediction import Scorer
from gmstats.crf.structures.graphs import chow_liu
from gmstats.crf.training.trainer import Options, Trainer
from gmstats.formula.design import Design, Features, required_columns
from gmstats.formula.parsing import Terms
from gmstats.inputs import frames
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError


@dataclass(frozen=True)
class Specification:
    """The model that was asked for, before any design is learned from rows."""

    formula: str
    columns: Columns
    labels: list[pd.Index]
    orderings: list[bool | None]
    terms: Terms
    transitions: Terms | None
    pairs: Array | None  # None asks for a Chow-Liu tree
    offsets: list[tuple[int, str]]
    latent: int
    l1_ratio: float
    context: Mapping[str, Any]

    def learn(self, cases: Cases) -> tuple[CRFMetadata, Features]:
        starts = cases.starts if self.columns.kind == "chains" else None
        known = set(self.columns.predictors)

        def design_of(terms: Terms) -> tuple[Design, Features]:
            return Design.learn(
                terms, required_columns(terms, known), self.context, cases.table, starts
            )

        design, features = design_of(self.terms)
        transitions = None if self.transitions is None else design_of(self.transitions)[0]
        pairs = self.pairs
        if pairs is None:
            pairs = chow_liu(
                cases.labels, np.array([len(own) for own in self.labels]), cases.rows.counts
            )
        notes = (*cases.rows.notes, *design.notes(), *(transitions.notes() if transitions else ()))
        described = self.formula, self.columns, self.labels, self.orderings, design, transitions
        metadata = CRFMetadata(*described, pairs, self.offsets, self.latent, self.l1_ratio, notes)
        remedy = "Use fewer labels, or factors with fewer levels."
        limits.require_at_most(metadata.n_weights, limits.WEIGHTS, "weights", remedy)
        size = 250.0 * metadata.n_weights + 40.0 * len(cases.table) * metadata.structure.width
        limits.require_memory(size, f"A fit of {metadata.n_weights:,} weights", remedy)
        if not metadata.n_weights:
            raise InputError(f"The formula {self.formula!r} leaves no weights to estimate.")
        return metadata, features


@dataclass(frozen=True)
class CRFProblem(Problem):
    """It keeps only the rows; the design and its buffers live as long as one solve."""

    specification: Specification
    cases: Cases
    options: Options
    control: Control

    @property
    def rows(self) -> frames.Rows:
        return self.cases.rows

    @property
    def is_small(self) -> bool:
        n_states = self.specification.latent * sum(map(len, self.specification.labels))
        return len(self.cases.table) * n_states * (10 + len(self.cases.table.names) / 4) < 500_000

    def _trainer(self) -> Trainer:
        return Trainer(
            *self.specification.learn(self.cases), self.cases, self.options, self.control
        )

    def lambda_range(self) -> tuple[float, float]:
        return self._trainer().lambda_range()

    def solve(self, lambdas: Array, start: Any = None) -> Iterator[CRFModel]:
        trainer = self._trainer()
        weights = trainer.starting_weights() if start is None else start.weights
        for lambda_ in lambdas.tolist():
            values, fit, notes = trainer.train(lambda_, weights)
            weights = values.weights
            yield CRFModel._assemble(trainer.metadata, values, fit, self, notes)

    def take(self, counts: Array) -> "CRFProblem":
        if not counts.any():
            raise InputError("No rows are left to fit.")
        return replace(
            self, cases=self.cases.take(counts), options=self.options._replace(is_refit=True)
        )

    def score(self, models: Sequence[CRFModel], counts: Array) -> Array:
        """A label that the models never met would cost whatever `tol` allows, so it is hidden."""
        held_out, training = self.cases.take(counts), models[0]._problem
        assert isinstance(training, CRFProblem)
        for codes, absent in zip(held_out.labels.T, training._absent_codes()):
            codes[np.isin(codes, absent)] = -1
        scorer = Scorer(models[0]._metadata, held_out, False, self.control.n_jobs)
        return np.array(
            [scorer.log_likelihoods(model._values) @ held_out.rows.counts for model in models]
        )

    def _absent_codes(self) -> list[Array]:
        responses = zip(self.specification.labels, self.cases.labels.T)
        return [np.setdiff1d(np.arange(len(labels)), codes) for labels, codes in responses]

    def absent_labels(self) -> list[Any]:
        responses = zip(self.specification.labels, self._absent_codes())
        return [label for labels, absent in responses for label in labels[absent].tolist()]

    def vary(self, name: str, value: Any) -> Problem:
        if name != "latent":
            return super().vary(name, value)
        if value == self.specification.latent:
            return self
        require_latent_support(self.specification.columns.kind)
        return replace(self, specification=replace(self.specification, latent=value))

    def for_folds(self, n_folds: int) -> Problem:
        if (
            self.specification.columns.kind != "chains"
            or np.ceil(self.rows.counts).sum() >= n_folds
        ):
            return self
        return replace(self, cases=self.cases.cut(n_folds))


def require_latent_support(kind: str) -> None:
    if kind not in ("rows", "chains"):
        raise InputError("Hidden states apply to independent rows and to sequences only.")
