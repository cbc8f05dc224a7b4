"""What the text of a formula means."""

import itertools

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from numpy.testing import assert_allclose, assert_array_equal

import gmstats as gm
from gmstats.formula import parsing

AWKWARD_NAMES = [
    *("a b", "Q1.1", "Q1.10", "dose_\N{MICRO SIGN}g", "area (m\N{SUPERSCRIPT TWO})", "class", "1"),
    *("it's", 'say "x"', "a+b", "a~b", "(", "]", "x^2", "log(z)", ".", " x", "np", "log", "c"),
    *("Intercept", "column_0_", "z:k", "\N{DEVANAGARI LETTER KA}\N{DEVANAGARI VOWEL SIGN I}", "\\"),
]


def random_formula(random, depth):
    if not depth:
        return str(random.choice(list("abcde")))
    left, right = random_formula(random, depth - 1), random_formula(random, random.integers(depth))
    text = f"{left} {random.choice(list('++*:/'))} {right}"
    return str(random.choice([text, f"({text})", f"({text})**2", f"({text} + a*b - b:a)"]))


def test_terms_are_those_of_formulaic():
    random = np.random.default_rng(0)
    for _ in range(100):
        text = random_formula(random, 3)
        expected = [tuple(map(str, term.factors)) for term in Formula(text)][1:]
        assert parsing.parse(text, dict.fromkeys("abcde")).terms == expected, text


@pytest.mark.parametrize(
    ("text", "terms", "has_intercept"),
    [
        ("a %in% b", "a:b", True),
        ("(a + b) %in% (c + d)", "a:c:d b:c:d", True),
        ("a * b %in% c", "a b:c a:b:c", True),
        ("(a + b) / c", "a b a:b:c", True),
        ("(a - 1) + b", "a b", False),
        ("a - 0", "a", True),
        ("0 + a + 1", "a", True),
        ("a:. - a", "a:b a:c a:d", True),
        ("{a} + Q('b') + `c`", "a b c", True),
    ],
)
def test_operators_mean_what_they_do_in_r(text, terms, has_intercept):
    found = parsing.parse(text, dict.fromkeys("abcd"))
    assert " ".join(map(":".join, found.terms)) == terms
    assert found.has_intercept == has_intercept


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_a_name_does_not_matter(learn, rows, name):
    template = "{0} + log(z) + z:k + exp({0}) + I({0} * z - np.abs({0})) + {0}:f + {0}.abs()"
    expected = learn(template.format("x"), rows).columns
    for spelling in [f"`{name}`", f"Q({name!r})"]:
        found = learn(template.format(spelling), rows.rename(columns={"x": name}))
        assert_array_equal(found.columns, expected)
        assert found.design.names.is_unique and found.design.display_names.is_unique


def test_backticks_leave_strings_and_longer_names_alone(learn):
    frame = pd.DataFrame({"g": ["g 1", "`g` ^ 2"], "age": [2, 3], "age_group": [5, 7]})
    text = "0 + I(`g` == 'g 1') + I(g == '`g` ^ 2') + I(`age` * `age_group`)"
    assert learn(text, frame).columns.to_dict("list") == {
        "I(`g` == 'g 1')": [1, 0],
        "I(g == '`g` ^ 2')": [0, 1],
        "I(`age` * `age_group`)": [10, 21],
    }


def test_names_that_python_would_normalise_or_split(learn):
    frame = pd.DataFrame({"\N{MICRO SIGN}": [1.0], "\N{GREEK SMALL LETTER MU}": [3.0], "Q1.1": [9]})
    found = learn("0 + I(Q1.1 + \N{MICRO SIGN} / \N{GREEK SMALL LETTER MU})", frame)
    assert_allclose(found.columns, [[9 + 1 / 3]])


@pytest.mark.parametrize(
    "term", ["g.str.lower().str[-2:]", "g.str[0].str.isupper()", "lag(g).str.lower()"]
)
def test_a_chain_of_calls_needs_no_wrapper(learn, rows, term):
    starts = np.arange(0, len(rows) + 1, 4)
    assert_array_equal(learn(term, rows, starts).columns, learn(f"I({term})", rows, starts).columns)


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "bool[pyarrow]"])
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("u + v", [0, 1, 1, 2]),
        ("u - v", [0, -1, 1, 0]),
        ("-u * 2", [0, 0, -2, -2]),
        ("u & v", [0, 0, 0, 1]),
        ("!u | v", [1, 1, 0, 1]),
        ("~u", [1, 1, 0, 0]),
        ("!k > 1", [1, 1, 0, 0]),
        ("u & k > 2", [0, 0, 0, 1]),
        ("k & v", [0, 1, 0, 1]),
        ("k & 2 == 2", [0, 0, 1, 1]),
        ("(k > 0) + (k > 1)", [0, 1, 2, 2]),
        ("np.add(u, v)", [0, 1, 1, 2]),
        ("exp(u)", [1, 1, np.e, np.e]),
        ("2^k", [1, 2, 4, 8]),
        ("2^-k", [1, 0.5, 0.25, 0.125]),
        ("k^1", [0, 1, 2, 3]),
        ("k^u", [1, 1, 2, 3]),
        ("10^(10 * k)", [1, 1e10, 1e20, 1e30]),
        ("k * 10000000000 * 10000000000", [0, 1e20, 2e20, 3e20]),
    ],
)
def test_arithmetic_is_that_of_r(learn, dtype, term, expected):
    frame = pd.DataFrame(itertools.product([False, True], repeat=2), columns=["u", "v"])
    found = learn(f"0 + I({term})", frame.astype(dtype).assign(k=range(4))).columns
    assert_allclose(found.iloc[:, 0], expected, rtol=1e-14)


