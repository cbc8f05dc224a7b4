"""The warnings that follow a run of solves, so that non-convergence is never silent."""

from collections.abc import Sequence

import numpy as np

from gmstats.core.model import Model
from gmstats.support.errors import ConvergenceWarning, warn


def warn_about_fits(models: Sequence[Model], tol: float) -> None:
    """Warn of what these solves noted, and of any that did not converge."""
    for note in dict.fromkeys(note for model in models for note in model._notes):
        warn(note)
    failed = [model for model in models if not model.converged]
    if not failed:
        return
    worst = max(failed, key=lambda model: model.optimality)
    count = f" at {len(failed)} of {len(models)} lambdas" if len(models) > 1 else ""
    at = "" if np.isnan(worst.lambda_) else f"at lambda {worst.lambda_:.4g}, "
    warn(
        f"The fit did not converge{count}: {at}optimality is {worst.optimality:.1e} against "
        f"tol={tol:g}, after {worst.n_iter} iterations. Raise max_iter, or tol if rounding "
        "error is the limit.",
        ConvergenceWarning,
    )
