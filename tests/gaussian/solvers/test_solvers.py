import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.gaussian.solvers import bcd, sice
from gmstats.inputs.penalty import read_symmetric

from oracles import correlated, glasso_objective, glasso_violation, off_diagonal, seeds

SOLVERS = ["bcd", "sice", "proximal"]


def hard_covariance(random, kind):
    p = int(random.integers(3, 30))
    X = correlated(random, int(random.integers(3, p + 1)) if kind == "singular" else 4 * p, p)
    if kind == "duplicates":
        X[:, 1], X[:, 2] = X[:, 0], X[:, 0] + 1e-6 * random.normal(size=len(X))
    elif kind == "ill-conditioned":
        X = np.cumsum(np.cumsum(X, axis=1), axis=1)
    S = np.corrcoef(X.T)
    units = 10.0 ** random.uniform(-2, 2, p) if kind == "badly scaled" else np.ones(p)
    return (S + S.T) / 2 * np.outer(units, units)


KINDS = st.sampled_from(["singular", "duplicates", "ill-conditioned", "badly scaled"])


@pytest.mark.kernel
@settings(max_examples=60)
@given(seeds, KINDS, st.sampled_from([0.5, 0.05, 1e-2, 1e-3, 1e-4]), st.booleans())
def test_hard_input_is_solved_and_certified(seed, kind, lambda_, penalize_diagonal):
    S = hard_covariance(np.random.default_rng(seed), kind)
    options = {"standardize": False, "penalize_diagonal": penalize_diagonal, "tol": 1e-9}
    model = gm.fit_glasso(cov=S, lambdas=lambda_, **options)
    T = model.precision.to_numpy()
    L = np.full(S.shape, lambda_) if penalize_diagonal else off_diagonal(len(S), lambda_)
    assert 0 <= model.optimality <= 1e-9
    assert np.array_equal(T, T.T)
    assert model.objective == pytest.approx(glasso_objective(S, T, L), abs=1e-7)
    assert glasso_violation(S + np.diag(L.diagonal()), T, off_diagonal(len(S), L)) < 1e-3


@pytest.mark.parametrize("solver", ["sice", "proximal"])
@settings(max_examples=12)
@given(seeds, KINDS)
def test_solvers_agree_with_every_option(solver, seed, kind):
    random = np.random.default_rng(seed)
    S = hard_covariance(random, kind)
    weights = random.uniform(0.5, 2, S.shape)
    weights += weights.T
    weights[0, -1] = weights[-1, 0] = 0
    options = {"penalty_weights": weights, "forbid": [(0, 1)], "tau": 0.02, "tol": 1e-9}
    ours, other = (gm.fit_glasso(cov=S, lambdas=0.05, solver=s, **options) for s in ["bcd", solver])
    assert other.objective == pytest.approx(ours.objective, abs=1e-9 * len(S))
    assert_allclose(other.partial_correlation, ours.partial_correlation, atol=1e-4)
    assert other.precision.iloc[0, 1] == 0


@pytest.mark.kernel
def test_single_precision_sweeps_reach_a_tight_tolerance():
    X = correlated(np.random.default_rng(0), 100, 230)
    model = gm.fit_glasso(X, 0.3, tol=1e-11, screen=False)
    T = model.precision.to_numpy() * np.outer(X.std(axis=0), X.std(axis=0))
    assert glasso_violation(np.corrcoef(X.T), T, off_diagonal(230, 0.3)) < 1e-6


@pytest.mark.parametrize("solver", [*SOLVERS, "auto"])
@pytest.mark.parametrize("max_iter", [1, 2, 3])
def test_an_early_stop_is_definite_flagged_and_honestly_bounded(solver, max_iter):
    S = hard_covariance(np.random.default_rng(3), "singular")
    best = gm.fit_glasso(cov=S, lambdas=0.01, tol=1e-11)
    with pytest.warns(gm.ConvergenceWarning, match="max_iter"):
        model = gm.fit_glasso(cov=S, lambdas=0.01, solver=solver, max_iter=max_iter, tol=1e-11)
    assert not model.converged and model.n_iter <= max_iter
    assert np.linalg.eigvalsh(model.precision)[0] > 0
    assert 0 < model.objective - best.objective <= model.optimality * len(S) < np.inf
    assert "NOT CONVERGED" in str(model.summary())


