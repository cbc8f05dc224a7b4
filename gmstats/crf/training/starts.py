"""Where the solver starts: from another model's weights, or at random for hidden states."""

import numpy as np

from gmstats.crf import naming
from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.training.basis import Basis
from gmstats.crf.training.options import Start, TrainingOptions
from gmstats.support.arrays import Array

_SCORE_SPREAD = 0.5  # of a row's scores at a random start: enough to set the states apart


def matched_weights(start: Start, metadata: CRFMetadata) -> Array | None:
    """Return another model's weights, matched to this design by name; None if its states differ."""
    if not naming.states(metadata).equals(naming.states(start.metadata)):
        return None
    given_unary, given_pairs = start.metadata.split(start.values.weights)
    weights = np.zeros(metadata.n_weights)
    unary, pairs = metadata.split(weights)
    given_rows = {name: row for row, name in enumerate(start.metadata.design.names)}
    rows = np.array([given_rows.get(name, -1) for name in metadata.design.names], np.intp)
    unary[rows >= 0] = given_unary[rows[rows >= 0]]
    has_same_pairs = np.array_equal(start.metadata.pairs, metadata.pairs)
    has_same_factors = start.metadata.factors == metadata.factors
    if len(given_pairs) == len(pairs) and has_same_pairs and has_same_factors:
        pairs[:] = given_pairs
    return weights


def _label_ranks(labels: Array, row_counts: Array, n_labels: int) -> Array:
    """Rank the labels by frequency, and then by first appearance."""
    totals = np.bincount(labels + 1, row_counts, n_labels + 1)[1:]
    first_rows = np.full(n_labels + 1, len(labels))
    np.minimum.at(first_rows, labels + 1, np.arange(len(labels)))
    return np.argsort(np.lexsort((first_rows[1:], -totals)))


def random_starts(
    metadata: CRFMetadata, basis: Basis, cases: Cases, options: TrainingOptions
) -> list[Array]:
    """Draw starts on the solver's scale.

    The draws are dealt to labels and columns in an order that the data set, so that a new name
    for a label or level does not lead to another local optimum.
    """
    matrix = basis.matrix
    labels = cases.labels[:, 0]
    row_counts = basis.units.per_row(basis.units.counts)
    label_ranks = _label_ranks(labels, row_counts, len(metadata.labels[0]))
    states = (label_ranks[:, None] * metadata.latent + np.arange(metadata.latent)).ravel()
    # Square roots make it unlikely that two different columns get the same key.
    marks = row_counts * np.sqrt(2 + np.append(label_ranks, -1)[labels])
    keys = np.append(marks @ matrix.dense, marks @ matrix.sparse)
    column_ranks = np.argsort(np.argsort(keys, kind="stable"))
    places = np.arange(metadata.n_weights)
    unary, pairs = metadata.split(places)
    unary[:] = unary[np.ix_(column_ranks, states)]
    tables = pairs.reshape(-1, len(states), len(states))
    tables[:] = tables[:, states][:, :, states]

    random = np.random.default_rng(options.seed)
    entries_in_a_row = 1 + matrix.n_dense + matrix.sparse.nnz / len(labels)
    spread = _SCORE_SPREAD / np.sqrt(entries_in_a_row)
    return [random.normal(0, spread, len(places))[places] for _ in range(options.n_starts)]
