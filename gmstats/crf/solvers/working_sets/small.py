"""Ridge regressions that are small enough for Python to be much of a step in lbfgs.py.

The kernel of the lasso takes their steps. A ridge makes each column's weights sum to zero over the
labels, so it solves for their contrasts, which are one fewer. Work is counted as in likelihood.py.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective, Result
from gmstats.crf.solvers.preconditioners import curvature, inverses
from gmstats.crf.solvers.preconditioners.inverses import Factored
from gmstats.crf.solvers.working_sets._descent import Descent
from gmstats.crf.solvers.working_sets._regressions import Contrasts
from gmstats.crf.solvers.working_sets.losses import is_dense_regression, label_shares, rows_of
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_MOST_WORK_IN_A_STEP = 600_000  # Beyond, threads and better preconditioners gain more.
# lbfgs.py has preconditioners that know more, so a step here must be this many times as cheap. With
# many labels it is not. That solver also takes over once the steps have cost what a fit by it does.
_LEAST_SAVING = 4.5
_ITERATIONS_OF_A_FIT = 30
_MOST_STEPS = 400

_WORK_OF_READING = 0.1  # an entry of the design
_WORK_OF_A_PRODUCT = 0.05
_WORK_OF_A_SCORE = 2
_WORK_FOR_A_WEIGHT = 10
_WORK_OF_A_STEP = 1000
_WORK_OF_PYTHON = 100_000  # in making a whole inverse; a sketch takes twice as much

# With many weights a long memory leaves the cache, and costs more than it saves.
_FEW_WEIGHTS = 1000
_LONG_CAPACITY = 20
_SHORT_CAPACITY = 10

# The first round is diagonal, since that may be enough, and lasts half the price of anything else.
_FEWEST_STEPS = 3
_GROWTH = 3  # of the steps so far, in each later round
_PAYBACK = 2  # A preconditioner is made if the steps that seem to be left cost this many of it.
_WHOLE_PREFERENCE = 1.5  # A whole inverse saves more steps than a sketch, so it may cost more.


def suits(objective: Objective) -> bool:
    """An unpenalised fit may have no minimum, and is left alone unless it has only intercepts."""
    likelihood = objective.likelihood
    is_bounded = likelihood.matrix.n_columns == 1 or objective.ridge.any()
    if not (is_dense_regression(likelihood) and is_bounded and objective.scale.all()):
        return False
    most = min(_MOST_WORK_IN_A_STEP, likelihood.iteration_work / _LEAST_SAVING)
    return work_in_a_step(likelihood) <= most


def descend(objective: Objective, theta: Array, tol: float, max_iter: int) -> Result:
    """Step towards the minimum, which is nearly always reached."""
    likelihood = objective.likelihood
    ridge = likelihood.by_term(objective.ridge)[:, 0]
    contrasts = _LabelAxes.of(likelihood, ridge)
    loss = Contrasts(*rows_of(likelihood), contrasts.to_labels)
    descent = _start(objective, theta, contrasts, loss)
    schedule = _Schedule(likelihood)
    trace = [descent.objective]
    rounding = objective.rounding(trace[0])
    budget = min(max_iter, schedule.most_steps)
    n_iter = 0
    while True:
        before = descent.violation
        n_steps = min(schedule.end_of_round(n_iter), budget) - n_iter
        trace += descent.advance(loss, tol, n_steps, rounding)
        n_iter = len(trace) - 1
        if descent.violation <= tol or descent.is_stuck or n_iter >= budget:
            break
        checkpoint(descent.violation)
        rate = math.log(before / descent.violation) / n_steps
        n_left = math.log(descent.violation / tol) / rate if rate > 0 else math.inf
        if n_left > _PAYBACK * schedule.price(n_iter):
            inverse = _inverse(likelihood, loss, ridge, is_whole=schedule.is_whole(n_iter))
            loss.set_preconditioner(*inverse)
    by_contrast = descent.weights.reshape(-1, loss.width)[:, : len(ridge)]
    theta = (by_contrast.T @ contrasts.to_labels.T).ravel()
    return Result(theta, trace, descent.violation, n_iter)


def work_in_a_step(likelihood: Likelihood) -> float:
    n_rows, n_columns = likelihood.matrix.dense.shape
    n_labels = likelihood.structure.width
    n_weights = n_columns * (n_labels - 1)
    products = _WORK_OF_A_PRODUCT * (n_weights + n_labels**2)
    for_a_row = _WORK_OF_READING * n_columns + products + _WORK_OF_A_SCORE * n_labels
    return n_rows * for_a_row + _WORK_FOR_A_WEIGHT * n_weights + _WORK_OF_A_STEP


class _LabelAxes(NamedTuple):
    """Combinations of the labels, in which the loss curves about equally however rare some are."""

    axes: Array  # labels by contrasts; being orthonormal, they leave a ridge as it is
    spreads: Array  # what multiplies the weights along each axis

    @classmethod
    def of(cls, likelihood: Likelihood, ridge: Array) -> Self:
        n_labels = likelihood.structure.width
        shares = np.maximum(label_shares(likelihood), 1 / max(len(likelihood.labels), n_labels))
        shares = shares / shares.sum()
        # Subtracting 1 gives the labels' sum the first eigenvalue, and leaves the others.
        variances, axes = np.linalg.eigh(np.diag(shares) - shares[:, None] * shares - 1)
        curvatures = variances[1:] + np.median(ridge)
        return cls(axes[:, 1:], np.sqrt(curvatures / curvatures.mean()))

    @property
    def to_labels(self) -> Array:
        return np.ascontiguousarray(self.axes / self.spreads)


def _start(objective: Objective, theta: Array, contrasts: _LabelAxes, loss: Contrasts) -> Descent:
    by_term = objective.likelihood.by_term
    n_labels = len(contrasts.axes)
    spreads = contrasts.spreads[:, None]
    vectors = np.zeros((4, n_labels - 1, loss.width))
    weights, ridge, scale, _ = vectors[:, :, : objective.likelihood.matrix.n_columns]
    weights[:] = (by_term(theta) @ contrasts.axes).T * spreads
    ridge[:] = by_term(objective.ridge)[:, 0] / spreads**2
    # No label's gradient is more than this many times the largest along its column's axes.
    leverage = (n_labels - 1) / math.sqrt(n_labels)
    scale[:] = by_term(objective.scale)[:, 0] * (leverage * spreads)
    weights, ridge, scale, zeros = vectors.reshape(4, -1)
    descent = Descent(_LONG_CAPACITY if len(weights) <= _FEW_WEIGHTS else _SHORT_CAPACITY)
    descent.track(np.arange(len(weights)))
    descent.start(weights, loss=0, gradient=zeros, ridge=ridge, lasso=zeros, scale=scale)
    descent.evaluate(loss)
    return descent


class _Schedule:
    """When to think of a new preconditioner, and of which kind. Prices are in steps."""

    def __init__(self, likelihood: Likelihood) -> None:
        shape = likelihood.matrix.dense.shape
        step = work_in_a_step(likelihood)
        affordable = int(_ITERATIONS_OF_A_FIT * likelihood.iteration_work / step)
        self.most_steps = min(affordable, _MOST_STEPS)
        self._of_sketch = (inverses.work_of_leading(*shape) + 2 * _WORK_OF_PYTHON) / step
        self._of_whole = (inverses.work_of_whole(*shape) + _WORK_OF_PYTHON) / step

    def is_whole(self, n_iter: int) -> bool:
        return self._of_whole <= max(n_iter, _WHOLE_PREFERENCE * self._of_sketch)

    def price(self, n_iter: int) -> float:
        return self._of_whole if self.is_whole(n_iter) else self._of_sketch

    def end_of_round(self, n_iter: int) -> int:
        return _GROWTH * n_iter or max(_FEWEST_STEPS, int(self.price(0) / 2))


def _inverse(likelihood: Likelihood, loss: Contrasts, ridge: Array, *, is_whole: bool) -> Factored:
    dense = likelihood.matrix.dense
    variances, totals = loss.variances(curvature.FLOOR)
    ones = np.ones(len(ridge))
    if not is_whole:
        return inverses.leading(
            dense, variances, diagonal=totals + ridge, ridge=ridge, is_free=ones
        )
    root = inverses.root_of_whole(dense, variances, totals=totals, ridge=ridge, gain=ones)
    return Factored(diagonal=np.zeros(len(ridge)), directions=root, gains=ones)
