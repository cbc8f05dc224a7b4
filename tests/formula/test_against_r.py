"""Formulas against R's glm, whose answers tests/peers/formulas.R wrote."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

ANSWERS = json.loads((Path(__file__).parents[1] / "peers" / "formulas.json").read_text())


@pytest.fixture(scope="module")
def voters():
    survey = gm.datasets.load("election_survey")
    return survey.assign(
        dole=(survey["vote"] == "Dole").astype(int),
        news=np.select([survey["tv_news"] == 0, survey["tv_news"] == 7], ["none", "daily"], "some"),
        old=survey["age"] > 50,
        rich=survey["income"] > 17,
        count=1 + np.arange(1, len(survey) + 1) % 3,
    )


def assert_agrees(model, answer, voters, tmp_path):
    table = model.tidy()
    # R varies the first variable of an interaction fastest, so only the sets of numbers agree.
    ours, theirs = np.argsort(table["estimate"].to_numpy()), np.argsort(answer["estimate"])
    errors = np.array(answer["std_error"])[theirs]
    gaps = table["estimate"].to_numpy()[ours] - np.array(answer["estimate"])[theirs]
    assert np.abs(gaps / errors).max() < 1e-5
    assert_allclose(table["std_error"].to_numpy()[ours], errors, rtol=1e-4)
    new_rows = voters.iloc[4:900:75].assign(age=lambda rows: rows["age"] * 1.2 - 5)
    model.save(tmp_path / "model")
    loaded = gm.load(tmp_path / "model")
    assert_allclose(loaded.predict_proba(new_rows)[1], answer["predicted"], atol=1e-6)
    assert_allclose(loaded.predict_proba(new_rows[:1])[1], answer["predicted"][:1], atol=1e-6)
    return ours, theirs


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("right", ANSWERS["rows"])
def test_a_formula_means_what_it_does_in_r(voters, right, tmp_path):
    model = gm.fit_crf(f"dole ~ {right}", voters, tol=1e-10)
    ours, theirs = assert_agrees(model, ANSWERS["rows"][right], voters, tmp_path)
    if not any(sign in right for sign in "*/"):
        assert ours.tolist() == theirs.tolist()


@pytest.mark.parametrize("right", ANSWERS["repeated"])
def test_weights_are_r_on_repeated_rows(voters, right, tmp_path):
    model = gm.fit_crf(f"dole ~ {right}", voters, weights="count", tol=1e-10)
    assert_agrees(model, ANSWERS["repeated"][right], voters, tmp_path)


@pytest.mark.parametrize(
    "right", [r for r in ANSWERS["rows"] if r.startswith("cut") and "lab" not in r]
)
def test_intervals_have_the_names_that_r_gives_them(voters, right):
    terms = gm.fit_crf(f"dole ~ {right}", voters).tidy()["term"][1:]
    expected = [name.removeprefix(right) for name in ANSWERS["rows"][right]["names"][1:]]
    assert [term.partition(")[")[2][:-1] for term in terms] == expected
