"""Which transition weights an unpenalised chain estimates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("error::gmstats.DataWarning")
NEW_NAMES = {"a": "m", "b": "k", "c": "l"}


def test_a_chain_of_two_visits_is_the_saturated_table():
    table = {"aa": 30, "ab": 10, "ba": 25, "bb": 55}
    data = pd.DataFrame({"y": list("".join(table)), "s": np.arange(8) // 2})
    counts = np.array(list(table.values()))
    model = gm.fit_crf("y ~ 1", data, sequence="s", weights=counts.repeat(2), tol=1e-10)
    assert model.aic == pytest.approx(2 * 3 - 2 * counts @ np.log(counts / counts.sum()))
    assert model.tidy()["std_error"].gt(0).all()


def test_only_one_transition_of_each_term_is_fixed(panel):
    model = gm.fit_crf("y ~ x", panel(0), sequence="s", transitions="z")
    for term in ["Intercept", "z"]:
        assert np.flatnonzero(model.transitions.loc[term] == 0).tolist() == [0]
    assert "End effects" not in str(model.summary())


@pytest.mark.parametrize(
    ("terms", "transitions", "n_parameters"),
    [
        ("lag(f)", "1", 2 * 4 + 8 - 2),  # the level before the start is the first label's effect
        ("lag(f) + lead(f)", "1", 2 * 7 + 8 - 4),
        ("lead(z)", "z", 2 * 2 + 16 - 2),
        ("lag(f)", "year", 2 * 4 + 16 - 2),
    ],
)
def test_terms_that_repeat_an_end_effect(panel, terms, transitions, n_parameters):
    data = panel(1).assign(year=lambda rows: (2020 + 2 * rows["z"]).round())
    options = {"sequence": "s", "transitions": transitions, "tol": 1e-9}
    model = gm.fit_crf(f"y ~ {terms}", data, **options)
    assert model.aic / 2 + model.log_likelihood(data) == pytest.approx(n_parameters)
    assert np.linalg.matrix_rank(model.vcov(), tol=1e-12) == n_parameters
    data["year"] -= 2020
    faint = gm.fit_crf(f"y ~ {terms}", data, 1e-9, **options)
    assert -model.objective * 150 == pytest.approx(faint.log_likelihood(data), abs=1e-5)


@pytest.mark.parametrize("n_sequences", [1, 3])
@pytest.mark.parametrize("transitions", ["1", "x"])
@pytest.mark.parametrize("forbid", [[], [("a", "c")]])
def test_a_few_long_sequences_treat_all_labels_alike(panel, n_sequences, transitions, forbid):
    data = panel(n_sequences, n_sequences, 600 // n_sequences)
    data.loc[data["t"] == 0, "y"] = "b"
    if forbid:
        data = data.assign(y=data["y"].mask((data["y"] == "c") & (data["y"].shift() == "a"), "b"))
    options = {"sequence": "s", "transitions": transitions}
    model = gm.fit_crf("y ~ x", data, forbid=forbid, **options)
    renamed = data.replace({"y": NEW_NAMES})
    other = gm.fit_crf("y ~ x", renamed, forbid=[("m", "l")] * len(forbid), **options)
    assert "End effects" in str(model.summary())
    assert other.aic == pytest.approx(model.aic, abs=1e-4)
    assert_allclose(other.predict_proba(renamed)[list("mkl")], model.predict_proba(data), atol=1e-3)
    assert model.tidy().query("term == 'x'")["std_error"].lt(3).all()


def test_one_sequence_has_transitions_without_row_or_column_effects(panel):
    model = gm.fit_crf("y ~ x", panel(0, 1, 2000), sequence="s", tol=1e-9)
    table = model.transitions.to_numpy()
    assert_allclose([*table.mean(axis=0), *table.mean(axis=1)], table.mean(), atol=1e-9)
    assert "tied to 8 parameters" in str(model.summary())
    assert (np.diag(table) - table.mean()).mean() == pytest.approx(0.8 * 2 / 3, abs=0.1)


def test_one_sequence_of_two_labels_has_an_error_for_every_weight(panel):
    table = gm.fit_crf("b ~ 1", panel(0, 1, 500), sequence="s").tidy()
    assert table["term"].tolist() == ["Intercept", "previous[p]", "previous[q]"]
    assert table["std_error"].gt(0).all()


def test_a_label_that_never_starts_many_sequences_is_separation(panel):
    data = panel(2)
    data.loc[(data["t"] == 0) & (data["y"] == "c"), "y"] = "a"
    with pytest.warns(gm.DataWarning, match="Separation.*never starts"):
        model = gm.fit_crf("y ~ x", data, sequence="s")
    faint = gm.fit_crf("y ~ x", data, 1e-9, sequence="s")
    assert model.log_likelihood(data) == pytest.approx(faint.log_likelihood(data), abs=0.01)


def test_a_label_that_only_starts_sequences(panel):
    data = panel(3)
    data.loc[(data["t"] == 0) & (data["z"] > 0), "y"] = "new"
    forbid = [(label, "new") for label in [*"abc", "new"]]
    model = gm.fit_crf("y ~ 1", data, sequence="s", forbid=forbid, tol=1e-9)
    faint = gm.fit_crf("y ~ 1", data, 1e-9, sequence="s", forbid=forbid, tol=1e-9)
    assert model.log_likelihood(data) == pytest.approx(faint.log_likelihood(data), abs=1e-5)
    assert model.tidy()["std_error"].gt(0).all()


def test_sequences_of_one_row_are_independent_rows(panel):
    data = panel(4, 200, 1)
    model = gm.fit_crf("y ~ x", data, sequence="s")
    assert_allclose(model.tidy()["z"], gm.fit_crf("y ~ x", data).tidy()["z"], atol=1e-4)


def test_missing_labels_at_the_ends(panel):
    data = panel(5, 3, 200)
    data["y"] = data["y"].mask(data["t"].isin([0, 199]))
    model = gm.fit_crf("y ~ x", data, sequence="s")
    assert "End effects           4 held" in str(model.summary())


@pytest.mark.parametrize("lambda_", [0, 0.1])
def test_a_chain_without_transitions_is_independent_rows(panel, lambda_):
    data = panel(6)
    model = gm.fit_crf("y ~ x", data, lambda_, sequence="s", transitions="0")
    rows = gm.fit_crf("y ~ x", data, lambda_ / 4)
    assert_allclose(model.predict_proba(data), rows.predict_proba(data), atol=1e-5)
    assert len(model.tidy()) == len(rows.tidy())
