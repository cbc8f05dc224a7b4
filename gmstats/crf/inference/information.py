"""The observed information of an unpenalised fit, and the signs that it has no finite optimum."""

from typing import NamedTuple

import numpy as np

from gmstats.crf import naming
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers.minimise import SolverOptions, minimise
from gmstats.crf.training.basis import Basis
from gmstats.support.arrays import Array
from gmstats.support.errors import listing
from gmstats.support.parallel import checkpoint

MOST_WEIGHTS = 1500  # the Hessian costs two passes over the data for each
TOO_MANY_WEIGHTS = (
    f"With over {MOST_WEIGHTS:,} unpenalised weights, standard errors are not computed and "
    "separation is not checked, though likely. Consider a penalty, such as lambdas=1e-3."
)
_NOT_IDENTIFIED = (
    "The data do not determine all the weights (some combination of them changes no "
    "probability), so there are no standard errors. Use a penalty, or fewer terms."
)
_POLISH = SolverOptions(tol=1e-8, max_iter=500)  # separation shows only close to the optimum
_STEP = 1e-4  # of central differences, where their truncation and rounding errors balance
_BINDING = 1e-9  # a constraint with less slack than this is held
_FLAT = 1e-10  # a curvature, for one row, under which the data say nothing of a direction
_LEAST_CURVATURE = 1e-13  # under this it is rounding error, and gives no Newton step
_RUNAWAY_STEP = 0.25  # in a score; under separation Newton's step is near 1, and otherwise near 0
_RUNAWAY_DRIFT = 8  # a scaled weight this far along a flat direction was probably pushed there
_LEAST_LOSS = 1e-6  # a rise in the mean loss that is not rounding error
_NAMED_SHARE = 0.3  # of the largest runaway step; weights that move less are not named
_ROUNDING = 1e-14


class Assessment(NamedTuple):
    """The covariance of the user's weights is root @ root.T. Without one, the notes say why."""

    root: Array | None
    notes: tuple[str, ...] = ()


class _Curvature(NamedTuple):
    """The eigenvalues of the Hessian for one row, and their directions among all the weights."""

    values: Array
    vectors: Array


def _free_directions(objective: Objective, theta: Array) -> tuple[Array, Array]:
    """Return the weights off their bounds, and a basis of the moves that constraints allow them."""
    from scipy.linalg import null_space

    is_free = objective.scale > 0
    if objective.box is not None:
        is_free &= (theta > objective.box.low) & (theta < objective.box.high)
    free = np.flatnonzero(is_free)
    linear = objective.linear
    if linear is not None and len(free):
        level = linear.matrix @ theta[linear.columns]
        binds = np.minimum(level - linear.low, linear.high - level) < _BINDING
        if binds.any():
            rows = np.zeros((binds.sum(), len(theta)))
            rows[:, linear.columns] = linear.matrix[binds]
            return free, null_space(rows[:, free])
    return free, np.eye(len(free))


def _curvature(objective: Objective, theta: Array) -> _Curvature:
    """Find the Hessian by central differences of the exact gradient."""
    likelihood = objective.likelihood
    free, directions = _free_directions(objective, theta)
    hessian = np.empty((len(free), len(free)))
    for row, position in zip(hessian, free):
        checkpoint()
        step = np.zeros(len(theta))
        step[position] = _STEP
        _, ahead = likelihood(theta + step)
        _, behind = likelihood(theta - step)
        row[:] = (ahead - behind)[free] / (2 * _STEP)
    hessian = (hessian + hessian.T) / 2
    values, within = np.linalg.eigh(directions.T @ hessian @ directions)
    vectors = np.zeros((len(theta), len(values)))
    vectors[free] = directions @ within
    return _Curvature(values / likelihood.rows_in_a_unit, vectors)


def _runaway_step(objective: Objective, theta: Array, curvature: _Curvature) -> Array | None:
    """Return the direction in which the weights go to infinity, if they do.

    At a finite optimum Newton's next step is tiny. Under separation it never shrinks: the loss
    falls like exp(-margin), for which the step is one unit of margin wherever it starts.
    """
    likelihood = objective.likelihood
    loss, gradient = likelihood(theta)
    is_curved = curvature.values > _LEAST_CURVATURE
    curved = curvature.vectors[:, is_curved]
    step = -curved @ (gradient @ curved / curvature.values[is_curved]) / likelihood.rows_in_a_unit
    # Far enough out there is no slope left to measure, only a large move in a flat direction.
    # Undoing that move costs likelihood, as it would not if it were merely unidentified.
    flat = curvature.vectors[:, curvature.values < _FLAT]
    drift = flat @ (theta @ flat)
    if np.abs(drift).max() > _RUNAWAY_DRIFT and likelihood(theta - drift)[0] > loss + _LEAST_LOSS:
        step += drift
    unary, pairs = likelihood.split(step)
    moves = likelihood.scores(unary, slice(0, len(likelihood.labels)), is_direction=True)
    largest = max(np.abs(moves).max(), np.abs(pairs).max(initial=0))
    return step if largest > _RUNAWAY_STEP else None


def _separation_note(step: Array, metadata: CRFMetadata) -> str:
    """`step` is in the user's order."""
    sizes = np.abs(step)
    worst = np.argsort(-sizes, kind="stable")
    runaway = worst[sizes[worst] > _NAMED_SHARE * sizes.max()]
    slopes = runaway[runaway >= metadata.n_intercepts]
    names = naming.weight_names(metadata, (slopes if len(slopes) else runaway)[:4])
    hint = ""
    if metadata.split(sizes)[1].max(initial=0) > _NAMED_SHARE * sizes.max() and (
        metadata.columns.kind == "chains"
    ):
        hint = " Perhaps a transition never occurs, or a label never starts or ends a sequence."
    return (
        f"Separation: the data push the weight of {listing(names, 3)} to infinity, so the "
        f"estimates are arbitrary and have no standard errors.{hint} Use a penalty, such as "
        "lambdas=1e-3."
    )


def assess(
    objective: Objective, theta: Array, basis: Basis, n_units: float, metadata: CRFMetadata
) -> Assessment:
    """Invert the information at a converged fit, with binding bounds and constraints held."""
    theta = minimise(objective, theta, _POLISH).theta
    curvature = _curvature(objective, theta)
    if not len(curvature.values):
        return Assessment(curvature.vectors)
    step = _runaway_step(objective, theta, curvature)
    if step is not None:
        return Assessment(None, (_separation_note(basis.restore(step), metadata),))
    if curvature.values.min() < _FLAT:
        return Assessment(None, (_NOT_IDENTIFIED,))
    n_rows = objective.likelihood.rows_in_a_unit * n_units
    vectors = np.where(np.abs(curvature.vectors) < _ROUNDING, 0, curvature.vectors)
    root = vectors / np.sqrt(curvature.values * n_rows)
    return Assessment(np.column_stack([basis.to_user(column) for column in root.T]))
