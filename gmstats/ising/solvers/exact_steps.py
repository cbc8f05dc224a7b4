"""Minimises the exact likelihood on a fixed graph, by adjusted pseudo-likelihood steps.

As in Höfling and Tibshirani (2009), the pseudo-likelihood stands in for the likelihood, with its
gradient replaced by the true one. We depart from the paper in minimising only its quadratic model.
That is too flat where the network moves as a whole, so the steps already taken correct it, by BFGS
updates. That makes it a proximal quasi-Newton method; `paper.exact` has their Algorithm 3.
Each step needs one pass over the graph's junction tree.
"""

from typing import NamedTuple

import numpy as np

from gmstats.ising.inference import Inference
from gmstats.ising.solvers.regressions import Regressions
from gmstats.optimize.line_search import Trial, line_search
from gmstats.optimize.secants import SecantMemory
from gmstats.support.arrays import Array, least_subgradient
from gmstats.support.parallel import checkpoint

# The pseudo-likelihood counts each edge twice, so it models twice the objective.
PSEUDO_FACTOR = 2

_CAPACITY = 40  # Each secant slows coordinate descent, so after this many the model is made anew.
_INNER_SHARE_OF_VIOLATION = 0.05  # The model is rough, so its minimum need not be exact.
_LONGEST_STEP = 2.0  # The model is too flat, so a longer step in a log odds would overshoot.
_SHRINK = 1 / 3  # Halving took up to 7% more passes, on two paths and two single fits.
_MAX_TRIALS = 21  # They leave 1e-10 of a step, and each costs a pass.
# Log Z errs by about this for each unit of the coefficients' size, and for a few units more.
_ROUNDING = 1e-15
_ROUNDING_UNITS = 10


class _Point(NamedTuple):
    x: Array  # the graph's couplings and the thresholds
    objective: float
    gradient: Array  # of the loss


class _Objective(NamedTuple):
    """The function log Z(x) - x @ observed + penalty @ |x|."""

    inference: Inference
    is_edge: Array
    observed: Array
    penalty: Array

    def at(self, x: Array) -> _Point:
        checkpoint()
        log_z, means, products = self.inference.expect(x[~self.is_edge], x[self.is_edge])
        expected = np.empty(len(x))
        expected[~self.is_edge] = means
        expected[self.is_edge] = products
        value = log_z - x @ self.observed + self.penalty @ np.abs(x)
        return _Point(x, value, expected - self.observed)

    def search(self, start: _Point, target: Array) -> _Point | None:
        """Go towards the target, as far as lowers the objective."""
        step = target - start.x
        predicted = start.gradient @ step + self.penalty @ (np.abs(target) - np.abs(start.x))
        rounding = _ROUNDING * (_ROUNDING_UNITS + np.abs(start.x).sum())

        def try_length(length: float) -> Trial[_Point]:
            point = self.at(target if length == 1 else start.x + length * step)
            return Trial(point, point.objective - start.objective, length * predicted, rounding)

        length = _LONGEST_STEP / max(_LONGEST_STEP, float(np.abs(step).max()))
        return line_search(try_length, length, shrink=_SHRINK, max_trials=_MAX_TRIALS)


def descend(
    regressions: Regressions,
    inference: Inference,
    coef: Array,
    *,
    graph: Array,
    penalty: Array,
    tol: float,
    max_steps: int,
) -> tuple[Array, int]:
    """Return the optimal coefficients among those that `graph` marks, and the number of steps.

    `inference` must be that of the same graph.
    """
    model = regressions.hessian_model(coef, graph, is_symmetric=True)
    objective = _Objective(
        inference,
        is_edge=model.is_edge,
        observed=regressions.data.moments.take(model.cells),
        penalty=penalty.take(model.cells),
    )
    point = objective.at(coef.take(model.cells))
    memory = SecantMemory(_CAPACITY)
    n_steps = 0
    while n_steps < max_steps:
        violation = np.abs(least_subgradient(point.gradient, point.x, objective.penalty)).max()
        if violation <= tol:
            break
        if memory.is_full:
            model = regressions.hessian_model(model.scatter(point.x), graph, is_symmetric=True)
            memory.clear()
        target = model.minimiser(
            point.x,
            gradient=PSEUDO_FACTOR * point.gradient,
            penalty=PSEUDO_FACTOR * objective.penalty,
            tol=_INNER_SHARE_OF_VIOLATION * violation,
            corrections=memory.corrections(model.product, len(point.x)),
        )
        n_steps += 1
        reached = objective.search(point, target)
        if reached is None:
            break
        change = PSEUDO_FACTOR * (reached.gradient - point.gradient)
        memory.add(model.centred_step(reached.x - point.x), model.centred_gradient(change))
        point = reached
    return model.scatter(point.x), n_steps
