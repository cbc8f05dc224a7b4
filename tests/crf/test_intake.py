"""How a CRF reads its units and labels, and what it says of doubtful ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("error::gmstats.DataWarning")


def marked(data, chosen, other):
    return data.assign(pick=data["pick"].map({True: chosen, False: other}))


@pytest.mark.parametrize(
    ("chosen", "other", "size"),
    [
        ("case", "control", 2),
        ("Case", "Non-case", 2),
        ("chosen", "not chosen", 2),
        ("selected", "unselected", 2),
        ("exposed", "Control", 2),
        ("winner", "loser", 2),
        ("ja", "nein", 2),
        (1, -1, 2),
        ("A", "B", 3),
        ("B", "A", 3),
        (1, 2, 3),
    ],
)
def test_words_and_then_sizes_say_which_row_was_chosen(panel, chosen, other, size):
    data = panel(0, 80, size)
    expected = gm.fit_crf("pick ~ x", data, choice_set="s")
    model = gm.fit_crf("pick ~ x", marked(data, chosen, other), choice_set="s")
    assert_allclose(model.coef, expected.coef)
    assert f"pick = {chosen!r}" in str(model.summary())
    assert (model.predict(data) == chosen).equals(expected.predict(data))
    assert model.log_likelihood(marked(data, chosen, other)) == expected.log_likelihood(data)


@pytest.mark.parametrize(("first", "second"), [("A", "B"), (1, 2)])
def test_pairs_with_neutral_marks_get_a_warning(panel, first, second):
    with pytest.warns(gm.DataWarning, match=f"taken to be {second!r}.*sign is reversed"):
        gm.fit_crf("pick ~ x", marked(panel(0, 80, 2), first, second), choice_set="s")


@pytest.mark.parametrize(("chosen", "other"), [(0, 1), ("control", "case")])
def test_sizes_never_overrule_words(panel, chosen, other):
    with pytest.raises(gm.InputError, match=r"has 2.*80 of the 80 sets.*choice_set=\['s', "):
        gm.fit_crf("pick ~ x", marked(panel(0, 80, 3), chosen, other), choice_set="s")


@pytest.mark.parametrize(("response", "argument"), [("pick", "choice_set"), ("y", "sequence")])
def test_several_columns_name_a_unit(panel, tmp_path, response, argument):
    data = panel(1)[[response, "x", "s"]]
    expected = gm.fit_crf(f"{response} ~ .", data, **{argument: "s"})
    split = data.assign(person=data["s"] // 7, s=(data["s"] % 7).map("task {}".format))
    gm.fit_crf(f"{response} ~ .", split, **{argument: ["person", "s"]}).save(tmp_path / "model")
    model = gm.load(tmp_path / "model")
    assert_allclose(model.predict_proba(split), expected.predict_proba(data))
    with pytest.raises(gm.InputError, match="'person' is missing in row 0"):
        gm.fit_crf(
            f"{response} ~ x",
            split.assign(person=split["person"].shift()),
            **{argument: ["s", "person"]},
        )
    for values in [data["s"], list(data["s"]), []]:
        with pytest.raises(gm.InputError, match=r"not .*values"):
            gm.fit_crf(f"{response} ~ x", data, **{argument: values})


def test_empty_rows_inside_sequences_are_named_as_the_cause(panel):
    data = panel(2)
    data.loc[data["t"] == 0, ["x", "y"]] = np.nan
    with pytest.raises(gm.InputError, match=r"whole sequence.*neither a label.*150 rows") as error:
        gm.fit_crf("y ~ x", data, sequence="s")
    assert "fit_glasso" not in str(error.value)


def test_a_stray_full_stop_in_a_label(panel):
    data = panel(3)
    with pytest.warns(gm.DataWarning, match=r"'a', 'a\.'.*full stop"):
        gm.fit_crf("y ~ x", data.assign(y=data["y"].mask(data.index == 0, "a.")), 0.1)
    tags = np.resize([".", ",", ":", "...", "PRP", "PRP$", "A", "A+", "A-"], len(data))
    assert "Note" not in str(gm.fit_crf("y ~ x", data.assign(y=tags), 0.1).summary())


@pytest.mark.parametrize(("options", "noun"), [({}, "600 rows"), ({"sequence": "s"}, "150 seq")])
def test_survey_weights_get_a_warning(panel, options, noun):
    data = panel(4).assign(w=lambda rows: 2000.5 + rows["s"])
    with pytest.warns(gm.DataWarning, match=f"over {noun}.*survey"):
        gm.fit_crf("y ~ x", data, weights="w", **options)
    gm.fit_crf("y ~ x", data, weights=data["w"] / data["w"].mean(), **options)


def test_a_code_for_a_missing_cell_gets_a_warning_where_it_is_a_number(panel):
    clean = panel(5)
    coded = clean.assign(t=clean["t"].mask(clean.index % 20 == 0, -99))
    for terms, options in [("t", {}), ("scale(t)", {}), ("1", {"transitions": "t"})]:
        with pytest.warns(gm.DataWarning, match="'t' holds -99"):
            gm.fit_crf(f"y ~ {terms}", coded, 0.1, sequence="s", **options)
    with pytest.warns(gm.DataWarning, match="'t' holds -99"):
        gm.fit_crf("y ~ t", clean).predict(coded)
    gm.fit_crf("y ~ C(t)", coded, 0.1).predict(coded)


def test_an_offset_in_the_formula(panel):
    data = panel(6)
    for formula, options, offset in [
        ("pick ~ x", {"choice_set": "s"}, "z"),
        ("b ~ x", {"sequence": "s"}, {"q": "z"}),
    ]:
        expected = gm.fit_crf(formula, data, offset=offset, **options)
        model = gm.fit_crf(formula + " + offset(z)", data, **options)
        assert_allclose(model.predict_proba(data), expected.predict_proba(data))
    with pytest.raises(gm.InputError, match=r"two labels.*offset="):
        gm.fit_crf("y ~ x + offset(z)", data)


def test_shares_stored_in_single_precision_are_still_aliased(panel):
    shares = np.random.default_rng(0).dirichlet(np.ones(3), 600).astype(np.float32)
    data = panel(7).join(pd.DataFrame(shares, columns=["one", "two", "three"]))
    with pytest.warns(gm.DataWarning, match="'three' cannot be estimated"):
        gm.fit_crf("y ~ one + two + three", data)
