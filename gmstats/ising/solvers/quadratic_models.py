"""Quadratic models of the summed losses over a working set, and their penalised minima.

Both models centre each node's predictors, by their means under its variances. The intercept then
absorbs those means and decouples from the slopes, which coordinate descent needs to be quick.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from gmstats.ising.solvers.kernels import _hessian, _hessian_free
from gmstats.optimize.secants import Corrections
from gmstats.support.arrays import Array
from gmstats.support.parallel import interruptibly

LONG_SWEEP = 10**8  # From this many coefficients times rows, a step would delay Ctrl-C.

_LARGEST_LOG_ODDS = 35  # Past this a variance is negligible, and soon a slow, subnormal number.


class QuadraticModel(ABC):
    """Its vectors have one entry a variable: a coefficient, or an edge's two equal ones.

    `working` marks the coefficients that may change, and `cells` is each variable's flat position.
    """

    def __init__(self, working: Array, is_symmetric: bool) -> None:
        self.working = working
        self.cells = np.flatnonzero(np.triu(working, 1) if is_symmetric else working)
        width = working.shape[1]
        nodes, predictors = np.divmod(self.cells, width)
        self.is_edge = predictors < width - 1
        self._mirrors = (predictors * width + nodes)[self.is_edge] if is_symmetric else None

    def gather(self, matrix: Array) -> Array:
        """Sum a gradient, or a penalty, over each variable's coefficients."""
        values = matrix.take(self.cells)
        if self._mirrors is not None:
            values[self.is_edge] += matrix.take(self._mirrors)
        return values

    def scatter(self, values: Array) -> Array:
        """Return the matrix of coefficients that these values of the variables stand for."""
        matrix = np.zeros(self.working.shape)
        matrix.put(self.cells, values)
        if self._mirrors is not None:
            matrix.put(self._mirrors, values[self.is_edge])
        return matrix

    @abstractmethod
    def minimiser(self, x: Array, gradient: Array, penalty: Array, tol: float) -> Array:
        """Return the minimum of the model around x plus the lasso, to a violation near `tol`."""


class HessianModel(QuadraticModel):
    """A model made from each node's Hessian."""

    def __init__(self, hessians: _hessian.Hessians, working: Array, is_symmetric: bool) -> None:
        super().__init__(working, is_symmetric)
        self._hessians = hessians

    def centred_step(self, step: Array) -> Array:
        centred = step.copy()
        self._hessians.shift_intercepts(centred, sign=1)
        return centred

    def centred_gradient(self, gradient: Array) -> Array:
        centred = gradient.copy()
        self._hessians.centre_gradient(centred)
        return centred

    def product(self, centred_step: Array) -> Array:
        """Return the change in the centred gradient that the model expects of this step."""
        return self._hessians.product(centred_step)

    def minimiser(
        self,
        x: Array,
        gradient: Array,
        penalty: Array,
        tol: float,
        corrections: Corrections | None = None,
    ) -> Array:
        """`corrections` are added to the centred Hessian."""
        if corrections is None:
            corrections = Corrections.none(len(x))
        target = x.copy()
        self._hessians.descend(
            target,
            gradient=self.centred_gradient(gradient),
            penalty=penalty,
            tol=tol,
            vectors=corrections.vectors,
            signs=corrections.signs,
        )
        step = target - x
        self._hessians.shift_intercepts(step, sign=-1)
        return np.where(penalty > 0, target, x + step)  # which keeps the zeros exact


class HessianFreeModel(QuadraticModel):
    """A model that reads the rows themselves: quicker when they are few and the network is dense.

    X is predictors by rows, and `shares` are the rows' counts over their total. Both are in single
    precision, and padded with zeros for the kernel.
    """

    def __init__(
        self, X: Array, shares: Array, coef: Array, working: Array, is_symmetric: bool
    ) -> None:
        super().__init__(working, is_symmetric)
        log_odds = sparse.csr_array(coef, dtype=np.float32) @ X
        odds = np.exp(-np.abs(log_odds).clip(max=_LARGEST_LOG_ODDS))
        self._X = X
        self._variances = _hessian_free.zeros(*odds.shape)
        np.divide(shares * odds, (1 + odds) ** 2, out=self._variances)
        self._totals = self._variances.sum(axis=1, dtype=float) + _hessian.LEAST_CURVATURE

        # A side is a node and its predictor. An edge of a symmetric model has two.
        ends = np.column_stack(np.divmod(self.cells[self.is_edge], working.shape[1]))
        sides = [ends, ends[:, ::-1]] if is_symmetric else [ends]
        self._sides = np.stack(sides, axis=1).astype(np.int64)
        self._nodes = self._sides[:, :, 0]
        self._node_starts = np.searchsorted(ends[:, 0], np.arange(len(coef) + 1)).astype(np.int64)

        sums = _hessian_free.weighted_sums(X, self._variances, self._sides)
        self._means = np.minimum(sums / self._totals[self._nodes], 1)
        self._damping = _hessian.DAMPING * sums.sum(axis=1) + _hessian.LEAST_CURVATURE
        self._curvature = (sums * (1 - self._means)).sum(axis=1) + self._damping

    def minimiser(self, x: Array, gradient: Array, penalty: Array, tol: float) -> Array:
        is_edge = self.is_edge
        of_intercepts = gradient[~is_edge]
        centred = gradient[is_edge] - (self._means * of_intercepts[self._nodes]).sum(axis=1)

        def descend() -> Array:
            return _hessian_free.descend(
                self._X,
                self._variances,
                sides=self._sides,
                node_starts=self._node_starts,
                means=self._means,
                curvature=self._curvature,
                damping=self._damping,
                start=x[is_edge],
                gradient=centred,
                penalty=penalty[is_edge],
                tol=tol,
            )

        target = x.copy()
        is_long = self._means.size * self._X.shape[1] > LONG_SWEEP
        target[is_edge] = interruptibly(descend, is_long=is_long)
        # Each intercept takes its Newton step, and gives back the means that it had absorbed.
        shifts = self._means * (target - x)[is_edge, None]
        absorbed = np.bincount(self._nodes.ravel(), shifts.ravel(), minlength=len(of_intercepts))
        target[~is_edge] -= of_intercepts / self._totals + absorbed
        return target
