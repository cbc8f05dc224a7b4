"""Warnings and refusals about terms, new rows and saved states; and no false alarms."""

import copy
import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import TRANSFORMS
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.formula.design import Design
from gmstats.formula.table import Table

import shared_data

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "term",
    [
        *(
            "pd.cut(x, 4)",
            "I(x > np.percentile(x, 50))",
            "squash(x)",
            "x.cumsum()",
            "I(x / len(x))",
        ),
        *("x.clip(upper=x.quantile(0.99))", "f.map(f.value_counts())", "pd.factorize(f)[0]"),
        *("x.shift(1).fillna(0)", "I(x - x.groupby(s).transform('mean'))", "f.duplicated()"),
    ],
)
def test_a_term_that_depends_on_other_rows(rows, term):
    context = {"pd": pd, "squash": lambda values: values / np.abs(values).max()}
    with pytest.warns(gm.DataWarning, match="depends on other rows"):
        gm.fit_crf(f"y ~ {term}", rows, 0.1, context=context)


def test_a_term_that_takes_its_rows_from_the_context(rows):
    with pytest.warns(gm.DataWarning, match="cannot be computed on part of the rows"):
        gm.fit_crf("y ~ I(V)", rows, 0.1, context={"V": rows["x"].to_numpy()})


def test_a_term_may_depend_on_its_unit(rows, trips):
    gm.fit_crf("y ~ lag(x) + I(x - x.groupby(s).transform('mean'))", rows, 0.1, sequence="s")
    cheapest = "I(cost / cost.groupby(person).transform('min'))"
    gm.fit_crf(f"choice ~ {cheapest}", trips, choice_set="person")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([(0.5, k / 3) for k in range(4)], r"tuples of numbers.*features\(e\)"),
        ([datetime.date(2020, 1, 1 + k) for k in range(4)], "dates or times"),
    ],
)
def test_objects_that_became_a_factor(learn, cells, message):
    (note,) = learn("e", pd.DataFrame({"e": cells})).design.notes()
    assert pd.Series([note]).str.contains(message).item()


def test_a_new_level_of_a_small_factor(rows):
    model = gm.fit_crf("y ~ x + f + g.str.lower()", rows, 0.01)
    with pytest.warns(gm.DataWarning, match="In 1 of 240 rows 'f' holds 'other', unseen"):
        model.predict(rows.assign(f=rows["f"].mask(rows.index == 3, "other")))
    with pytest.warns(gm.DataWarning, match="'g.str.lower\\(\\)' holds 'fir'"):
        model.predict(rows[:1].assign(g="Fir"))
    chain = gm.fit_crf("y ~ x", rows, 0.01, sequence="s", transitions="f")
    with pytest.warns(gm.DataWarning, match="only by case or spaces"):
        chain.predict(rows.assign(f=rows["f"].str.upper()))


def test_a_vocabulary_is_quiet_until_most_rows_are_new(rows):
    random = np.random.default_rng(0)

    def words():
        return pd.Series(random.zipf(1.3, len(rows))).map("w{}".format)

    model = gm.fit_crf("y ~ word", rows.assign(word=words()), 0.01)
    model.predict(rows.assign(word=words()))
    model.predict(pd.DataFrame({"word": ["all", "new", "words"]}))
    with pytest.warns(gm.DataWarning, match="In 240 of 240 rows"):
        model.predict(rows.assign(word="x" + words()))


def test_a_real_vocabulary_is_quiet(learn):
    train, test = shared_data.corpus("ud_ewt_dev"), shared_data.corpus("ud_ewt_test")
    design = learn("word + " + " + ".join(shared_data.TAGGER_TERMS), train[:1]).design
    design = Design.learn(design.terms, design.columns, {}, Table.read(train, design.columns))[0]
    table = Table.read(test, design.columns)
    long_sentences = [rows for rows in test.groupby("sentence").indices.values() if len(rows) > 9]
    for chosen in [np.arange(len(test)), *sorted(long_sentences, key=len)[::20]]:
        assert design.apply(table.take(chosen)).notes == ()


@pytest.mark.parametrize("right", ["0 + f:g", "f * g", "C(f, Sum) * C(g, Sum)"])
def test_an_unseen_cell(rows, right):
    warnings.filterwarnings("ignore", "The weights of")
    is_held_out = (rows["f"] == "drug") & (rows["g"] == "elm")
    with pytest.raises(gm.InputError, match=r"= 'drug' and .* = 'elm' was unseen"):
        gm.fit_crf(f"y ~ {right}", rows[~is_held_out]).predict(rows)
    assert gm.fit_crf(f"y ~ {right}", rows[~is_held_out], 0.1).predict(rows).notna().all()


@pytest.mark.parametrize(
    "text", ["scale(x)", "poly(x, 2)", "bs(x, df=4)", "ns(x, 2)", "cr(x, df=3)", "cut(x, 3)"]
)
def test_a_state_that_is_not_recognised_is_never_relearned(learn, rows, text):
    learned = learn(text, rows)
    saved = learned.design.state()
    (term,) = saved["states"]
    whole = saved["states"][term]["0"]
    damaged = [{}, {"0": {}}, {"1": whole}, {"0": whole | {"newer": 1}}]
    damaged += [{"0": {key + "_" * (key == lost): whole[key] for key in whole}} for lost in whole]
    for state in damaged:
        with pytest.raises(gm.InputError, match="not recognised"):
            Design.restore(saved | {"states": {term: state}}, False, {})
    learned.design.states[term].clear()
    with pytest.raises(gm.InputError, match="has lost what a transform learned"):
        learned.apply(rows)


def test_nor_is_that_of_a_transform_from_the_context(learn, rows):
    learned = learn("theirs(x)", rows, context={"theirs": TRANSFORMS["scale"]})
    assert_allclose(learned.apply(rows[:2]), learned.columns[:2])
    del learned.design.states["theirs(x)"]["0"]["center"]
    with pytest.raises(gm.InputError, match="does not recognise"):
        learned.apply(rows)


def test_a_design_of_version_1_keeps_its_meanings():
    """The state is as release 0.1.0 wrote it, and the columns as it computed them."""
    cyclic = {"lower_bound": 0.0, "upper_bound": 3.0, "constraints": None, "cyclic": True}
    texts = ["I(u + v)", "I(2 ^ k)", "C(v)", "cc(k, df=1)"]
    saved = {
        "has_intercept": False,
        "terms": [[text] for text in texts],
        "expressions": texts,
        "columns": ["u", "v", "k"],
        "levels": {"C(v)": [False, True]},
        "suffixes": {"cc(k, df=1)": ["[1]"]},
        "states": {text: {} for text in texts} | {"cc(k, df=1)": {"0": cyclic | {"knots": [0, 3]}}},
        "combinations": {},
    }
    frame = pd.DataFrame({"u": [True, True], "v": [False, True], "k": [1, 3]})
    design = Design.restore(copy.deepcopy(saved), False, {})
    for restored in [design, Design.restore(design.state(), False, {})]:
        found = restored.apply(Table.read(frame, restored.columns)).toarray()
        assert_allclose(found, [[1, 3, 1, 0, 1 / 3], [1, 1, 0, 1, 1]])
