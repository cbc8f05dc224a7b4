import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gmstats as gm

import shared_data

PEERS = json.loads((Path(__file__).parents[1] / "peers" / "measures.json").read_text())


def same_partition(first, second):
    return np.array_equal(pd.factorize(np.asarray(first))[0], pd.factorize(np.asarray(second))[0])


@pytest.mark.parametrize("case", PEERS["wine"], ids=lambda case: str(case["lambda"]))
def test_communities_are_the_best_of_many_runs_of_igraph(measures, case):
    found = gm.fit_glasso(measures, case["lambda"]).communities()
    assert same_partition(found, case["igraph"]["best_partition"])
    assert (np.diff(np.bincount(found)) <= 0).all()


def test_the_communities_of_the_questionnaire_are_its_five_traits():
    items = shared_data.bfi_items()
    assert same_partition(gm.fit_glasso(items).select().communities(), items.columns.str[0])


def test_resolution_runs_from_components_to_single_nodes(measures):
    model = gm.fit_glasso(measures, 0.45)
    assert model.communities(1e-3).tolist() == model.components().tolist()
    assert model.communities(100).nunique() == 13
    assert gm.fit_glasso(measures, 2).communities().tolist() == list(range(13))
    with pytest.raises(gm.InputError, match="resolution"):
        model.communities(0)


def test_unpenalised_predictability_is_the_r_squared_of_lm(measures):
    assert np.allclose(gm.fit_glasso(measures, 0).predictability(), PEERS["r_squared"])


def test_gaussian_predictability_scores_the_observed_cells_of_new_rows(measures):
    model = gm.fit_glasso(measures.iloc[::2], 0.1)
    new = measures.iloc[1::2].mask(np.random.default_rng(0).random((89, 13)) < 0.1)
    expected = 1 - (new - model.predict(new)).var() / new.var()
    assert np.allclose(model.predictability(new.iloc[:, ::-1]), expected)


def test_ising_predictability_is_the_gain_in_accuracy(votes):
    model = gm.fit_ising(votes, 0.03)
    accuracy = (model.predict(votes) == votes).mean()
    commonest = votes.apply(lambda column: column.value_counts(normalize=True).max())
    assert np.allclose(model.predictability(), (accuracy - commonest) / (1 - commonest))


def test_mixed_predictability_scores_each_variable_by_its_kind(survey):
    data = survey[["age", "income", "party_id", "vote"]]
    model = gm.fit_mixed(data, 0.02, categorical=["party_id"])
    predicted = model.predict(data)
    scores = model.predictability()
    residuals = data["age"] - predicted["age"]
    assert scores["age"] == pytest.approx(1 - residuals.var() / data["age"].var())
    accuracy = np.mean(predicted["party_id"].to_numpy() == data["party_id"].to_numpy())
    commonest = data["party_id"].value_counts(normalize=True).max()
    assert scores["party_id"] == pytest.approx((accuracy - commonest) / (1 - commonest))


@pytest.mark.parametrize("fit", ["fit_glasso", "fit_ising", "fit_mixed"])
def test_predictability_takes_weights_as_repeated_rows(measures, votes, fit):
    data = votes if fit == "fit_ising" else measures
    counts = np.arange(len(data)) % 3
    weighted = getattr(gm, fit)(data, 0.05, weights=counts, tol=1e-9)
    repeated = data.loc[data.index.repeat(counts)]
    assert np.allclose(weighted.predictability(), weighted.predictability(repeated))


def test_covariates_get_no_credit(wine, measures):
    adjusted = gm.fit_glasso(wine, 0.1, adjust="C(`class`)")
    residuals = measures - measures.groupby(wine["class"]).transform("mean")
    expected = gm.fit_glasso(residuals, 0.1).predictability()
    assert np.allclose(adjusted.predictability(), expected, atol=1e-5)


@pytest.mark.parametrize("fit", ["fit_glasso", "fit_mixed"])
def test_imputed_cells_are_not_scored(measures, fit):
    data = measures.iloc[:, 4:9].mask(np.random.default_rng(0).random((178, 5)) < 0.1)
    model = getattr(gm, fit)(data, 0.05, missing="impute", n_imputations=2, seed=0)
    assert np.allclose(model.predictability(), model.predictability(data))


def test_a_constant_has_no_predictability(measures):
    with pytest.warns(gm.DataWarning):
        model = gm.fit_glasso(measures.assign(one=1), 0.1)
    assert model.predictability().isna().tolist() == [False] * 13 + [True]


def test_a_loaded_model_asks_for_rows_to_predict(measures, tmp_path):
    model = gm.fit_glasso(measures, 0.1)
    model.save(tmp_path / "net.gm")
    loaded = gm.load(tmp_path / "net.gm")
    assert np.allclose(loaded.predictability(measures), model.predictability())
    with pytest.raises(gm.InputError, match="data="):
        loaded.predictability()


def test_the_export_serves_networkx_and_graphml(measures):
    model = gm.fit_glasso(measures, 0.45)
    file = io.BytesIO()
    nx.write_graphml(model.to_networkx(), file)
    graph = nx.parse_graphml(file.getvalue())
    table = model.centrality()
    assert dict(graph.nodes(data="component")) == model.components().to_dict()
    assert dict(graph.nodes(data="strength")) == pytest.approx(table["strength"].to_dict())
    assert dict(graph.degree(weight="abs_weight")) == pytest.approx(table["strength"].to_dict())
    assert nx.closeness_centrality(graph, distance="distance") == pytest.approx(
        table["closeness"].to_dict()
    )
