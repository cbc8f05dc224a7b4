"""features(column): dicts, lists and vectors in cells."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pycrfsuite
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

ITEMS = [
    {"word": "ash", "title": True, "upper": False, "length": 2.5, "n": np.int64(3)},
    {
        "before": {"word": "oak", "deep": {"x": -1}},
        "ends": ["h", "sh"],
        "set": {"a"},
        b"b": b"\x41",
    },
    ["word:ash", "bias", "bias"],
    {"word": "ash", "word:ash": np.float32(0.5), "\N{EURO SIGN}": np.True_},
    {},
    [],
]


def test_cells_are_read_as_python_crfsuite_reads_them(learn):
    found = learn("0 + features(e)", pd.DataFrame({"e": ITEMS})).columns
    expected = pd.DataFrame(pycrfsuite.ItemSequence(ITEMS).items()).fillna(0)
    # Its items() shows the last of a repeated attribute, whereas its models sum them.
    expected.loc[2, "bias"], expected.loc[3, "word:ash"] = 2, 1.5
    expected = expected.sort_index(axis=1).rename(columns="features(e)[{}]".format)
    pd.testing.assert_frame_equal(found, expected, check_column_type=False)


@pytest.mark.parametrize("options", [{}, {"sequence": "s"}, {"sequence": "s", "l1_ratio": 0.5}])
def test_dicts_give_the_fit_of_the_same_columns(rows, options, tmp_path):
    rows = rows.assign(e=rows[["x", "f", "u"]].to_dict("records"))
    options = {"lambdas": 0.01, "tol": 1e-9, **options}
    expected = gm.fit_crf("y ~ (x + f + u) * g", rows, **options)
    model = gm.fit_crf("y ~ features(e) * g", rows, **options)
    assert model.objective == pytest.approx(expected.objective, rel=1e-9)
    model.save(tmp_path / "model")
    loaded = gm.load(tmp_path / "model")
    assert_allclose(loaded.predict_proba(rows[:8]), expected.predict_proba(rows[:8]), atol=1e-6)


@pytest.mark.parametrize("cell", [list, tuple, np.array])
def test_vectors_give_the_fit_of_the_same_columns(rows, cell):
    rows = rows.assign(e=list(map(cell, rows[["x", "z"]].to_numpy().tolist())))
    model = gm.fit_crf("y ~ features(e)", rows)
    assert model.coef.index.tolist() == ["Intercept", "features(e)[0]", "features(e)[1]"]
    assert_allclose(model.coef, gm.fit_crf("y ~ x + z", rows).coef)
    with pytest.raises(gm.InputError, match="does not give the columns"):
        model.predict(rows.assign(e=[cell([1.0])] * len(rows)))


@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table])
def test_the_container_does_not_matter(learn, convert):
    columns = {"a": [["p"], [], ["q", "p"]], "b": [[1.0], [2.0], [4.0]]}
    columns["c"] = [{"w": "p", "n": None}, {"w": None, "n": 2.0}, {"w": "q", "n": 1.0}]
    text = "features(a) + features(b) + features(c)"
    expected = learn(text, pd.DataFrame(columns)).columns
    pd.testing.assert_frame_equal(learn(text, convert(columns)).columns, expected)


def test_an_absent_key_is_zero_but_an_absent_cell_is_missing(rows):
    rows = rows.assign(e=[{"x": x} if x > 0 else {} for x in rows["x"]])
    model = gm.fit_crf("y ~ features(e)", rows)
    assert_allclose(model.coef, gm.fit_crf("y ~ pmax(x, 0)", rows).coef, atol=1e-5)
    found = model.predict_proba(pd.DataFrame({"e": [None, {}, {"new": 1}, {"x": 0}]}))["a"]
    assert np.isnan(found[0]) and found[1] == found[2] == found[3]


def test_the_features_of_a_neighbour(learn):
    frame = pd.DataFrame({"e": [["a"], ["b"], ["a"]], "v": [[1, 2], [3, 4], [5, 6]]})
    found = learn("0 + lag(features(e)) + lead(features(v))", frame, np.array([0, 2, 3]))
    assert found.columns.to_numpy().tolist() == [[0, 3, 4], [1, 0, 0], [0, 0, 0]]
    assert found.design.notes() == []


@pytest.mark.filterwarnings("ignore:.*smallest lambda")
def test_folds(rows):
    rows = rows.assign(e=rows[["x", "f"]].to_dict("records"))
    tables = [
        gm.fit_crf(formula, rows, [1, 0.01]).select("cv", folds=3, seed=0).selection.table
        for formula in ["y ~ features(e)", "y ~ x + f"]
    ]
    assert_allclose(tables[0]["cv"], tables[1]["cv"], rtol=1e-5)


@pytest.mark.parametrize(
    ("term", "cells", "message"),
    [
        ("e", [["a"], ["b"]], r"Write features\(e\)"),
        ("log(e)", [[1], [2]], r"Write features\(e\)"),
        ("features(e)", ["a", "b"], "where a dict, a list or a vector should be"),
        ("features(e)", [[1, 2], [1]], "different lengths"),
        ("features(e)", [{"a": np.nan}, {}], "'a' is nan"),
        ("features(e)", [{"a": 1e200}, {}], "too large"),
        ("features(e)", [{1: 1}, {}], "must be text"),
        ("features(e)", [{"a": object()}, {}], "must be a number or text"),
    ],
)
def test_refusals(learn, term, cells, message):
    with pytest.raises(gm.InputError, match=message):
        learn(term, pd.DataFrame({"e": cells}))
