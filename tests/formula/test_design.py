import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.formula import parsing, safety
from gmstats.formula.design import Design, required_columns
from gmstats.formula.table import Table

from oracles import small_sequences

FRAME = pd.DataFrame(
    {
        "x": [1.0, 2, 4, 8, 16],
        "f": list("uvvuw"),
        "class": [1, 2, 1, 2, 2],
        "Sepal.Length": [5, 4, 3, 2, 1],
        "a b": [0.5, 0, 0, 1, 1],
    }
)


def design(text, starts=None):
    columns = parsing.columns_of(FRAME)
    terms = parsing.parse(text, columns)
    needed = required_columns(terms, columns)
    learned, features = Design.learn(terms, needed, {}, Table.read(FRAME, needed), starts)
    return pd.DataFrame(features.toarray(), columns=learned.names)


@pytest.fixture
def data():
    return small_sequences(np.random.default_rng(0), 40)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1", "Intercept"),
        (". - f - 1", "x,class,Sepal.Length,a b"),
        ("0 + f + `a b`", "f[u],f[v],f[w],a b"),
        ("x * f - f - 1", "x,x:f[u],x:f[v],x:f[w]"),
        (
            "0 + C(`class`):f",
            "C(`class`)[1]:f[u],C(`class`)[1]:f[v],C(`class`)[2]:f[u],C(`class`)[2]:f[v],C(`class`)[2]:f[w]",
        ),
        (
            "0 + C(f, Treatment('w'))",
            "C(f, Treatment('w'))[w],C(f, Treatment('w'))[u],C(f, Treatment('w'))[v]",
        ),
        ("0 + poly(x, 2) + log(Sepal.Length)", "poly(x, 2)[1],poly(x, 2)[2],log(Sepal.Length)"),
        ("0 + log(x) + . - f - x", "log(x),class,Sepal.Length,a b"),
        ("(. - f - class - Sepal.Length) ** 2", "Intercept,x,a b,x:a b"),
    ],
)
def test_columns(text, names):
    assert ",".join(design(text).columns) == names


def test_values():
    found = design("0 + x:f + I(`a b` + 1) + scale(x)")
    assert_allclose(found["x:f[v]"], [0, 2, 4, 0, 0])
    assert_allclose(found.iloc[:, :2].T, [FRAME["a b"] + 1, (FRAME["x"] - 6.2) / FRAME["x"].std()])


def test_lag_and_lead_stay_inside_the_sequence():
    found = design("0 + lag(x) + lead(x, k=2) + lag(f)", np.array([0, 3, 5]))
    assert found["lag(x)"].tolist() == [0, 1, 2, 0, 8]
    assert found["lead(x, k=2)"].tolist() == [4, 0, 0, 0, 0]
    assert found["lag(f)[<before start>]"].tolist() == [1, 0, 0, 1, 0]


def test_an_unseen_level_counts_for_nothing_or_is_refused(data):
    new = data.head(1).assign(f="new", x=0.0)
    model = gm.fit_crf("y ~ x + f", data, 0.1)
    odds = np.exp(model.coef.loc["Intercept"])
    with pytest.warns(gm.DataWarning, match="counts for nothing"):
        assert_allclose(model.predict_proba(new).iloc[0], odds / odds.sum())
    with pytest.raises(gm.InputError, match=r"'f' holds 'new', unseen"):
        gm.fit_crf("y ~ x + f", data).predict(new)


def test_a_factor_that_arrives_as_numbers_is_refused(data):
    with pytest.raises(gm.InputError, match=r"'f'.*arrives as numbers"):
        gm.fit_crf("y ~ f", data, 0.1).predict(data.assign(f=1.0))


def test_one_gap_under_a_transform_costs_one_row(data):
    gappy = data.assign(x=data["x"].mask(data.index == 5))
    with pytest.warns(gm.DataWarning, match="Dropped 1 of"):
        model = gm.fit_crf("y ~ scale(x)", gappy)
    assert model.predict(gappy).isna().tolist() == (data.index == 5).tolist()


@pytest.mark.parametrize(
    "term", ["scale(x)", "poly(x, 3)", "bs(x, df=4)", "cr(x, df=3)", "C(z > 0)"]
)
def test_transforms_keep_their_training_state_also_when_saved(data, term, tmp_path):
    model = gm.fit_crf(f"y ~ {term}", data, 0.1)
    model.save(tmp_path / "model")
    for copy in [model, gm.load(tmp_path / "model")]:
        assert_allclose(copy.predict_proba(data.tail(1)), model.predict_proba(data).tail(1))
        assert copy.predict(data.assign(x=9.0)).notna().all()


def test_a_formula_sees_only_its_context(data):
    def square(values):
        return values**2

    model = gm.fit_crf("y ~ square(x)", data, context={"square": square})
    assert model.objective == pytest.approx(gm.fit_crf("y ~ I(x ** 2)", data).objective)
    for name in ["square(x)", "I(table)"]:
        with pytest.raises(gm.InputError, match="context="):
            gm.fit_crf(f"y ~ {name}", data)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ log(x)", "undefined in some rows"),
        ("y ~ I(1 / (x - x))", "infinite"),
        ("y ~ lag(x)", "need sequence="),
        ("y ~ x + ", "cannot be read"),
        ("y ~ x | z", "several parts"),
        ("y ~ y", "cannot also be a predictor"),
        ("~ x", "needs a response"),
        ("y ~ " + "(" * 31 + "x" + ")" * 31, "nested"),
        ("y ~ " + "x + " * 60_000 + "x", "characters"),
        ("y ~ (x + z + f + s) ** 40", "terms in a formula"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(gm.InputError, match=message):
        gm.fit_crf(formula, data)


@pytest.mark.parametrize(
    "text",
    [
        "np.log(`a b` + 1)",
        "lag(f.str.lower(), k=2)",
        "C(f, Treatment('u'))",
        "I(x ** 2 > 3)",
        "f.str[-3:]",
    ],
)
def test_known_transforms_are_safe(text):
    assert safety.is_safe(text, FRAME.columns)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "open(f)",
        "np.load(f)",
        "x.to_csv('out')",
        "x.__class__",
        "I(x + 9 ** 9 ** 9)",
        "I([c for c in x])",
        "(lambda: x)()",
        "scale(x, _state=x)",
        "scale(*x)",
        "poly(x, 10000000)",
        "f.str.lower(print(1))",
        "C(f, Treatment(print(1)))",
    ],
)
def test_anything_else_is_not(text):
    assert not safety.is_safe(text, FRAME.columns)
