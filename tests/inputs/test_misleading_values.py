"""Values that would give a misleading result are named, and clean ones are not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from gmstats.inputs.negations import coding_notes
from gmstats.inputs.rows import population_note
from gmstats.inputs.sentinels import date_note, missing_code_note

from oracles import seeds

N = 400
COLUMNS = {
    "likert": lambda random: random.integers(1, 6, N),
    "peaked likert": lambda random: np.clip(np.rint(random.normal(3.3, 1.2, N)), 1, 5),
    "seven points": lambda random: random.integers(1, 8, N),
    "binary": lambda random: random.integers(0, 2, N),
    "normal": lambda random: random.normal(size=N),
    "age": lambda random: random.integers(18, 80, N),
    "income": lambda random: np.rint(random.lognormal(10, 0.6, N)),
}


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("likert", [-99]),
        ("likert", [-1]),
        ("likert", [9]),
        ("likert", [8, 9]),
        ("likert", [-9, -8, -7]),
        ("peaked likert", [-1]),
        ("peaked likert", [98, 99]),
        ("seven points", [9]),
        ("binary", [9]),
        ("binary", [-999]),
        ("normal", [-99.99]),
        ("normal", [np.float32(-999.9)]),
        ("normal", [999]),
        ("age", [-1]),
        ("age", [99]),
        ("age", [888, 999]),
        ("income", [9999999]),
        ("income", [-9]),
    ],
)
def test_a_repeated_code_is_named_with_its_column(kind, codes):
    random = np.random.default_rng(0)
    values = np.column_stack([random.normal(size=N), COLUMNS[kind](random)])
    values[: 4 * len(codes), 1] = np.repeat(codes, 4)
    values[-1] = np.nan
    (note,) = missing_code_note(values, ["clean", "item"])
    assert f"'item' holds {' and '.join(f'{code:.7g}' for code in codes)}," in note
    assert "clean" not in note


@pytest.mark.parametrize("counts", [[12, 48, 70, 40, 10, 20], [80, 60, 30, 15, 5, 10]])
def test_a_code_that_is_commoner_than_the_top_answer(counts):
    values = np.repeat([1.0, 2, 3, 4, 5, 9], counts)[:, None]
    assert "holds 9" in missing_code_note(values, ["item"])[0]


def test_a_lone_code_is_named_when_it_is_far_out():
    values = np.resize([1.0, 2, 3, 4, 5], (N, 1))
    values[0] = -99
    assert "holds -99" in missing_code_note(values, ["item"])[0]


@given(seeds)
def test_clean_skewed_and_zero_heavy_columns_stay_quiet(seed):
    random = np.random.default_rng(seed)
    shape = (int(random.integers(20, 1000)), 20)
    is_present = random.random(shape) < random.uniform(0.02, 0.5)
    clean = [
        random.poisson(random.uniform(0.1, 8), shape),
        random.negative_binomial(0.3, random.uniform(0.01, 0.5), shape),
        is_present * random.poisson(6, shape),
        is_present * np.rint(random.lognormal(2, 1.5, shape)),
        np.rint(random.standard_t(3, shape) * 2),
        np.minimum(np.rint(random.exponential(40, shape)), 99),  # top-coded
        random.choice([-1, 1], shape),
        random.choice([-1, 0, 1], shape),
        random.choice([-3, -2, -1, 1, 2, 3], shape),
        random.choice([0, 1, 3, 9], shape),
        random.choice([1, 3, 5, 7, 9], shape),
        random.choice([0, 33, 66, 99], shape),
    ]
    for values in clean:
        assert missing_code_note(values.astype(float), range(shape[1])) == ()


def test_dates_as_numbers():
    days = pd.bdate_range("2020-01-01", periods=90)
    columns = {
        "day": days.strftime("%Y%m%d").astype(float),
        "month": days.strftime("%Y%m").astype(float),
        "revenue": 20200101.0 + 7 * np.arange(90),
        "year": 1930.0 + np.arange(90),
    }
    (note,) = date_note(pd.DataFrame(columns).to_numpy(), list(columns))
    assert "'day', 'month' looks like a date" in note


@pytest.mark.parametrize(
    ("yes", "no"),
    [
        ("Agree", "Disagree"),
        ("Checked", "Unchecked"),
        ("Correct", "Incorrect"),
        ("Ja", "Nein"),
        ("J", "N"),
        ("Ever", "Never"),
        ("Married", "Not married"),
        ("Adherent", "non-adherent"),
        ("1 Yes", "2 No"),
        ("I do", "I don't"),
    ],
)
def test_a_negation_coded_as_one(yes, no):
    (note,) = coding_notes(["other", "item"], [("No", "Yes"), (yes, no)])
    assert "In 'item' the negative level is coded 1" in note
    assert coding_notes(["item"], [(no, yes)]) == ()


def test_ordinary_codings_stay_quiet():
    pairs = [("Absent", "Present"), ("female", "male"), ("E", "N"), (1, 2), (0, 100), (None, "no")]
    assert coding_notes(range(len(pairs)), pairs) == ()
    assert "code for a missing" in coding_notes(["box"], [(-99, 1)])[0]


def test_population_weights():
    expansion = np.random.default_rng(0).uniform(2000, 9000, 300)
    assert "divide them by their mean" in population_note(expansion)[0]
    for counts in [expansion / expansion.mean(), np.rint(expansion), np.rint(expansion) + 1e-6]:
        assert population_note(counts) == ()
