"""Short versions of the methods that the papers compare with."""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from gmstats.ising.inference import Inference
from gmstats.support.arrays import least_subgradient, soft_threshold
from gmstats.support.parallel import Team


def grafting(X: Any, lambda_: float, tol: float = 1e-6) -> tuple[float, int]:
    """The exact Ising fit, admitting one edge at a time and running BFGS (with limited memory, and
    each sign held) on our junction tree. Returns the objective and the passes over a tree."""
    p, observed = X.shape[1], X.T @ X / len(X)
    x, n_passes = np.log(observed.diagonal() / (1 - observed.diagonal())), 0
    edges, signs = np.zeros((0, 2), np.int64), np.zeros(0)
    while True:
        inference = Inference(p, edges, 25)
        target = np.r_[observed.diagonal(), observed[tuple(edges.T)] - lambda_ * signs]

        def loss(
            x: Any, inference: Inference = inference, target: Any = target
        ) -> tuple[float, Any]:
            log_z, *moments = inference.expect(x[:p], x[p:])
            return log_z - x @ target, np.concatenate(moments) - target

        bounds = [(None, None)] * p + [(0, None) if sign > 0 else (None, 0) for sign in signs]
        found = minimize(loss, x, jac=True, bounds=bounds, options={"gtol": tol, "ftol": 0})
        x = found.x
        pull = observed - inference.moments(
            x[:p], x[p:], inference.expect(x[:p], x[p:])[1], Team(1)
        )
        n_passes += inference.tree.n_passes
        kept = x[p:] != 0
        x, edges, signs = np.r_[x[:p], x[p:][kept]], edges[kept], signs[kept]
        pull = np.triu(pull, 1)
        pull[tuple(edges.T)] = 0
        edge = np.unravel_index(np.abs(pull).argmax(), pull.shape)
        if abs(pull[edge]) <= lambda_ + tol:
            return found.fun, n_passes
        x, edges, signs = np.r_[x, 0], np.vstack([edges, edge]), np.r_[signs, np.sign(pull[edge])]


def diagonal_pseudo(X: Any, lambda_: float, tol: float = 1e-6) -> tuple[float, int]:
    """Höfling and Tibshirani's pseudo-likelihood solver: a diagonal quadratic model over an active
    set, with a fixed step that is checked every few rounds. Thresholds lie on the diagonal."""
    n, p = X.shape
    penalty, is_node = 2 * lambda_ * (1 - np.eye(p)), np.eye(p, dtype=bool)

    def predictors(theta: Any) -> Any:
        return X @ np.where(is_node, 0, theta) + theta.diagonal()

    def objective(theta: Any) -> float:
        eta = predictors(theta)
        return (np.logaddexp(0, eta) - X * eta).sum() / n + (penalty * np.abs(theta)).sum() / 2

    def paired(terms: Any) -> Any:
        cross = X.T @ terms
        return np.where(is_node, terms.sum(axis=0), cross + cross.T) / n

    theta = saved = np.zeros((p, p))
    active, step, best = is_node.copy(), 1.0, objective(theta)
    for n_rounds in range(1, 100_000):
        chances = expit(predictors(theta))
        gradient = paired(chances - X)
        violation = np.abs(least_subgradient(gradient, theta, penalty)) / 2
        if violation.max() <= tol:
            break
        if violation[active].max() <= max(tol, violation.max() / 10):
            active |= violation > 0
        rate = step / np.maximum(paired(chances * (1 - chances)), 1e-12)
        theta = soft_threshold(theta - rate * gradient, rate * penalty) * active
        if n_rounds % 5 == 0:
            if (value := objective(theta)) <= best:
                saved, best = theta, value
            else:
                theta, step = saved, step / 2
    return objective(theta), n_rounds
