"""Plain NumPy statements of what the fits should satisfy. Nothing here calls a solver."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
from hypothesis import strategies
from scipy.special import expit, logsumexp

seeds = strategies.integers(0, 2**32 - 1)


def violation(gradient, weights, penalty):
    """The largest violation of the subgradient conditions of a loss plus penalty * |weights|."""
    at_zero = np.maximum(np.abs(gradient) - penalty, 0)
    return np.where(weights == 0, at_zero, np.abs(gradient + np.copysign(penalty, weights))).max()


def off_diagonal(p, value):
    return np.where(np.eye(p, dtype=bool), 0.0, value)


def glasso_objective(S, T, L):
    return -np.linalg.slogdet(T)[1] + np.vdot(S, T) + (L[T != 0] * np.abs(T[T != 0])).sum()


def glasso_violation(S, T, L):
    """In units of correlation."""
    units = np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    W = np.linalg.inv(T * units)
    return violation(S / units - W, T, L / units)


def correlated(random, n, p, n_factors=2):
    factors = random.normal(size=(n, n_factors)) @ random.normal(size=(n_factors, p))
    return factors + random.normal(size=(n, p))


def all_states(p):
    return np.array(list(product([0.0, 1.0], repeat=p)))


def ising_distribution(couplings, thresholds):
    """Every state, its probability, and log Z."""
    states = all_states(len(thresholds))
    couplings, thresholds = np.asarray(couplings), np.asarray(thresholds)
    scores = states @ thresholds + np.einsum("is,st,it->i", states, couplings, states) / 2
    return states, np.exp(scores - logsumexp(scores)), logsumexp(scores)


def random_ising(random, p, density, size=1.0):
    upper = np.triu(random.normal(0, size, (p, p)) * (random.random((p, p)) < density), 1)
    return upper + upper.T, random.normal(0, size, p)


def binary_rows(random, n, p):
    """Correlated 0/1 columns, none constant."""
    rows = (correlated(random, n, p) > random.normal(0, 0.7, p)).astype(int)
    rows[0], rows[1] = 0, 1
    return rows


def ising_violation(model, X, method, L, weights=None):
    share = np.ones(len(X)) / len(X) if weights is None else weights / weights.sum()
    L = np.where(np.eye(X.shape[1], dtype=bool), np.inf, L)
    J, h = model.couplings.to_numpy(), model.thresholds.to_numpy()
    if method == "exact":
        states, chances, _ = ising_distribution(J, h)
        gradient = (states.T * chances) @ states - (X.T * share) @ X
        return max(violation(gradient, J, L), np.abs(gradient.diagonal()).max())
    if method == "nodewise":
        J, h = model.nodewise_couplings.to_numpy(), model.nodewise_thresholds.to_numpy()
    residuals = (expit(X @ J.T + h) - X) * share[:, None]
    gradient, on_intercepts = residuals.T @ X, residuals.sum(axis=0)
    if method == "pseudo":
        gradient, on_intercepts = (gradient + gradient.T) / 2, on_intercepts / 2
    return max(violation(gradient, J, L), np.abs(on_intercepts).max())


def chain_distribution(scores, transitions):
    """Every path through `scores` (steps by states) and its log score. One matrix serves for all
    steps, or else transitions[t] leads into step t."""
    length, width = scores.shape
    transitions = np.broadcast_to(transitions, (length, width, width))
    paths = np.array(list(product(range(width), repeat=length)))
    totals = scores[np.arange(length), paths].sum(axis=1)
    for before, t in pairwise(range(length)):
        totals += transitions[t, paths[:, before], paths[:, t]]
    return paths, totals


def small_sequences(random, n_sequences=12, longest=4, labels="abc"):
    """Short labelled sequences with a number x, a factor f and a number z."""
    sequence = np.repeat(np.arange(n_sequences), random.integers(1, longest + 1, n_sequences))
    x = random.normal(size=len(sequence))
    codes = np.argsort(np.argsort(x + random.normal(size=len(x)))) * len(labels) // len(x)
    return pd.DataFrame(
        {
            "s": sequence,
            "y": np.array(list(labels))[codes],
            "x": x,
            "f": random.choice(["u", "v"], len(x)),
            "z": random.normal(size=len(x)),
        }
    )
