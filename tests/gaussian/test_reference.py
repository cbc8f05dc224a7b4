import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

import shared_data as shared

SOLVERS = ["auto", "bcd", "sice", "proximal"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("diagonal", ["penalized", "free"])
@pytest.mark.parametrize("lambda_", [0.3, 0.1, 0.01])
def test_sachs_matches_r_glasso(lambda_, diagonal, solver):
    case = shared.reference("gaussian", f"sachs_{lambda_}_{diagonal}")
    S = np.log(shared.read("sachs")).corr()
    options = {"penalize_diagonal": case["penalize_diagonal"], "solver": solver, "tol": 1e-10}
    model = gm.fit_glasso(cov=S, lambdas=lambda_, **options)
    assert model.objective == pytest.approx(case["objective"], rel=1e-9)
    assert len(model.edges()) == case["edges"]
    assert_allclose(model.precision, case["precision"], atol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_known_graph_matches_r_glasso(solver):
    case = shared.reference("gaussian", "sachs_known_graph")
    S = np.log(shared.read("sachs")).corr()
    graph = [(a, b) for i, a in enumerate(S) for b in S.columns[i + 1 : i + 3]]
    model = gm.fit_glasso(cov=S, lambdas=0, graph=graph, solver=solver, tol=1e-10)
    assert_allclose(model.precision, case["precision"], atol=1e-4)


@pytest.mark.parametrize("name", ["sp500_0.5", "sp500_0.3", "sp500_0.1", "sp500_0.03", "colon_0.8"])
def test_large_problems_match_quic(name):
    case = shared.reference("gaussian", name)
    data = shared.colon_genes() if name.startswith("colon") else shared.stock_returns()
    model = gm.fit_glasso(data, case["lambda"], penalize_diagonal=True, tol=1e-9)
    assert model.objective == pytest.approx(case["objective"], rel=1e-9)
    assert abs(len(model.edges()) - case["edges"]) <= 2


@pytest.mark.parametrize("solver", SOLVERS)
def test_joint_penalty_matches_cvxpy(solver):
    case = shared.reference("gaussian", "wine_joint_penalty")
    S = shared.read("wine").drop(columns="class").corr()
    options = {"tau": 0.2, "penalize_diagonal": True, "solver": solver, "tol": 1e-10}
    model = gm.fit_glasso(cov=S, lambdas=0.1, **options)
    assert model.objective == pytest.approx(case["objective"], rel=1e-7)
    assert_allclose(model.precision, case["precision"], atol=1e-4)


def test_polychoric_matches_lavaan():
    case = shared.reference("gaussian", "bfi_polychoric")
    model = gm.fit_glasso(shared.bfi_items().iloc[:, :10], 0.1, correlation="polychoric")
    assert_allclose(model.correlation_input, case["correlation"], atol=1e-5)


def test_default_selection_matches_qgraph():
    case = shared.reference("gaussian", "bfi_ebic")
    model = gm.fit_glasso(shared.bfi_items()).select()
    assert (model.n_obs, len(model.edges())) == (case["n"], case["edges"])
    assert model.lambda_ == pytest.approx(case["lambda"], rel=1e-9)
    assert_allclose(model.partial_correlation, case["partial_correlation"], atol=1e-4)
