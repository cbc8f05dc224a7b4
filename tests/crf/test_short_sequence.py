"""The quick route for one sequence gives what the general route gives, warnings included."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

FORMULAS = ["y ~ word + x", "y ~ 0 + lag(f) + lead(word, 2) + lag(x, 9) + lead(z) + f"]
CHANGES = {
    "none": lambda rows: rows,
    "one row": lambda rows: rows.iloc[:1],
    "a new word": lambda rows: rows.assign(word=rows["word"].mask(rows["t"] == 2, "new")),
    "a new level": lambda rows: rows.assign(f="new"),
    "a missing word": lambda rows: rows.assign(word=rows["word"].mask(rows["t"] == 0)),
    "a missing number": lambda rows: rows.assign(x=rows["x"].mask(rows["t"] == 5)),
    "a missing key": lambda rows: rows.assign(s=np.nan),
    "two sequences": lambda rows: rows.assign(s=rows["t"] // 3),
    "reversed": lambda rows: rows[::-1],
    "tied": lambda rows: rows.assign(t=0),
    "categorical": lambda rows: rows.astype({"word": "category", "x": "Float64"}),
}


def outcome(model, rows, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.predict(rows, **options), model.predict_proba(rows, **options)
    return *results, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("formula", FORMULAS)
def test_both_routes_agree(panel, formula):
    data = panel(0, 60, 6)
    data["word"] = np.random.default_rng(0).zipf(1.3, len(data)).astype(str)
    data["word"] = "w" + data["word"]
    model = gm.fit_crf(formula, data, 0.01, sequence="s", order="t")
    sentence = data[data["s"] == 7]
    for name in ["none", "one row", "a new word"]:
        assert model._short_sequence(CHANGES[name](sentence), None) is not None
    for change in CHANGES.values():
        rows = change(sentence)
        labels, chances, messages = outcome(model, rows)
        expected = outcome(model, rows, given=[None] * len(rows))
        pd.testing.assert_series_equal(labels, expected[0])
        assert_allclose(chances, expected[1], atol=1e-12)
        assert chances.columns.equals(expected[1].columns)
        assert messages == expected[2]


def test_an_unpenalised_model_still_refuses_a_new_level(panel):
    data = panel(1)
    with pytest.raises(gm.InputError, match="unseen"):
        gm.fit_crf("y ~ f", data, sequence="s").predict(data[:4].assign(f="new"))
