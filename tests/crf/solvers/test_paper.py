"""Jebara and Choromanska's majorization as published: its steps, its optimum and its theorems."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

from oracles import small_sequences

STRUCTURES = {
    "rows": ("y ~ x + f", {}),
    "latent rows": ("y ~ x", {"latent": 2, "n_starts": 1, "seed": 0}),
    "chain": ("y ~ x + f", {"sequence": "s"}),
    "chain with covariates": ("y ~ x", {"sequence": "s", "transitions": "z"}),
    "choices": ("best ~ x + f", {"choice_set": "s"}),
    "graph": ("y + f + best ~ x", {"graph": "full"}),
    "graph with gaps": ("gappy + f + best ~ x", {"graph": "tree"}),
}
LIMITS = {
    "lasso": {"l1_ratio": 0.3},
    "bounds": {"bounds": {"x": (0, 0.05)}},
    "constraints": {"constraints": [({("x", "a"): 1, ("x", "b"): -2}, 0.5, None)]},
}


@pytest.fixture(scope="module")
def data():
    data = small_sequences(np.random.default_rng(0), 10, 4)
    data["best"] = data["z"] == data.groupby("s")["z"].transform("max")
    data["gappy"] = data["y"].mask(data.index % 4 == 0)
    return data


def assert_descends_to(published, default):
    assert published.converged
    assert np.diff(published.trace).max() <= 1e-13
    assert published.objective == pytest.approx(default.objective, abs=1e-9)
    assert_allclose(published.tidy()["estimate"], default.tidy()["estimate"], atol=1e-4)


@pytest.mark.parametrize("rank", [None, 2])
@pytest.mark.parametrize("name", STRUCTURES)
def test_it_never_goes_uphill_and_reaches_the_default_optimum(data, name, rank):
    formula, structure = STRUCTURES[name]
    options = {"lambdas": 3.0, "penalize_intercept": True, **structure}
    published = gm.fit_crf(formula, data, solver="paper", rank=rank, **options)
    assert_descends_to(published, gm.fit_crf(formula, data, **options))


@pytest.mark.parametrize("rank", [None, 2])
@pytest.mark.parametrize("name", LIMITS)
def test_it_keeps_limits_and_exact_zeros(data, name, rank):
    published = gm.fit_crf("y ~ x + f", data, 0.2, solver="paper", rank=rank, **LIMITS[name])
    default = gm.fit_crf("y ~ x + f", data, 0.2, **LIMITS[name])
    assert_descends_to(published, default)
    assert ((published.coef == 0) == (default.coef == 0)).all(axis=None)


def test_an_unpenalised_fit_has_the_same_errors(data):
    published = gm.fit_crf("y ~ x", data, solver="paper")
    default = gm.fit_crf("y ~ x", data)
    assert_descends_to(published, default)
    assert_allclose(published.tidy()["std_error"], default.tidy()["std_error"], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::gmstats.ConvergenceWarning")
def test_its_iterates_are_those_of_algorithm_2(data):
    """The steps are written out here on the raw features, with the matrices formed and inverted."""
    X = np.column_stack([np.ones(len(data)), data["x"], data["z"]])
    theta = np.zeros(9)
    for _ in range(3):
        matrix = 0.1 * len(X) * np.eye(9)
        slope = 0.1 * len(X) * theta
        for x, label in zip(X, pd.factorize(data["y"], sort=True)[0]):
            features = np.kron(x, np.eye(3))
            _, mu, sigma = gm.partition_bound(features, theta)
            matrix += sigma
            slope += mu - features[label]
        theta = theta - np.linalg.solve(matrix, slope)
    model = gm.fit_crf("y ~ x + z", data, 0.1, penalize_intercept=True, solver="paper", max_iter=3)
    assert_allclose(model.tidy()["estimate"], theta, atol=1e-6)


@pytest.mark.filterwarnings("ignore::gmstats.ConvergenceWarning")
@pytest.mark.parametrize("name", STRUCTURES)
def test_a_full_rank_loses_nothing(data, name):
    formula, structure = STRUCTURES[name]
    options = {"lambdas": 0.1, "solver": "paper", "max_iter": 3, **structure}
    whole = gm.fit_crf(formula, data, **options)
    assert_allclose(gm.fit_crf(formula, data, rank=100, **options).trace, whole.trace, atol=1e-6)
    assert gm.fit_crf(formula, data, rank=1, **options).trace[1] > whole.trace[1]


@pytest.mark.parametrize("lambda_", [0.03, 1, 30])
@pytest.mark.parametrize("n_labels", [2, 5])
def test_it_needs_no_more_iterations_than_theorem_2_allows(lambda_, n_labels):
    random = np.random.default_rng(n_labels)
    X = random.normal(size=(60, 3))
    X /= np.linalg.norm(X, axis=1, keepdims=True)  # so that the theorem's radius is 1
    labels = (
        3 * X @ random.normal(size=(3, n_labels)) + random.gumbel(size=(60, n_labels))
    ).argmax(1)
    data = pd.DataFrame(X, columns=list("abc")).assign(y=labels)
    trace = np.asarray(gm.fit_crf("y ~ 0 + .", data, lambda_, solver="paper", tol=1e-9).trace)
    optimum = gm.fit_crf("y ~ 0 + .", data, lambda_, tol=1e-11).objective
    logs = np.log(np.arange(2, n_labels))
    series = 1 / 2 + (np.tanh(logs / 2) / logs).sum()
    for epsilon in (1e-1, 1e-3, 1e-6):
        allowed = np.ceil(np.log(1 / epsilon) / np.log1p(lambda_ / (2 * series)))
        needed = np.flatnonzero(trace - optimum <= epsilon * (trace[0] - optimum))[0]
        assert 0 < needed <= allowed
