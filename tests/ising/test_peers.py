"""Fits of the bundled House votes beside R's answers, which tests/peers/ising.R makes."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

ANSWERS = json.loads((Path(__file__).parents[1] / "peers" / "ising.json").read_text())


def regressions(model):
    return model.nodewise_couplings.to_numpy() + np.diag(model.nodewise_thresholds)


@pytest.mark.parametrize("lambda_", ANSWERS["nodewise"])
def test_nodewise_regressions_are_glmnets(votes, lambda_):
    model = gm.fit_ising(votes, float(lambda_), method="nodewise", tol=1e-10)
    assert_allclose(regressions(model), ANSWERS["nodewise"][lambda_], atol=1e-5)


def test_elasso_is_ebic_along_glmnets_paths(votes):
    assert_allclose(regressions(gm.fit_elasso(votes, tol=1e-10)), ANSWERS["elasso"], atol=1e-5)


def test_the_unpenalised_exact_fit_is_the_loglinear_model(votes):
    model = gm.fit_ising(votes.iloc[:, :5], 0, method="exact", tol=1e-10)
    couplings = model.couplings.to_numpy()[np.triu_indices(5, 1)]
    assert_allclose([*model.thresholds, *couplings], ANSWERS["loglinear"], atol=1e-6)