def test_auto_moves_on_when_a_solver_stalls(measures, monkeypatch):
    expected = gm.fit_glasso(measures, 0.1)
    monkeypatch.setattr(bcd, "solve", lambda block, start, *_, **__: start._replace(n_iter=1))
    assert gm.fit_glasso(measures, 0.1).objective == pytest.approx(expected.objective, abs=1e-5)


@pytest.mark.parametrize(
    ("lambdas", "is_dense"), [(0.2, False), (0.002, True), ([0.004, 0.003], True)]
)
def test_auto_hands_a_dense_component_to_sice(lambdas, is_dense, monkeypatch):
    X = np.random.default_rng(0).normal(size=(400, 110))
    expected = gm.fit_glasso(X, np.min(lambdas), solver="bcd", tol=1e-9)
    results = []
    solve = sice.solve
    monkeypatch.setattr(sice, "solve", lambda *task: results.append(solve(*task)) or results[-1])
    model = gm.fit_glasso(X, np.atleast_1d(lambdas), screen=False)[-1]
    assert len(results) == is_dense * np.size(lambdas)
    assert not is_dense or (results[-1].n_iter, results[-1].gap) == (model.n_iter, model.optimality)
    assert_allclose(model.partial_correlation, expected.partial_correlation, atol=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("n", "p"), [(12, 20), (150, 70)])
def test_warm_equals_cold_also_on_one_long_jump(solver, n, p):
    X = correlated(np.random.default_rng(1), n, p)
    lambdas = [0.9, 0.8, 0.7, 0.6, 0.05]
    path = gm.fit_glasso(X, lambdas, solver=solver, tol=1e-9)
    for lambda_, warm in [*zip(lambdas, path), (0.3, path.at(0.3)), (0.95, path.at(0.95))]:
        cold = gm.fit_glasso(X, lambda_, tol=1e-10)
        assert_allclose(warm.partial_correlation, cold.partial_correlation, atol=2e-5)


def test_tau_is_a_ridge_on_the_covariance(measures):
    S = measures.corr()
    joint = gm.fit_glasso(cov=S, lambdas=0.1, tau=0.3, tol=1e-10)
    plain = gm.fit_glasso(cov=S + 0.3 * np.eye(13), lambdas=0.1, standardize=False, tol=1e-10)
    assert joint.tau == 0.3
    assert_allclose(joint.precision, plain.precision, atol=1e-7)


def test_lambda_zero_is_the_inverse(measures):
    inverse = np.linalg.inv(measures.cov(ddof=0))
    assert_allclose(gm.fit_glasso(measures, 0).precision, inverse, rtol=1e-7)


def test_a_known_graph_reports_its_deviance(measures):
    chain = list(zip(measures.columns, measures.columns[1:]))
    model = gm.fit_glasso(measures, 0, graph=chain)
    R = measures.corr().to_numpy()
    deviance = 178 * (np.log(1 - np.diag(R, 1) ** 2).sum() - np.linalg.slogdet(R)[1])
    assert f"{deviance:.2f} on 66 degrees of freedom" in str(model.summary())


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
def test_free_edges_on_a_singular_covariance_have_a_solution(solver):
    X = correlated(np.random.default_rng(2), 6, 12)
    cycle = [(k, (k + 1) % 12) for k in range(12)]
    model = gm.fit_glasso(X, 0, graph=cycle, solver=solver, tol=1e-9)
    S, W = np.cov(X.T, ddof=0), model.covariance.to_numpy()
    assert_allclose([W[pair] for pair in cycle], [S[pair] for pair in cycle], rtol=1e-4)


@pytest.mark.filterwarnings("ignore:cov is not positive")
def test_an_indefinite_matrix_is_solved_exactly_when_the_box_allows():
    S = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    assert gm.fit_glasso(cov=S, lambdas=0.41).converged  # entries of size 0.5 would be singular
    with pytest.raises(gm.InputError, match=r"not positive semidefinite.*-0\.8"):
        gm.fit_glasso(cov=S, lambdas=0.39)


