import pytest
from numpy.testing import assert_allclose

import gmstats as gm

import shared_data as shared


@pytest.mark.parametrize("lambda_", [0.05, 0.01])
@pytest.mark.parametrize("method", ["pseudo", "nodewise", "exact"])
def test_votes_match_bmn_glmnet_and_enumeration(method, lambda_):
    case = shared.reference("ising", f"votes_{method}_{lambda_}")
    votes = shared.read("house_votes84").drop(columns="party").dropna()
    model = gm.fit_ising(votes, lambda_, method=method, tol=1e-10)
    prefix = "nodewise_" if method == "nodewise" else ""
    for name in [f"{prefix}couplings", f"{prefix}thresholds"]:
        assert_allclose(getattr(model, name), case[name], atol=1e-5)
    if method != "nodewise":
        assert len(model.edges()) == case["edges"]
    if method == "exact":
        assert model.objective == pytest.approx(case["objective"], rel=1e-9)
        assert model.log_partition() == pytest.approx(case["log_partition"], abs=1e-5)


def test_elasso_matches_isingfit():
    case = shared.reference("ising", "ability_elasso")
    model = gm.fit_elasso(shared.read("ability").dropna())
    assert len(model.edges()) == case["edges"]
    assert_allclose(model.node_lambdas, case["node_lambdas"], rtol=1e-8)
    assert_allclose(model.couplings, case["couplings"], atol=0.002)
    assert_allclose(model.nodewise_thresholds, case["nodewise_thresholds"], atol=0.002)
