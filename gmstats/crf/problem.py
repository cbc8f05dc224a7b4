"""Conditional random fields behind the interface that paths, selection and resampling use."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from gmstats.core.problem import Control, Problem
from gmstats.crf.intake.cases import Cases
from gmstats.crf.model import CRFModel
from gmstats.crf.prediction import Scorer
from gmstats.crf.specification import Specification, require_latent_support
from gmstats.crf.training.options import TrainingOptions
from gmstats.crf.training.starts import matched_weights
from gmstats.crf.training.trainer import Trainer
from gmstats.crf.values import CRFValues
from gmstats.inputs.rows import Rows
from gmstats.resampling import draws
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing

# A rough count of the arithmetic in one pass: for each row and state, and for each column besides.
_WORK_FOR_A_SCORE = 10
_WORK_FOR_A_COLUMN = 0.25
_SMALL_WORK = 500_000  # under this, a fit spends longer in Python than in its kernels


@dataclass(frozen=True)
class CRFProblem(Problem):
    """It keeps only the rows; the design and its buffers last as long as one solve."""

    specification: Specification
    cases: Cases
    options: TrainingOptions
    control: Control
    frame: pd.DataFrame | None = None  # of an unpenalised fit, in which `cluster=` finds a column
    whole: "CRFProblem | None" = None  # of a part of the rows, if `project=` must suit them both

    @property
    def rows(self) -> Rows:
        return self.cases.rows

    @property
    def is_small(self) -> bool:
        table = self.cases.table
        n_states = self.specification.latent * sum(map(len, self.specification.labels))
        work_for_a_score = _WORK_FOR_A_SCORE + _WORK_FOR_A_COLUMN * len(table.names)
        return len(table) * n_states * work_for_a_score < _SMALL_WORK

    def _trainer(self, *, is_penalised: bool = True, may_rotate: bool = True) -> Trainer:
        metadata, predictors = self.specification.learn(self.cases, is_refit=self.options.is_refit)
        return Trainer(
            metadata,
            predictors,
            self.cases,
            self.options,
            self.control,
            is_penalised=is_penalised,
            may_rotate=may_rotate,
        )

    def lambda_range(self) -> tuple[float, float]:
        trainer = self._trainer(may_rotate=False)
        if trainer.is_as_if_rotated:  # A solve always follows, and takes this design over.
            self.__dict__["_spare_trainer"] = trainer
        return trainer.lambda_range()

    def solve(self, lambdas: Array, start: CRFValues | None = None) -> Iterator[CRFModel]:
        weights = None if start is None else start.weights
        metadata = None
        spare = self.__dict__.pop("_spare_trainer", None)
        for is_penalised, run in groupby(lambdas.tolist(), key=lambda lambda_: lambda_ > 0):
            trainer = spare if spare and is_penalised else self._trainer(is_penalised=is_penalised)
            spare = None
            if self.options.project is not None and (self.whole or metadata):
                first = (self.whole or self)._trainer(is_penalised=bool(lambdas[0] > 0))
                _require_same_weights(trainer, first)
            metadata = metadata or trainer.metadata
            if weights is None and self.options.start is not None:
                weights = matched_weights(self.options.start, metadata)
            for lambda_ in run:
                trained = trainer.train(lambda_, weights)
                weights = trained.values.weights
                yield CRFModel._assemble(metadata, trained.values, trained.fit, self, trained.notes)

    def take(self, counts: Array) -> "CRFProblem":
        if not counts.any():
            raise InputError("No rows are left to fit.")
        options = replace(self.options, is_refit=True)
        whole = None if options.project is None else self.whole or self
        return replace(
            self, cases=self.cases.take(counts), options=options, frame=None, whole=whole
        )

    def score(self, models: Sequence[CRFModel], counts: Array) -> Array:
        held_out = self.cases.take(counts)
        training = models[0]._problem
        assert isinstance(training, CRFProblem)
        # A label that the models never met would cost whatever `tol` allows, so it is hidden.
        for codes, absent in zip(held_out.labels.T, training._absent_codes()):
            codes[np.isin(codes, absent)] = -1
        scorer = Scorer(models[0]._metadata, held_out, strict=False, n_jobs=self.control.n_jobs)
        return np.array(
            [scorer.log_likelihoods(model._values) @ held_out.rows.counts for model in models]
        )

    def _absent_codes(self) -> list[Array]:
        responses = zip(self.specification.labels, self.cases.labels.T)
        return [np.setdiff1d(np.arange(len(labels)), codes) for labels, codes in responses]

    def absent_labels(self) -> list[Any]:
        responses = zip(self.specification.labels, self._absent_codes())
        return [label for labels, absent in responses for label in labels[absent].tolist()]

    def strata(self) -> Array | None:
        return self.cases.labels[:, 0] if self.specification.columns.kind == "rows" else None

    def vary(self, name: str, value: Any) -> Problem:
        if name != "latent":
            return super().vary(name, value)
        if value == self.specification.latent:
            return self
        require_latent_support(self.specification.columns.kind)
        return replace(self, specification=replace(self.specification, latent=value))

    def for_folds(self, n_folds: int) -> Problem:
        is_chain = self.specification.columns.kind == "chains"
        if not is_chain or draws.n_pieces(self.rows.counts) >= n_folds:
            return self
        return replace(self, cases=self.cases.cut(n_folds))


def _require_same_weights(trainer: Trainer, first: Trainer) -> None:
    """The user's projection knows the weights only by their positions."""
    names = trainer.free_weight_names()
    first_names = first.free_weight_names()
    if names != first_names:
        raise InputError(
            "project= needs the same weights in every fit, but some lack "
            f"{listing(sorted(set(names) ^ set(first_names)), 3)}. Lambda 0 fixes the first label "
            "and levels, so fit it apart from a path. For folds, merge the rare levels and name "
            "the graph's edges."
        )
