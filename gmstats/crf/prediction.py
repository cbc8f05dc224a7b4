"""A model's probabilities and best labels on new rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.objective.likelihood import split_rows
from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.structures.base import Structure, Units
from gmstats.crf.values import CRFValues
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import InputError
from gmstats.support.parallel import Team, serial_blas

_NO_LABELLING = IMPOSSIBLE / 1e10  # a log score under this holds an impossible cell
_LARGEST_SCORE = 1e60  # far enough from that for sums of scores never to reach it

Answer = TypeVar("Answer")


class Piece(NamedTuple):
    """The scores of a run of whole units. A structure's methods may overwrite them."""

    rows: slice
    units: Units
    scores: Array
    clamped: Array  # the scores with the known labels imposed; the same array if none is known
    pairs: Array

    @classmethod
    def of_one_unit(cls, scores: Array, pairs: Array) -> Self:
        units = Units(np.array([0, len(scores)]), np.ones(1))
        return cls(slice(0, len(scores)), units, scores, scores, pairs)


class Ranked(NamedTuple):
    labels: Array  # by rank, row and response; -1 past the last labelling
    probabilities: Array  # of each row's whole labelling, by rank and row


class Scorer:
    """The design of some cases, ready for the weights of any model with this metadata.

    The cases' labels, where known, are evidence. `strict` refuses levels unseen in training.
    """

    def __init__(
        self, metadata: CRFMetadata, cases: Cases, *, strict: bool, n_jobs: int | None = None
    ) -> None:
        self._metadata = metadata
        self._labels = cases.labels
        self._team = Team(n_jobs)
        predictors = metadata.predictors(cases, strict=strict)
        self.notes = predictors.notes
        self._offsets = predictors.offsets
        self._units = Units(cases.starts, np.ones(len(cases.starts) - 1), predictors.covariates)
        features = predictors.features
        entries = features.sparse
        sparse_at = features.sparse_at
        if entries.nnz < len(sparse_at):  # a sentence reads a few rows of a vocabulary's weights
            sparse_at = sparse_at[entries.indices]
            columns = np.arange(entries.nnz, dtype=entries.indices.dtype)
            shape = (entries.shape[0], entries.nnz)
            entries = sparse.csr_array((entries.data, columns, entries.indptr), shape)
        self._order = np.concatenate([features.dense_at, sparse_at])
        self._matrix = Matrix(features.dense, entries)

    def arranged(self, weights: Array) -> tuple[Array, Array]:
        """Return the weights of terms in the order that `linear_scores` takes, and of pairs."""
        unary, pairs = self._metadata.split(weights)
        is_in_order = len(self._order) == len(unary) and (self._order[1:] > self._order[:-1]).all()
        return unary if is_in_order else unary[self._order], pairs

    def linear_scores(self, unary: Array, rows: slice) -> Array:
        """Return the scores of these rows without their offsets."""
        scores = np.empty((rows.stop - rows.start, self._metadata.structure.width))
        with np.errstate(over="ignore", invalid="ignore"):
            self._matrix.multiply(unary, rows, scores)
        return scores

    def map(self, values: CRFValues, job: Callable[[Piece], Answer]) -> list[Answer]:
        """Run a job on each piece of the cases, in parallel where that pays."""
        structure = self._metadata.structure
        unary, pairs = self.arranged(values.weights)

        def run(part: tuple[slice, Units]) -> Answer:
            rows, units = part
            scores = self.linear_scores(unary, rows)
            if self._offsets is not None:
                scores += self._offsets[rows]
            if not max(scores.max(), -scores.min()) < _LARGEST_SCORE:
                raise InputError("Some predictors are too large for this model; check their units.")
            clamped = scores
            if (self._labels[rows] >= 0).any():
                is_ruled_out = structure.ruled_out(self._labels[rows], units)
                clamped = np.where(is_ruled_out, IMPOSSIBLE, scores)
            return job(Piece(rows, units, scores, clamped, pairs))

        with serial_blas:
            return self._team.map(run, split_rows(structure, self._matrix, self._units))

    def log_likelihoods(self, values: CRFValues) -> Array:
        """Return the log probability of each unit's known labels."""
        infer = self._metadata.structure.infer

        def job(piece: Piece) -> Array:
            log_known, _ = infer(piece.clamped.copy(), piece.pairs, piece.units)
            log_z, _ = infer(piece.scores, piece.pairs, piece.units)
            return np.where(log_known > _NO_LABELLING, log_known - log_z, -np.inf)

        return np.concatenate(self.map(values, job))

    def marginals(self, values: CRFValues) -> Array:
        return np.concatenate(self.map(values, partial(marginals, self._metadata.structure)))

    def likeliest(self, values: CRFValues) -> Array:
        return np.concatenate(self.map(values, partial(likeliest, self._metadata.structure)))

    def k_best(self, values: CRFValues, k: int) -> Ranked:
        """Return each unit's k best labellings."""
        structure = self._metadata.structure

        def job(piece: Piece) -> Ranked:
            units = piece.units
            log_z, _ = structure.infer(piece.clamped.copy(), piece.pairs, units)
            labels, totals = structure.best(piece.clamped, piece.pairs, units, k)
            _require_a_labelling(totals[0])
            labels[units.per_row(totals < _NO_LABELLING)] = -1
            return Ranked(labels, units.per_row(np.exp(np.minimum(totals - log_z, 0))))

        parts = self.map(values, job)
        return Ranked(
            labels=np.concatenate([part.labels for part in parts], axis=1),
            probabilities=np.concatenate([part.probabilities for part in parts], axis=1),
        )


def marginals(structure: Structure, piece: Piece) -> Array:
    """Return each row's probability of each label, given the known ones."""
    log_known, _ = structure.infer(piece.clamped, piece.pairs, piece.units)
    _require_a_labelling(log_known)
    return structure.label_marginals(piece.clamped)


def likeliest(structure: Structure, piece: Piece) -> Array:
    """Return the labels of each unit's best labelling, by row and response."""
    labels, totals = structure.best(piece.clamped, piece.pairs, piece.units, 1)
    _require_a_labelling(totals[0])
    return labels[0]


def _require_a_labelling(log_scores: Array) -> None:
    if (log_scores < _NO_LABELLING).any():
        raise InputError(
            "No labelling is possible for some sequence or set: the labels in given= and the "
            "forbidden transitions rule them all out."
        )


def _decode(metadata: CRFMetadata, response: int, codes: Array) -> Any:
    levels = metadata.typed_labels[response]
    is_ordered = metadata.orderings[response]
    if is_ordered is not None:
        return pd.Categorical.from_codes(codes, levels, is_ordered)
    if (codes >= 0).all():
        return levels.array.take(codes)
    return pd.Series(levels.take(np.maximum(codes, 0))).mask(codes < 0).array


def as_labels(metadata: CRFMetadata, codes: Array, index: pd.Index) -> pd.Series | pd.DataFrame:
    """Turn codes, by row and response, into the user's labels."""
    names = metadata.columns.responses
    columns = [_decode(metadata, k, codes[:, k]) for k in range(len(names))]
    if metadata.columns.kind == "graphs":
        return pd.DataFrame(dict(zip(names, columns)), index)
    return pd.Series(columns[0], index, name=names[0], copy=False)
