"""Grafting, the method that Höfling and Tibshirani compare their exact one with."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

from gmstats.ising.inference import Inference
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team


def grafting(X: Array, lambda_: float, tol: float = 1e-6) -> tuple[float, int]:
    """Return the objective of the exact Ising fit, and the passes over a tree that it took.

    This is Lee, Ganapathi and Koller's method (2006), on our junction tree. It admits one edge at
    a time, and runs BFGS with limited memory and each sign held.
    """
    p = X.shape[1]
    observed = X.T @ X / len(X)
    thresholds = logit(observed.diagonal())
    edges = np.zeros((0, 2), np.int64)
    couplings = np.zeros(0)
    signs = np.zeros(0)
    n_passes = 0
    while True:
        inference = Inference(p, edges, max_width=25)
        # With the signs held, the penalty only shifts the moments to be matched.
        targets = np.append(observed.diagonal(), observed[tuple(edges.T)] - lambda_ * signs)
        found = minimize(
            _loss_and_gradient,
            np.append(thresholds, couplings),
            args=(inference, targets, p),
            jac=True,
            bounds=[(None, None)] * p + [(0, None) if sign > 0 else (None, 0) for sign in signs],
            options={"gtol": tol, "ftol": 0},
        )
        thresholds, couplings = np.split(found.x, [p])
        _, means, _ = inference.expect(thresholds, couplings)
        pull = np.triu(observed - inference.moments(thresholds, couplings, means, Team(1)), 1)
        n_passes += inference.tree.n_passes

        is_kept = couplings != 0
        pull[tuple(edges[is_kept].T)] = 0
        edge = np.unravel_index(np.abs(pull).argmax(), pull.shape)
        if abs(pull[edge]) <= lambda_ + tol:
            return found.fun, n_passes
        edges = np.vstack([edges[is_kept], edge])
        couplings = np.append(couplings[is_kept], 0)
        signs = np.append(signs[is_kept], np.sign(pull[edge]))


def _loss_and_gradient(
    x: Array, inference: Inference, targets: Array, n_nodes: int
) -> tuple[float, Array]:
    log_z, means, products = inference.expect(x[:n_nodes], x[n_nodes:])
    return log_z - x @ targets, np.append(means, products) - targets
