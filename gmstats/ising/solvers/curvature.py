"""Quadratic models of the summed losses over a working set, and their penalised minima."""

from functools import partial

import numpy as np
from scipy import sparse

from gmstats.ising.solvers.kernels import _hessian, _hessian_free
from gmstats.support.arrays import Array
from gmstats.support.parallel import interruptibly

LONG_SWEEP = 10**8  # coefficients times rows; from here a step would delay Ctrl-C


class _Variables:
    """A model's vectors have one entry a variable: a coefficient, or an edge's two equal ones."""

    def __init__(self, working: Array, is_symmetric: bool) -> None:
        self.working, width = working, working.shape[1]
        self.cells = np.flatnonzero(np.triu(working, 1) if is_symmetric else working)
        nodes, predictors = np.divmod(self.cells, width)
        self._is_edge = predictors < width - 1
        self._mirrors = (predictors * width + nodes)[self._is_edge] if is_symmetric else None

    def gather(self, matrix: Array) -> Array:
        """Sum a gradient, or a penalty, over each variable's coefficients."""
        values = matrix.take(self.cells)
        if self._mirrors is not None:
            values[self._is_edge] += matrix.take(self._mirrors)
        return values

    def scatter(self, values: Array) -> Array:
        matrix = np.zeros(self.working.shape)
        matrix.put(self.cells, values)
        if self._mirrors is not None:
            matrix.put(self._mirrors, values[self._is_edge])
        return matrix


class Curvature(_Variables):
    """From each node's Hessian."""

    def __init__(self, hessians: _hessian.Hessians, working: Array, is_symmetric: bool) -> None:
        super().__init__(working, is_symmetric)
        self._hessians = hessians
        self._no_correction = np.zeros((len(self.cells), 0)), np.zeros(0)

    def centred(self, values: Array, *, is_gradient: bool) -> Array:
        converted = values.copy()
        self._hessians.convert(converted, -1 if is_gradient else 1, is_gradient)
        return converted

    def product(self, centred_step: Array) -> Array:
        return self._hessians.product(centred_step)

    def minimiser(
        self,
        x: Array,
        gradient: Array,
        penalty: Array,
        tolerance: float,
        correction: tuple[Array, Array] | None = None,
    ) -> Array:
        """The minimum of the model around x plus penalty @ |x|."""
        target, slope = x.copy(), self.centred(gradient, is_gradient=True)
        self._hessians.descend(
            target, slope, penalty, tolerance, *correction or self._no_correction
        )
        step = target - x
        self._hessians.convert(step, -1, False)
        return np.where(penalty > 0, target, x + step)


class Unformed(_Variables):
    """From the rows themselves, which is quicker when they are few and the network is dense.

    X is predictors by rows, and like the weights is padded with zeros for the kernel.
    """

    def __init__(
        self, X: Array, weights: Array, coef: Array, working: Array, is_symmetric: bool
    ) -> None:
        super().__init__(working, is_symmetric)
        small = np.exp(-np.abs(sparse.csr_array(coef, dtype=np.float32) @ X).clip(max=35))
        variances = np.divide(
            weights * small, (1 + small) ** 2, out=_hessian_free.zeros(*small.shape)
        )
        ends = np.column_stack(np.divmod(self.cells[self._is_edge], working.shape[1]))
        sides = np.stack([ends, ends[:, ::-1]][: 1 + is_symmetric], axis=1).astype(np.int64)
        self._nodes, self._totals = sides[:, :, 0], variances.sum(axis=1, dtype=float) + 1e-14
        sums = _hessian_free.weighted_sums(X, variances, sides)
        self._means = np.minimum(sums / self._totals[self._nodes], 1)
        damping = 2e-6 * sums.sum(axis=1) + 1e-14  # outweighs single precision's rounding
        curvature = (sums * (1 - self._means)).sum(axis=1) + damping
        groups = np.searchsorted(ends[:, 0], np.arange(len(coef) + 1)).astype(np.int64)
        self._model = X, variances, sides, self._means, curvature, damping, groups

    def minimiser(self, x: Array, gradient: Array, penalty: Array, tolerance: float) -> Array:
        """The minimum of the model around x plus penalty @ |x|."""
        is_edge, on_nodes, target = self._is_edge, gradient[~self._is_edge], x.copy()
        centred = gradient[is_edge] - (self._means * on_nodes[self._nodes]).sum(axis=1)
        on_edges = x[is_edge], centred, penalty[is_edge]
        target[is_edge] = interruptibly(
            partial(_hessian_free.descend, *self._model, *on_edges, tolerance),
            is_long=self._means.size * self._model[0].shape[1] > LONG_SWEEP,
        )
        shifts = self._means * (target - x)[is_edge, None]
        absorbed = np.bincount(self._nodes.ravel(), shifts.ravel(), len(on_nodes))
        target[~is_edge] -= on_nodes / self._totals + absorbed
        return target
