"""What one CRF has beside the metadata that it shares with the others of its path."""

from typing import NamedTuple

import numpy as np

from gmstats.core.checks import checked, checked_finite, expect
from gmstats.crf.metadata import CRFMetadata
from gmstats.support.arrays import Array

_LARGEST_WEIGHT = 1e150  # its product with a predictor stays finite


class CRFValues(NamedTuple):
    """The names of the fields are keys of saved files."""

    weights: Array  # terms by states in the design's order, flattened, and then the pair weights
    fixed: Array  # the positions of those held at zero
    trace: Array
    std_errors: Array | None = None  # of an unpenalised fit; NaN where there is none to give
    null_log_likelihood: float | None = None
    null_size: int = 0
    n_tied: int = 0  # the equalities among the other weights, each of which costs a parameter
    n_end_effects_held: int = 0
    # The covariance of the weights that are not fixed is this times its transpose. The product
    # itself would lose the digits that a contrast of uncentred terms needs.
    covariance_root: Array | None = None
    fingerprints: dict[str, float] | None = None  # of the training rows of an unpenalised fit
    set_binds: bool = False  # whether the set of project= holds an unpenalised fit back

    @property
    def free(self) -> Array:
        """The positions of the weights that are estimated."""
        return np.delete(np.arange(len(self.weights)), self.fixed)

    def check(self, metadata: CRFMetadata) -> None:
        """Raise Damaged unless these loaded values suit the metadata."""
        weights = checked_finite(self.weights, metadata.n_weights)
        expect((np.abs(weights) < _LARGEST_WEIGHT).all(), "a weight")
        checked(self.fixed, "i", None, below=metadata.n_weights)
        expect(len(checked_finite(self.trace, None)), "the trace")
        if self.std_errors is not None:
            checked(np.nan_to_num(self.std_errors), "f", metadata.n_weights)
        expect(isinstance(self.null_log_likelihood, float | None), "the null")
        for count in (self.null_size, self.n_tied, self.n_end_effects_held):
            expect(type(count) is int and 0 <= count <= metadata.n_weights, "a count of weights")
        expect(type(self.set_binds) is bool, "set_binds")
        if self.covariance_root is not None:
            checked_finite(self.covariance_root, len(self.free), None)
        if self.fingerprints is not None:
            expect(all(type(sum_) is float for sum_ in self.fingerprints.values()), "fingerprints")
