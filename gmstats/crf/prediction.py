"""A model's probabilities and best labels on new rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmstats.crf import naming
from gmstats.crf.intake.cases import Cases, column
from gmstats.crf.metadata import CRFMetadata, CRFValues
from gmstats.crf.objective.likelihood import split_rows
from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.structures.base import Units
from gmstats.formula.table import Factor
from gmstats.inputs import binary
from gmstats.inputs.frames import warn_of_other_labels
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import InputError, listing, quote
from gmstats.support.parallel import Team, serial_blas

_NO_LABELING = IMPOSSIBLE / 1e10


class Scorer:
    """The design of some cases, ready for the weights of any model with this metadata.

    The cases' labels, where known, are evidence. `strict` refuses levels unseen in training.
    """

    def __init__(
        self, metadata: CRFMetadata, cases: Cases, strict: bool, n_jobs: int | None = None
    ) -> None:
        self._metadata, self._labels, self._team = metadata, cases.labels, Team(n_jobs)
        starts = cases.starts if metadata.columns.kind == "chains" else None
        features = metadata.design.apply(cases.table, starts, strict)
        self._order = np.concatenate([features.dense_at, features.sparse_at])
        self._matrix = Matrix(features.dense, features.sparse)
        self._offsets = metadata.offset_matrix(cases)
        self.units = metadata.units(cases, strict)._replace(weights=np.ones(len(cases.starts) - 1))

    def _map(
        self, values: CRFValues, job: Callable[[Array, Array, Array, Units], Any]
    ) -> list[Any]:
        """job(scores, the same under the evidence, pair weights, units) for each piece."""
        structure = self._metadata.structure
        weights, pairs = values.split(self._metadata)
        if (np.diff(self._order) < 0).any():
            weights = weights[self._order]

        def run(piece: tuple[slice, Units]) -> Any:
            rows, units = piece
            scores = np.empty((rows.stop - rows.start, structure.width))
            with np.errstate(over="ignore", invalid="ignore"):
                self._matrix.multiply(weights, rows, scores)
            if self._offsets is not None:
                scores += self._offsets[rows]
            if not max(scores.max(), -scores.min()) < 1e60:
                raise InputError("Some predictors are too large for this model; check their units.")
            clamped = scores
            if (self._labels[rows] >= 0).any():
                clamped = np.where(
                    structure.ruled_out(self._labels[rows], units), IMPOSSIBLE, scores
                )
            return job(scores, clamped, pairs, units)

        with serial_blas:
            return self._team.map(run, split_rows(structure, self._matrix, self.units))

    def log_likelihoods(self, values: CRFValues) -> Array:
        """Of each unit's known labels."""
        infer = self._metadata.structure.infer

        def job(scores: Array, clamped: Array, pairs: Array, units: Units) -> Array:
            fitted = infer(clamped.copy(), pairs, units)[0]
            return np.where(fitted > _NO_LABELING, fitted - infer(scores, pairs, units)[0], -np.inf)

        return np.concatenate(self._map(values, job))

    def marginals(self, values: CRFValues) -> Array:
        structure = self._metadata.structure

        def job(_: Array, clamped: Array, pairs: Array, units: Units) -> Array:
            _require_a_labeling(structure.infer(clamped, pairs, units)[0])
            return structure.label_marginals(clamped)

        return np.concatenate(self._map(values, job))

    def best(self, values: CRFValues, k: int, with_probabilities: bool) -> tuple[Array, Array]:
        """Labels by rank, row and response (-1 past the last labeling), and by rank and row their
        labeling's probability, if asked for."""
        structure = self._metadata.structure

        def job(_: Array, clamped: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
            log_z = (
                structure.infer(clamped.copy(), pairs, units)[0] if with_probabilities else np.inf
            )
            labels, totals = structure.best(clamped, pairs, units, k)
            _require_a_labeling(totals[0])
            if k > 1:
                labels[units.per_row(totals < _NO_LABELING)] = -1
            return labels, units.per_row(np.exp(np.minimum(totals - log_z, 0)))

        labels, probabilities = zip(*self._map(values, job))
        return np.concatenate(labels, axis=1), np.concatenate(probabilities, axis=1)


def _require_a_labeling(log_scores: Array) -> None:
    if (log_scores < _NO_LABELING).any():
        raise InputError(
            "No labeling is possible for some sequence or set: the labels in given= and the "
            "forbidden transitions rule them all out."
        )


def encode(metadata: CRFMetadata, response: int, values: pd.Series) -> Array:
    """A column of labels as codes; -1 where missing."""
    levels, name = metadata.labels[response], metadata.columns.responses[response]
    if metadata.columns.kind == "choices":
        return binary.recode(values.to_frame(name), [(levels[0], levels[1])])[:, 0]
    factor = Factor.read(values)
    codes = factor.places_in(levels)
    if (unseen := factor.codes[(codes < 0) & (factor.codes >= 0)]).size:
        raise InputError(
            f"The labels of {quote(name)} are {listing(levels, 8)}, and do not include "
            f"{listing(factor.values[np.unique(unseen)], 3)}."
        )
    return codes


def decode(metadata: CRFMetadata, response: int, codes: Array) -> Any:
    levels, ordering = naming.typed(metadata.labels[response]), metadata.orderings[response]
    if ordering is not None:
        return pd.Categorical.from_codes(codes, levels, ordering)
    if (codes >= 0).all():
        return levels.take(codes).array
    return pd.Series(levels.take(np.maximum(codes, 0))).mask(codes < 0).array


def _is_labelled_by(values: pd.Series, index: pd.Index) -> bool:
    return values.index.is_unique and index.is_unique and bool(values.index.isin(index).all())


def read_given(metadata: CRFMetadata, frame: pd.DataFrame, given: Any) -> Array:
    """Known labels: a column or its name; for a graph, a table, names or a mapping of them."""
    responses = metadata.columns.responses
    labels = np.full((len(frame), len(responses)), -1)
    if given is None:
        return labels
    if isinstance(given, pd.DataFrame | Mapping):
        sources = {str(name): given[name] for name in given}
    elif metadata.columns.kind != "graphs":
        sources = {responses[0]: given}
    elif isinstance(given, pd.Series):
        sources = {str(given.name): given}
    else:
        sources = {
            str(name): name for name in (given if isinstance(given, list | tuple) else [given])
        }
    for name, source in sources.items():
        if name not in responses:
            raise InputError(
                f"given= names {quote(name)}, but the responses are {listing(responses)}."
            )
        if np.ndim(source) == 0:
            source = column(frame, str(source))
        elif isinstance(source, pd.Series) and _is_labelled_by(source, frame.index):
            source = source.reindex(frame.index)
        warn_of_other_labels(source, frame.index, "given")
        if np.ndim(source) != 1 or len(source) != len(frame):
            raise InputError(
                f"given= must hold a label, or a gap, for each of the {len(frame):,} rows."
            )
        labels[:, responses.index(name)] = encode(
            metadata, responses.index(name), pd.Series(source)
        )
    return labels
