from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import gmstats as gm
from gmstats.ising.solvers.regressions import Regressions

from oracles import binary_rows, ising_violation, seeds

METHODS = ["pseudo", "nodewise", "exact"]
every_method = pytest.mark.parametrize("method", METHODS)


def awkward_rows(seed):
    """Often fewer rows than columns, with a duplicate and a single 1."""
    random = np.random.default_rng(seed)
    n, p = int(random.integers(6, 80)), int(random.integers(4, 25))
    X, counts = binary_rows(random, n, p), random.uniform(0.2, 3, n)
    X[:, 1], X[:, 2] = X[:, 0], np.arange(n) == 3
    return X, counts


@pytest.mark.kernel
@every_method
@given(seeds, st.sampled_from([0.1, 0.02, 0.002]))
def test_optimality_with_every_option(method, seed, lambda_):
    random = np.random.default_rng(seed)
    n, p = int(random.integers(6, 200)), int(random.integers(4, 10))
    X, counts = binary_rows(random, n, p), random.uniform(0.2, 3, n)
    X[:, 1], X[:, 2] = X[:, 0], np.arange(n) == 3  # a duplicate, and a single 1
    weights = random.uniform(0.3, 1, (p, p))
    weights += weights.T
    options = {"weights": counts, "penalty_weights": weights, "forbid": [(0, 3)], "tol": 1e-9}
    model = gm.fit_ising(X, lambda_, method=method, **options)
    weights[0, 3] = weights[3, 0] = np.inf
    found = ising_violation(model, X, method, lambda_ * weights, counts)
    assert found == pytest.approx(model.optimality, abs=1e-12) and found <= 1e-9


@pytest.mark.kernel
@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize(("n", "p", "ones"), [(40, 70, None), (600, 150, 0.03)])
def test_wide_and_sparse_paths_are_optimal(method, n, p, ones):
    random = np.random.default_rng(0)
    X = binary_rows(random, n, p) if ones is None else (random.random((n, p)) < ones) * 1
    path = gm.fit_ising(sparse.csc_matrix(X), method=method, n_lambdas=6, lambda_min_ratio=0.1)
    assert max(ising_violation(model, X, method, model.lambda_) for model in path) <= 1e-6
    serial = gm.fit_ising(X, path.lambdas, method=method, n_jobs=1)
    assert serial[-1].couplings.equals(path[-1].couplings)


@pytest.mark.kernel
@pytest.mark.parametrize("method", METHODS[:2])
@given(seeds, st.sampled_from([0.1, 0.01, 0.001]))
def test_steps_without_hessians_reach_the_optimum(method, seed, lambda_):
    X, counts = awkward_rows(seed)
    with mock.patch.object(Regressions, "quickest_model", Regressions.hessian_free_model):
        model = gm.fit_ising(X, lambda_, method=method, weights=counts, tol=1e-9)
    assert ising_violation(model, X, method, lambda_, counts) <= 1e-9


@pytest.mark.parametrize("seed", [37, 69, 101, 107])
def test_nearly_flat_valleys_are_followed_to_a_tight_tolerance(seed):
    X, counts = awkward_rows(seed)
    model = gm.fit_ising(X, 0.001, method="nodewise", weights=counts, tol=1e-9)
    assert ising_violation(model, X, "nodewise", 0.001, counts) <= 1e-9


@every_method
def test_the_grid_starts_at_the_largest_covariance_and_warm_equals_cold(votes, method):
    X = (votes.iloc[:, :9] == "y").astype(float)
    path = gm.fit_ising(X, method=method, n_lambdas=8, tol=1e-9)
    assert path.lambdas[0] == pytest.approx(np.abs(np.triu(X.cov(ddof=0), 1)).max())
    assert len(path[0].edges()) == 0 < len(path.at(0.999 * path.lambdas[0]).edges())
    for warm in [path[5], path.at(0.03)]:
        cold = gm.fit_ising(X, warm.lambda_, method=method, tol=1e-9)
        assert_allclose(warm.couplings, cold.couplings, atol=1e-5)
    name = "log_likelihood" if method == "exact" else "pseudo_log_likelihood"
    assert path.path_table()[name].tolist() == pytest.approx([getattr(m, name)(X) for m in path])


