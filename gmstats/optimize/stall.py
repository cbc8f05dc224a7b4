"""The test of whether a solver has stopped making progress."""

import math
from dataclasses import dataclass, field


@dataclass
class StallDetector:
    """Tells when a solver's error (a KKT violation or a duality gap) has stopped falling.

    An iteration makes progress if its error is below `required_ratio` times the error at the last
    progress. The solver has stalled after more than `patience` iterations without any. With
    `patience_grows` it may also go on for as long again as it had run by the last progress, which
    suits methods whose rate falls as they go.
    """

    patience: int
    required_ratio: float = 1.0
    patience_grows: bool = False
    _error_at_progress: float = field(default=math.inf, init=False)
    _progress_at: int = field(default=0, init=False)

    def has_stalled(self, error: float, n_iter: int) -> bool:
        """Record the error after `n_iter` iterations, and return whether to give up."""
        if error < self.required_ratio * self._error_at_progress:
            self._error_at_progress = error
            self._progress_at = n_iter
        patience = max(self.patience, self._progress_at) if self.patience_grows else self.patience
        return n_iter - self._progress_at > patience

    def record_progress(self, n_iter: int) -> None:
        """Count an iteration as progress on other evidence, such as a fall in the objective."""
        self._progress_at = n_iter
