"""The answers of R's glasso, qgraph and lavaan for the bundled data, from peers/gaussian.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.gaussian.options import SOLVERS

ANSWERS = json.loads((Path(__file__).parents[1] / "peers" / "gaussian.json").read_text())


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_matches_r_glasso(measures, solver):
    names = measures.columns
    band = [(a, b) for i, a in enumerate(names) for b in names[i + 1 : i + 3]]
    for case, options in [
        ("penalised_diagonal", {"lambdas": 0.1, "penalize_diagonal": True}),
        ("free_diagonal", {"lambdas": 0.1}),
        ("known_graph", {"lambdas": 0, "graph": band}),
    ]:
        model = gm.fit_glasso(cov=measures.corr(), solver=solver, tol=1e-11, **options)
        assert_allclose(model.precision, ANSWERS[case], atol=1e-6)


def test_the_default_selection_matches_qgraph(measures):
    model = gm.fit_glasso(measures).select()
    assert_allclose(model.partial_correlation, ANSWERS["ebic"], atol=1e-4)
    assert len(model.edges()) == np.count_nonzero(np.triu(ANSWERS["ebic"]))


@pytest.mark.parametrize("covariate", [None, "age", "is_old"])
def test_polychoric_and_polyserial_correlations_match_lavaan(survey, covariate):
    items = ANSWERS["items"]
    survey = survey.assign(
        vote=pd.factorize(survey["vote"], sort=True)[0], is_old=survey["age"] > 50
    )
    data = survey[[*items, "income", *filter(None, [covariate])]]
    model = gm.fit_glasso(data, 0.1, correlation="polychoric", ordinal=items, adjust=covariate)
    expected = ANSWERS[f"given_{covariate}" if covariate else "polychoric"]
    assert_allclose(model.correlation_input, expected, atol=1e-5)


@pytest.mark.parametrize("case", ANSWERS["empty_cells"])
def test_an_empty_cell_is_treated_as_by_lavaan(case):
    cells = {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]}
    with pytest.warns(gm.DataWarning, match=r"1 pair \('a' and 'b'\), empty cells"):
        model = gm.fit_glasso(cells, 0.1, correlation="polychoric", weights=np.ravel(case["table"]))
    assert model.correlation_input.iloc[0, 1] == pytest.approx(case["correlation"], abs=1e-5)


def test_the_probit_of_an_item_matches_polr(survey):
    data = survey[["tv_news", "education", "age"]]
    model = gm.fit_glasso(data, 0.1, correlation="polychoric", adjust="age")
    slope = model._metadata.adjustment.coefficients[0, 0]
    assert slope == pytest.approx(ANSWERS["news_slope"], abs=1e-6)
