"""The ends of the automatic grid, for a network whose edges enter by the size of their gradient."""

from gmstats.support.arrays import Array

FREE_EDGES_TOL = 1e-8  # for the fit of the unpenalised edges alone, whose gradient sets the start
# A grid starts just above the lambda at which the first edge enters, by more than the error in
# that lambda: rounding, or that of the fit of the unpenalised edges.
_MARGIN = 1e-12
_MARGIN_WITH_FREE_EDGES = 1e-4
# With no more rows than columns, small lambdas only fit noise, and slowly.
_RATIO = 0.01
_RATIO_FOR_WIDE_DATA = 0.1


def first_lambda(gradient_sizes: Array, penalty_weights: Array, *, has_free_edges: bool) -> float:
    """Return the smallest lambda at which no penalised edge enters."""
    is_penalised = penalty_weights > 0
    entry_lambdas = gradient_sizes[is_penalised] / penalty_weights[is_penalised]
    margin = _MARGIN_WITH_FREE_EDGES if has_free_edges else _MARGIN
    return float(entry_lambdas.max(initial=0)) * (1 + margin)


def default_ratio(n_obs: float, n_columns: int) -> float:
    """Return the last lambda of an automatic grid over its first."""
    return _RATIO_FOR_WIDE_DATA if n_obs <= n_columns else _RATIO
