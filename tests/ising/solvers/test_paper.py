"""Höfling and Tibshirani's algorithms as published, against enumeration and the default solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

from oracles import binary_rows, ising_violation, off_diagonal

METHODS = ["pseudo", "exact"]


@pytest.fixture(scope="module")
def rows():
    return gm.simulate.ising(8, 3, seed=1).sample(300, seed=2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("seed", "lambda_"), [(0, 0.005), (1, 0.02), (2, 0.05), (3, 1)])
def test_the_published_algorithm_reaches_the_default_optimum(method, seed, lambda_):
    random = np.random.default_rng(seed)
    X = binary_rows(random, 80, 6)
    counts = random.integers(1, 4, len(X))
    penalty_weights = np.triu(random.choice([0.5, 1, 2, np.inf], (6, 6)), 1)
    penalty_weights += penalty_weights.T
    options = {"method": method, "weights": counts, "penalty_weights": penalty_weights, "tol": 1e-8}
    published = gm.fit_ising(X, lambda_, solver="paper", **options)
    default = gm.fit_ising(X, lambda_, **options)
    violation = ising_violation(published, X, method, lambda_ * penalty_weights, counts)
    assert violation <= 1e-8
    assert published.optimality == pytest.approx(violation, abs=1e-12)
    assert published.objective == pytest.approx(default.objective, abs=1e-12)
    assert_allclose(published.couplings, default.couplings, atol=1e-5)
    assert ((published.couplings == 0) == (default.couplings == 0)).all(axis=None)


@pytest.mark.parametrize("method", METHODS)
def test_every_step_goes_downhill_and_an_early_stop_is_reported(rows, method):
    with pytest.warns(gm.ConvergenceWarning):
        fits = [
            gm.fit_ising(rows, 0.01, method=method, solver="paper", max_iter=k) for k in (1, 2, 3)
        ]
    assert [fit.n_iter for fit in fits] == [1, 2, 3]
    assert fits[0].objective > fits[1].objective > fits[2].objective
    violation = ising_violation(fits[0], rows.to_numpy(), method, off_diagonal(8, 0.01))
    assert fits[0].optimality == pytest.approx(violation)


def test_the_first_exact_step_is_the_pseudo_likelihood_fit(rows):
    with pytest.warns(gm.ConvergenceWarning):
        first = gm.fit_ising(rows, 0.01, method="exact", solver="paper", max_iter=1)
    pseudo = gm.fit_ising(rows, 0.01, graph=first.to_networkx())
    exact = gm.fit_ising(rows, 0.01, graph=first.to_networkx(), method="exact")
    assert len(first.edges()) > 5
    distances = [np.abs(first.couplings - fit.couplings).max(axis=None) for fit in (pseudo, exact)]
    assert distances[0] < distances[1] / 3


@pytest.mark.parametrize("method", METHODS)
def test_a_path_selects_the_same_model(rows, method):
    grid = {"method": method, "n_lambdas": 3, "lambda_min_ratio": 0.3, "tol": 1e-5}
    published = gm.fit_ising(rows, solver="paper", **grid).select("cv", folds=2, seed=0)
    default = gm.fit_ising(rows, **grid).select("cv", folds=2, seed=0)
    assert published.lambda_ == default.lambda_
    assert_allclose(published.couplings, default.couplings, atol=2e-3)


def test_refusals(rows):
    with pytest.raises(gm.InputError, match="solver='paper'"):
        gm.fit_ising(rows, 0.1, method="nodewise", solver="paper")
    with pytest.raises(gm.InputError, match="max_treewidth=1"):
        gm.fit_ising(rows, 0.001, method="exact", solver="paper", max_treewidth=1)
