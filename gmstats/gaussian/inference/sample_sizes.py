"""The number of independent, complete rows that weighted or incomplete data are worth."""

import numpy as np

from gmstats.resampling.draws import Pieces
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint


def effective_size(pieces: Pieces) -> float:
    """Return the sum of whole counts, and for survey weights Kish's effective sample size."""
    return float(pieces.counts.sum() ** 2 / (pieces.counts @ pieces.size))


def pairwise_sizes(values: Array, pieces: Pieces, S: Array, residual_maps: Array) -> Array:
    """Return the effective sample size of each partial correlation from pairwise correlations.

    A partial correlation draws on many correlations, which come from different rows, so their
    errors cancel less than usual. Its variance at zero is the sum of the rows' squared influences
    on it, and for n complete rows that is 1 / n. `values` are standardised, and NaN where missing.
    """
    is_known = ~np.isnan(values)
    known = is_known.astype(float)
    counts = pieces.counts
    square_counts = counts * pieces.size
    shared = (known.T * counts) @ known
    inverse_shared = np.divide(1, shared, out=np.zeros_like(shared), where=shared > 0)
    variances = np.zeros_like(S)
    for row, is_present, square_count in zip(np.nan_to_num(values), is_known, square_counts):
        checkpoint()
        on_correlations = np.outer(row, row) - S * np.add.outer(row**2, row**2) / 2
        on_correlations *= np.outer(is_present, is_present) * inverse_shared
        variances += square_count * np.square(residual_maps @ on_correlations @ residual_maps.T)
    # No estimate is more precise than the rows that have both of its variables allow.
    least_variances = ((known.T * square_counts) @ known) * inverse_shared**2
    variances = np.maximum(variances, least_variances)
    return np.divide(1, variances, out=np.zeros_like(shared), where=shared > 0)
