"""Weighted sums of a model's probabilities under changed predictors, with their gradients."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata, Predictors
from gmstats.crf.structures.base import Units
from gmstats.formula.design import Features
from gmstats.formula.table import Table
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.parallel import checkpoint

_STEP = 1e-4  # of central differences in a score, where truncation and rounding errors balance


class Totals(NamedTuple):
    values: Array  # one for each label
    gradients: Array  # labels by weights

    def minus(self, other: "Totals") -> "Totals":
        return Totals(self.values - other.values, self.gradients - other.gradients)


def _scores(predictors: Predictors, unary: Array) -> Array:
    features = predictors.features
    scores = features.dense @ unary[features.dense_at] + features.sparse @ unary[features.sparse_at]
    return scores if predictors.offsets is None else scores + predictors.offsets


def _collect(features: Features, slopes: Array) -> Array:
    """Turn the slopes in each row's scores into slopes in the weights of terms."""
    gradient = np.empty((len(features.dense_at) + len(features.sparse_at), slopes.shape[1]))
    gradient[features.dense_at] = features.dense.T @ slopes
    gradient[features.sparse_at] = features.sparse.T @ slopes
    return gradient.ravel()


class Probabilities:
    """Each row's probability of each label, when every row's predictors are changed."""

    def __init__(self, metadata: CRFMetadata, weights: Array, cases: Cases) -> None:
        self._metadata = metadata
        self._unary, self._pairs = metadata.split(weights)
        self._cases = cases
        self._actual = self._predictors(cases.table)
        self.notes = self._actual.notes

    def _predictors(self, table: Table) -> Predictors:
        return self._metadata.predictors(replace(self._cases, table=table), strict=True)

    def totals(self, table: Table, multipliers: Array) -> Totals:
        """Sum the probabilities under this table, with a multiplier for each unit.

        A probability is the slope of log Z in that label's score. Mixed derivatives commute, so
        its gradient is the slope of the expected features in the same score.
        """
        structure = self._metadata.structure
        predictors = self._predictors(table)
        units = Units(self._cases.starts, multipliers, predictors.covariates)
        scores = _scores(predictors, self._unary)
        gradients = np.empty((structure.width, self._metadata.n_weights))
        for gradient, step in zip(gradients, _STEP * np.eye(structure.width)):
            checkpoint()
            ahead = scores + step
            behind = scores - step
            _, pairs_ahead = structure.infer(ahead, self._pairs, units)
            _, pairs_behind = structure.infer(behind, self._pairs, units)
            on_terms = _collect(predictors.features, ahead - behind)
            gradient[:] = np.append(on_terms, pairs_ahead - pairs_behind) / (2 * _STEP)
        structure.infer(scores, self._pairs, units)
        return Totals(scores.sum(axis=0), gradients)


class ChoiceProbabilities(Probabilities):
    """Each row's probability of being chosen, when its predictors alone are changed."""

    def __init__(self, metadata: CRFMetadata, weights: Array, cases: Cases) -> None:
        super().__init__(metadata, weights, cases)
        scores = _scores(self._actual, self._unary)[:, 0]
        self._top = np.repeat(np.maximum.reduceat(scores, cases.starts[:-1]), cases.lengths)
        self._masses = np.exp(scores - self._top)
        self._rest = self._sum_of_others(self._masses)

    def _sum_of_others(self, values: Array) -> Array:
        """Sum over the other rows of each set, without letting the largest swamp the rest."""
        cases = self._cases
        firsts = cases.starts[:-1]
        sets = np.repeat(np.arange(len(firsts)), cases.lengths)
        largest = np.lexsort((-np.abs(values), sets))[firsts]
        smaller = values.copy()
        smaller[largest] = 0
        sum_of_smaller = np.add.reduceat(smaller, firsts)
        sums = (sum_of_smaller + values[largest])[sets] - values
        sums[largest] = sum_of_smaller
        return sums

    def totals(self, table: Table, multipliers: Array) -> Totals:
        predictors = self._predictors(table)
        scores = _scores(predictors, self._unary)[:, 0] - self._top
        has_rest = self._rest > 0
        log_odds = scores - np.log(self._rest, out=np.full(len(scores), IMPOSSIBLE), where=has_rest)
        chances = expit(log_odds)
        row_multipliers = np.repeat(multipliers, self._cases.lengths)
        slopes = row_multipliers * chances * expit(-log_odds)
        on_rest = np.divide(slopes, self._rest, out=np.zeros(len(scores)), where=has_rest)
        as_others = self._masses * self._sum_of_others(on_rest)
        gradient = _collect(predictors.features, slopes[:, None])
        gradient -= _collect(self._actual.features, as_others[:, None])
        return Totals(np.array([row_multipliers @ chances]), gradient[None])