def test_names_for_a_reader(learn, rows):
    text = "0 + C(g, Treatment('elm')) * I(x^2) + ns(z, df=2) + I(u + v):`k` + cut(k, c(-1, 2, 4))"
    assert learn(text, rows).design.display_names.tolist() == [
        *("g[elm]", "g[Oak]", "x^2", "ns(z)[1]", "ns(z)[2]", "k[(-1,2]]", "k[(2,4]]"),
        *("g[elm]:x^2", "g[Oak]:x^2", "(u + v):k"),
    ]


@pytest.mark.parametrize(
    "left", ["C(y, Treatment('b'))", "relevel(factor(y), ref='b')", "factor(`y`, c('b', 'a'))"]
)
def test_a_reference_label(rows, left):
    plain, model = gm.fit_crf("y ~ x", rows), gm.fit_crf(f"{left} ~ x", rows)
    assert model.coef.columns.tolist() == ["b", "a"]
    assert_allclose(model.coef["a"], -plain.coef["b"], rtol=1e-5)
    assert model.predict(rows).tolist() == plain.predict(rows).tolist()
    assert model.log_likelihood(rows) == pytest.approx(plain.log_likelihood(rows))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ C(f, Treatment('Placebo'))", "reference level 'Placebo'. Did you mean 'placebo'"),
        ("y ~ relevel(f, 'other')", "reference level 'other'"),
        ("y ~ relevel(f, 4)", "is a position"),
        ("C(y, Treatment('c')) ~ x", "reference level 'c'"),
        ("C(y, Sum) ~ x", "no other contrasts"),
        ("I(x > 0) ~ z", "must be a column"),
        ("y ~ factor(f, levels=c('drug', 'none'))", "levels without 'placebo'"),
        ("y ~ cut(k, c(0, 2, 4))", "value 0 lies in no interval"),
        ("y ~ V", "is in context=.*features"),
        ("y ~ x z", "cannot follow"),
        ("y ~ log(x", "never closed"),
        ("y ~ `x", "never closed"),
        ("y ~ 2 * x", "not a term"),
        ("y ~ x^0.5", "I\\(x\\^0.5\\)"),
        ("y ~ x - offset(z)", "can only be added"),
        ("y ~ x:offset(z)", "can only be added"),
        ("y ~ x + offset(f)", "one number for each row"),
        ("y ~ x + strata(s)", "choice_set="),
        ("y ~ poly(u, 2)", "less than the number of distinct values"),
        ("y ~ bs(x, df=2)", "df is too small"),
    ],
)
def test_refusals_name_the_cause(rows, formula, message):
    with pytest.raises(gm.InputError, match=message):
        gm.fit_crf(formula, rows, context={"V": np.ones((len(rows), 2))})


def test_an_offset_is_refused_where_it_would_be_ignored(rows):
    with pytest.raises(gm.InputError, match="only in the main formula"):
        gm.fit_glasso(rows[["x", "z", "k"]], 0.1, adjust="offset(k)")
    with pytest.raises(gm.InputError, match="only in the main formula"):
        gm.fit_crf("y ~ x", rows, sequence="s", transitions="offset(k)")


def test_a_position_that_is_also_another_level_is_remarked(rows):
    with pytest.warns(gm.DataWarning, match="as a position, so the reference is 1"):
        gm.fit_crf("y ~ relevel(factor(k), ref=2)", rows)


@pytest.mark.parametrize("term", ["I(a ^ b)", "I((x > 0) ^ b)", "I(~a ^ ~b)", "I(a ^ (b | b))"])
def test_a_caret_between_booleans_is_an_exclusive_or(term):
    frame = pd.DataFrame({"a": [False, False, True, True] * 5, "b": [False, True] * 10})
    frame = frame.assign(x=frame["a"] - 0.5, y=frame["a"] != frame["b"])
    assert gm.fit_crf(f"y ~ {term}", frame, 0.01).predict(frame).equals(frame["y"])