@every_method
def test_free_edges_are_there_from_the_start(votes, method):
    weights = np.ones((8, 8))
    weights[4, 7] = weights[7, 4] = 0
    path = gm.fit_ising(votes.iloc[:, :8], method=method, penalty_weights=weights, n_lambdas=2)
    assert len(path[0].edges()) == 1 < len(path.at(0.99 * path.lambdas[0]).edges())


@pytest.mark.parametrize("rule", ["max", "min", "and", "or"])
def test_rules_and_refitted_thresholds(votes, rule):
    model = gm.fit_ising(votes, 0.02, method="nodewise", rule=rule)
    B = model.nodewise_couplings.to_numpy()
    larger, mean = np.abs(B) > np.abs(B.T), (B + B.T) / 2
    rules = {"max": np.where(larger, B, B.T), "min": np.where(larger, B.T, B), "or": mean}
    assert_allclose(model.couplings, rules.get(rule, mean * (B * B.T != 0)))
    assert_allclose(model.predict_proba(votes).mean(), (votes == "y").mean(), atol=1e-9)


@every_method
def test_lambda_zero_on_a_tree_gives_the_log_odds_ratios(votes, method):
    X = (votes.iloc[:, :4] == "y").to_numpy(int)
    model = gm.fit_ising(X, 0, method=method, graph=[(0, 1), (2, 3)], tol=1e-10)
    for a, b in [(0, 1), (2, 3)]:
        logs = np.log(np.bincount(2 * X[:, a] + X[:, b]))
        assert model.couplings.iloc[a, b] == pytest.approx(logs @ [1, -1, -1, 1], abs=1e-7)


@every_method
def test_an_infinite_estimate_is_named(votes, method):
    frame = votes.iloc[:, :3].assign(rare=np.arange(len(votes)) == 0)
    with pytest.warns(gm.DataWarning, match="No finite estimate.*'rare'"):
        model = gm.fit_ising(frame, 0, method=method)
    assert np.isfinite(model.couplings).all(axis=None)


@every_method
def test_separation_without_an_empty_cell_is_named(method):
    X = np.random.default_rng(0).integers(0, 2, (200, 3))
    X = X[X.sum(axis=1) % 3 > 0]  # never all alike, though every pair takes all four values
    with pytest.warns(gm.DataWarning, match="No finite estimate"):
        gm.fit_ising(X, 0, method=method)


def test_too_wide_a_fit_is_refused_and_ends_a_path(votes):
    with pytest.raises(gm.InputError, match=r'width \d+.*max_treewidth=3.*method="pseudo"'):
        gm.fit_ising(votes, 0.01, method="exact", max_treewidth=3)
    path = gm.fit_ising(votes, method="exact", max_treewidth=3, n_lambdas=40)
    assert 1 < len(path) < 40 and "width" in path.stop_reason
    assert path.path_table()["converged"].all()


@every_method
def test_non_convergence_is_reported(votes, method):
    with pytest.warns(gm.ConvergenceWarning):
        model = gm.fit_ising(votes, 0.01, method=method, max_iter=1)
    assert not model.converged and model.optimality > 1e-6


@settings(max_examples=5)
@given(seeds)
def test_elasso_weights_are_repeated_rows(seed):
    random = np.random.default_rng(seed)
    X, counts = binary_rows(random, 80, 5), random.integers(1, 4, 80)
    weighted, repeated = gm.fit_elasso(X, weights=counts), gm.fit_elasso(X.repeat(counts, axis=0))
    assert_allclose(weighted.couplings, repeated.couplings, atol=1e-9)


def test_a_separation_that_the_solver_runs_far_along_is_named(votes):
    graph = [(3, 4), (3, 5), (4, 5), (6, 15)]
    with pytest.warns(gm.DataWarning, match="No finite estimate"):
        gm.fit_ising(votes, 0, graph=[tuple(votes.columns[list(pair)]) for pair in graph])


@pytest.mark.parametrize("fit", [gm.fit_elasso, lambda data: gm.fit_ising(data, 0.05)])
def test_a_negation_coded_one_is_kept_and_named(votes, fit):
    frame = votes.assign(crime=votes["crime"].map({"y": "Agree", "n": "Disagree"}))
    with pytest.warns(gm.DataWarning, match="'crime' the negative level is coded 1"):
        assert fit(frame).coding["crime"] == "Disagree"
