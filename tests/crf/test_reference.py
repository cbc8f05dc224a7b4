import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

import shared_data as shared

both_solvers = pytest.mark.parametrize("solver", ["lbfgs", "bound"])


def check_table(model, case):
    table = model.tidy()
    assert_allclose(table["estimate"], np.ravel(case["estimate"]), atol=1e-4)
    assert_allclose(table["std_error"], np.ravel(case["std_error"]), rtol=1e-4)
    assert -model.objective * model.n_obs == pytest.approx(case["log_likelihood"], rel=1e-9)


@both_solvers
def test_wine_matches_r_multinom(solver):
    formula = "class ~ alcohol + malic_acid + hue"
    model = gm.fit_crf(formula, shared.read("wine"), solver=solver, tol=1e-10)
    check_table(model, shared.reference("crf", "wine_multinomial"))


@both_solvers
def test_travel_matches_r_clogit(solver):
    formula = "choice ~ gcost + wait + travel"
    trips = shared.read("travel_mode")
    model = gm.fit_crf(formula, trips, choice_set="individual", solver=solver, tol=1e-10)
    check_table(model, shared.reference("crf", "travel_choice"))


@both_solvers
@pytest.mark.parametrize("name", ["srbct_0.1", "srbct_10"])
def test_srbct_matches_scikit_learn(name, solver):
    case = shared.reference("crf", name)
    model = gm.fit_crf("class ~ .", shared.read("srbct"), case["lambda"], solver=solver, tol=1e-9)
    assert model.objective == pytest.approx(case["objective"], rel=1e-8)


def test_the_tagger_matches_crfsuite():
    case = shared.reference("crf", "ewt_chain")
    formula = "upos ~ " + "+".join(shared.TAGGER_TERMS)
    options = {"sequence": "sentence", "penalize_intercept": True, "tol": 1e-7}
    model = gm.fit_crf(formula, shared.corpus("ud_ewt_dev"), case["lambda"], **options)
    assert model.coef.size + model.transitions.size == case["n_weights"]
    assert model.objective == pytest.approx(case["objective"], rel=1e-8)
    test = shared.corpus("ud_ewt_test")
    accuracy = (model.predict(test) == test["upos"]).mean()
    assert accuracy == pytest.approx(case["accuracy_on_ud_ewt_test"], abs=1e-4)
