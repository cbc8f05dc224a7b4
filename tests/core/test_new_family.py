"""A family that implements only the declared members gets everything that is shared."""

import numpy as np
import pandas as pd
import pytest

import gmstats as gm

from toy_family import ToyModel, fit_toy

pytestmark = pytest.mark.filterwarnings("ignore:.*chose the smallest lambda")
TRUE_EDGES = {("a", "b"), ("c", "d")}


@pytest.fixture(scope="module")
def data():
    noise = np.random.default_rng(0).normal(size=(400, 12))
    noise[:, [1, 3]] += noise[:, [0, 2]]
    return pd.DataFrame(noise, columns=list("abcdefghijkl"))


def pairs(table):
    return set(zip(table["source"], table["target"]))


def test_a_model_and_a_path(data):
    model, path = fit_toy(data, 0.3), fit_toy(data)
    weights = model.edges().set_index(["source", "target"])["weight"]
    assert weights.to_dict() == pytest.approx({e: data.corr().loc[e] - 0.3 for e in TRUE_EDGES})
    assert path.at(0.3).edges().equals(model.edges())
    assert len(path) == 20 and path.path_table()["converged"].all()
    assert "Correlation network" in str(path.summary()) and "a " in str(model.summary())


@pytest.mark.parametrize("criterion", ["ebic", "bic", "cv", "stars"])
def test_selection(data, criterion):
    edges = pairs(fit_toy(data).select(criterion, seed=0).edges())
    assert edges >= TRUE_EDGES and len(edges) < 20


def test_a_refit_is_not_shrunk(data):
    weights = fit_toy(data, 0.3).refit().edges().set_index(["source", "target"])["weight"]
    assert weights.to_dict() == pytest.approx({edge: data.corr().loc[edge] for edge in TRUE_EDGES})


def test_the_bootstrap(data):
    edges = gm.bootstrap(fit_toy(data).select(), 20, seed=0).edges()
    assert pairs(edges[edges["inclusion"] == 1]) == TRUE_EDGES


def test_plots(data):
    path = fit_toy(data)
    model = path.select()
    assert {text.get_text() for text in model.plot().texts} >= set(data.columns)
    assert path.plot().get_ylabel() == "correlation" and model.selection.plot().has_data()


def test_save_and_load(data, tmp_path):
    path = fit_toy(data)
    path.save(tmp_path / "path")
    path.select().save(tmp_path / "model")
    model = gm.load(tmp_path / "model")
    assert type(model) is ToyModel and model.edges().equals(path.select().edges())
    assert gm.load(tmp_path / "path").path_table().equals(path.path_table())