@pytest.mark.parametrize("p", [110, 220])
@pytest.mark.filterwarnings("ignore:cov is not positive")
def test_a_large_indefinite_matrix_is_solved_or_refused_too(p):
    S = np.eye(p) + 0.9 * (np.eye(p, k=1) + np.eye(p, k=-1))
    model = gm.fit_glasso(cov=S, lambdas=0.2, tol=1e-9)
    assert glasso_violation(S, model.precision.to_numpy(), off_diagonal(p, 0.2)) < 1e-4
    S = np.eye(p) - 0.05 * (1 - np.eye(p))  # definite only if entries can rise to -1 / (p - 1)
    with pytest.raises(gm.InputError, match="not positive semidefinite"):
        gm.fit_glasso(cov=S, lambdas=0.05 - 1.1 / (p - 1), solver="bcd")


def test_a_matrix_that_needs_many_sweeps_gives_the_fit_of_its_data():
    X = np.cumsum(np.random.default_rng(0).normal(size=(300, 120)), axis=1)
    model = gm.fit_glasso(cov=np.corrcoef(X.T), lambdas=0.02, tol=1e-11)
    assert model.n_iter > 30
    expected = gm.fit_glasso(X, 0.02, tol=1e-11)
    assert_allclose(model.partial_correlation, expected.partial_correlation, atol=1e-6)
    with pytest.warns(gm.ConvergenceWarning):
        assert gm.fit_glasso(cov=np.corrcoef(X.T), lambdas=0.02, max_iter=3).n_iter == 3


@given(seeds)
def test_rounding_in_a_matrix_is_averaged_and_more_is_refused(seed):
    random = np.random.default_rng(seed)
    p = int(random.integers(2, 80))
    S = np.cov(random.normal(size=(p, 200)))
    rounded = S * (1 + 1e-8 * random.normal(size=S.shape))
    assert_allclose(read_symmetric(rounded, "cov")[0], (rounded + rounded.T) / 2, rtol=1e-15)
    i, j = random.choice(p, 2, replace=False)
    rounded[i, j] += 1e-5
    with pytest.raises(gm.InputError, match=f"not symmetric.* for {min(i, j)}, {max(i, j)}"):
        gm.fit_glasso(cov=rounded, lambdas=0.1)


@pytest.mark.parametrize("mirror", [-np.inf, 0, 1e308])
def test_an_infinite_weight_must_be_mirrored(mirror):
    with pytest.raises(gm.InputError, match="not symmetric"):
        gm.fit_glasso(cov=np.eye(2), lambdas=0.1, penalty_weights=[[0, np.inf], [mirror, 0]])


def test_no_solution_is_refused_and_ends_a_path():
    X = correlated(np.random.default_rng(0), 5, 8)
    with pytest.raises(gm.InputError, match=r"singular.*smallest eigenvalue"):
        gm.fit_glasso(X, 0)
    path = gm.fit_glasso(X, [0.3, 0.1, 0])
    assert len(path) == 2 and "singular" in path.stop_reason


def test_penalty_weights_align_by_label(measures):
    weights = pd.DataFrame(1.0, measures.columns, measures.columns)
    weights.loc["ash", "hue"] = weights.loc["hue", "ash"] = 0
    model = gm.fit_glasso(measures, 0.95, penalty_weights=weights.iloc[::-1, ::-1])
    assert model.edges()[["source", "target"]].to_numpy().tolist() == [["ash", "hue"]]


@pytest.mark.parametrize("penalize_diagonal", [False, True])
def test_the_grid_starts_where_the_first_penalised_edge_enters(measures, penalize_diagonal):
    weights = np.ones((13, 13))
    weights[5, 6] = weights[6, 5] = weights[6, 11] = weights[11, 6] = 0
    options = {"penalty_weights": weights, "penalize_diagonal": penalize_diagonal}
    path = gm.fit_glasso(measures, n_lambdas=3, **options)
    assert len(path[0].edges()) == 2
    assert len(path.at(0.995 * path.lambdas[0]).edges()) > 2
