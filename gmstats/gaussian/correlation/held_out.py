"""What held-out rows say about latent correlations, for cross-validation.

An item's scores vary less than its latent normal does. Their density under the model would
therefore favour the densest networks, even if the items were independent. Instead the training
matrix is moved by how far the held-out products of scores differ from the training ones. That is
one step towards the held-out rows' estimate, and it is linear in the rows.
"""

import numpy as np

from gmstats.gaussian.covariance import Whole
from gmstats.gaussian.density import GaussianValues
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.support.arrays import Array

_FEW_LEVELS = 10  # with more, the scores keep nearly all of the latent variance


def has_shrunken_scores(metadata: GaussianMetadata) -> bool:
    """Tell whether some column is an item whose scores are not standardised."""
    margins = metadata.margins
    if margins is None or not (metadata.correlation == "polychoric" or margins.is_conditional):
        return False
    if not isinstance(metadata.input, Whole):  # very wide data have no matrix to move
        return False
    n_levels = 1 + (np.diff(margins.values, axis=1) > 0).sum(axis=1)
    return bool((n_levels <= _FEW_LEVELS).any())


def _products(scores: Array, counts: Array) -> tuple[Array, Array]:
    """Return the summed products of each pair of columns, and the count of rows that have both."""
    known = (~np.isnan(scores)).astype(float)
    scores = np.nan_to_num(scores)
    return (scores.T * counts) @ scores, (known.T * counts) @ known


def latent_deviances(
    path: list[GaussianValues],
    metadata: GaussianMetadata,
    *,
    training: Array,
    training_counts: Array,
    held_out: Array,
    held_out_counts: Array,
) -> Array:
    """Return each model's deviance on the held-out rows. All rows are on the model's scale."""
    assert metadata.input is not None
    varying = metadata.non_constant
    sums, sizes = _products(training[:, varying], training_counts)
    means = sums / np.where(sizes > 0, sizes, 1)
    # Near zero, this is the slope of a mean product against the correlation that was estimated.
    slopes = np.outer(means.diagonal(), means.diagonal())
    if metadata.correlation != "polychoric":
        slopes = np.sqrt(slopes)
    sums, sizes = _products(held_out[:, varying], held_out_counts)
    n = held_out_counts.sum()
    moments = np.zeros((len(metadata.names), len(metadata.names)))
    fitted = metadata.input.block(np.arange(len(varying)))
    moments[np.ix_(varying, varying)] = n * fitted + (sums - sizes * means) / slopes
    return np.array(
        [
            n * (T.diagonal[varying].sum() - T.log_det + metadata.log_constant)
            + 2 * T.values @ moments[T.rows, T.columns]
            for T in path
        ]
    )
