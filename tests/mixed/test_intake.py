"""How `fit_mixed` reads columns, and what it says of odd ones."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import gmstats as gm


@pytest.fixture
def penguins():
    return gm.datasets.load("penguins").dropna().reset_index(drop=True)


def test_each_type_is_read_by_the_stated_rule(penguins):
    n = len(penguins)
    frame = penguins[["species", "body_mass"]].assign(
        flag=penguins["sex"] == "male",
        coded=np.arange(n) % 2 + 1.0,
        rating=np.arange(n) % 5,
        named=np.arange(n) % 3,
        ordered=pd.Categorical(np.arange(n) // 200, [5, 1, 0], ordered=True),
        price=[Decimal(int(mass)) / 100 for mass in penguins["flipper_length"]],
    )
    model = gm.fit_mixed(frame, 0.3, categorical=["named"])
    assert model.levels == {
        "species": ["Adelie", "Chinstrap", "Gentoo"],
        "flag": [False, True],
        "coded": [1, 2],
        "named": [0, 1, 2],
        "ordered": [1, 0],
    }
    assert "rating     continuous" in repr(model.summary())


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"species": "category", "sex": "category"}),
        pl.from_pandas,
        pa.Table.from_pandas,
    ],
)
def test_the_container_does_not_matter(convert):
    frame = gm.datasets.load("penguins")
    with pytest.warns(gm.DataWarning, match="Dropped 20"):
        expected, found = gm.fit_mixed(frame, 0.3), gm.fit_mixed(convert(frame), 0.3)
    assert found.levels == expected.levels
    assert_allclose(found.predict_proba(convert(frame)), expected.predict_proba(frame))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"N{k // 2 * 3 % 500}A{k % 2}" for k in range(324)], "looks like an identifier"),
        (pd.Categorical([f"id{k}" for k in range(324)]), "looks like an identifier"),
        ([f"town {k % 108}" for k in range(324)], "108 levels, past the limit of 100"),
        ([f"{k % 30},5" for k in range(324)], "decimal"),
        (["?", *(str(k % 30) for k in range(323))], "nearly all numbers"),
        (pd.date_range("2020", periods=324), "dates or times"),
        ([np.inf, *range(323)], "infinite"),
        ([[1]] * 324, "compound"),
    ],
)
def test_a_column_that_is_no_variable_is_refused_with_the_cause(penguins, column, message):
    with pytest.raises(gm.InputError, match=f"'odd'.*{message}"):
        gm.fit_mixed(penguins.assign(odd=column), 0.3)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["north"] * 160 + ["south"] * 162 + ["east"] * 2, "Fewer than 5 rows have 'odd=east'"),
        (["AA", "Aa", "aa"] * 108, "differ only in case"),
        (["yes", "yes.", "no"] * 108, "a last full stop"),
        (["Agree", "Disagree"] * 162, "negative level is coded 1"),
        ([1, 2, 3, 4, 5, -99] * 54, "code for a missing cell"),
        (["same"] * 324, "Constant"),
        ([2.5] * 324, "Constant"),
    ],
)
def test_a_doubtful_column_is_fitted_and_named(penguins, column, message):
    frame = penguins.assign(odd=column)
    with pytest.warns(gm.DataWarning, match=message):
        model = gm.fit_mixed(frame, 0.3)
    assert np.isfinite(model.pseudo_log_likelihood(frame.head(5)))
    assert model.predict(model.sample(3, seed=1)).notna().all(axis=None)


def test_nothing_but_constants_gives_an_empty_network():
    with pytest.warns(gm.DataWarning, match="Constant"):
        path = gm.fit_mixed(pd.DataFrame({"a": ["x"] * 3, "b": 1.5}), n_lambdas=3)
    assert path[-1].converged and path[-1].sample(1).iloc[0].tolist() == ["x", 1.5]


def test_a_level_that_a_fold_lacks_is_named_and_scored_finitely(penguins):
    penguins.loc[0, "island"] = "Anvers"
    with pytest.warns(gm.DataWarning, match="Fewer than 5"):
        path = gm.fit_mixed(penguins, [0.5, 0.2])
    with pytest.warns(gm.DataWarning) as caught:
        model = path.select("cv", folds=3, seed=1)
    assert any("island=Anvers" in str(warning.message) for warning in caught)
    assert np.isfinite(model.selection.table["cv"]).all()
    with pytest.warns(gm.DataWarning, match="resamples.*island=Anvers"):
        gm.bootstrap(path[0], 8, seed=1)


@pytest.mark.parametrize("name", ["penguins", "wine", "house_votes", "election_survey"])
def test_clean_data_raise_no_alarm(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert gm.fit_mixed(gm.datasets.load(name), 0.3, missing="impute", seed=1).converged
