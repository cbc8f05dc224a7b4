"""Comparisons with qgraph and psych, whose answers `tests/peers/selection.R` makes."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
ANSWERS = json.loads((Path(__file__).parents[1] / "peers" / "selection.json").read_text())


@pytest.fixture(params=[("wine", "class"), ("election_survey", "vote")], ids=["wine", "survey"])
def case(request):
    name, label = request.param
    return gm.datasets.load(name).drop(columns=label), ANSWERS[name]


def bic(data, weights):
    graph = data.columns.to_numpy()[np.argwhere(np.triu(weights, 1))]
    return gm.fit_glasso(data, [0], graph=graph, tol=1e-10).path_table()["bic"][0]


def test_refits_are_qgraphs(case):
    data, answers = case
    path = gm.fit_glasso(data, tol=1e-10)
    assert_allclose(path.select().refit().partial_correlation, answers["refit"], atol=2e-4)
    best = path.select("bic", refit=True)
    assert_allclose(best.partial_correlation, answers["best_on_path"], atol=2e-4)


def test_the_stepwise_search_ends_no_worse_than_qgraphs(case):
    data, answers = case
    found = gm.fit_glasso(data).select("bic", stepwise=True).partial_correlation
    assert bic(data, found) <= bic(data, answers["stepwise"]) + 1e-6


def test_edge_tests_are_psychs(case):
    data, answers = case
    table = gm.edge_tests(data)
    ends = tuple(data.columns.get_indexer(table[side]) for side in ["source", "target"])
    assert_allclose(table["p_value"], np.array(answers["p_values"])[ends], rtol=1e-6, atol=1e-15)
