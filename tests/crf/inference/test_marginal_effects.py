"""Marginal effects against differences of `predict_proba`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("error::gmstats.DataWarning")


def with_delta_errors(model, effect):
    """Return effect(model), and its errors from differences along the covariance's axes."""
    values = model._values
    slopes = []
    for direction in np.linalg.cholesky(model.vcov()).T:
        step = np.zeros(len(values.weights))
        step[values.free] = 1e-3 * direction
        ahead, behind = (
            effect(model._with(_values=values._replace(weights=values.weights + sign * step)))
            for sign in (1, -1)
        )
        slopes.append((ahead - behind) / 2e-3)
    return np.column_stack([effect(model), np.linalg.norm(slopes, axis=0)])


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ relevel(f, 'w') * x + I(x^2)", {}),
        ("b ~ relevel(f, 'w') + lag(x) + offset(x / 3)", {"sequence": "s", "transitions": "x"}),
        ("y + b ~ relevel(f, 'w') + scale(x)", {"graph": "full"}),
    ],
)
def test_effects_run_through_every_term(panel, formula, options):
    data = panel(0)
    model = gm.fit_crf(formula, data, **options)
    rows = data.iloc[:40]

    def effect(model):
        def mean(**changes):
            return model.predict_proba(rows.assign(**changes)).to_numpy().mean(axis=0)

        slope = (mean(x=rows["x"] + 1e-4) - mean(x=rows["x"] - 1e-4)) / 2e-4
        return np.concatenate([mean(f="u") - mean(f="w"), slope])

    found = model.marginal_effects(rows)
    assert found["variable"].unique().tolist() == ["f[u]", "f[v]", "x"]
    found = found[found["variable"] != "f[v]"]
    assert_allclose(found[["estimate", "std_error"]], with_delta_errors(model, effect), atol=1e-6)


def test_a_choice_changes_one_row_at_a_time(panel):
    data = panel(1).assign(cost=lambda rows: np.exp(rows["x"]))
    model = gm.fit_crf("pick ~ f + log(cost)", data, choice_set="s")
    rows = data.iloc[:41]  # the last set has one row

    def effect(model):
        def mean(name, value):
            total = 0
            for t in range(4):
                changed = rows.assign(**{name: rows[name].mask(rows["t"] == t, value)})
                total += model.predict_proba(changed)[rows["t"] == t].sum()
            return total / len(rows)

        slope = (mean("cost", rows["cost"] + 1e-5) - mean("cost", rows["cost"] - 1e-5)) / 2e-5
        return np.array([mean("f", "v") - mean("f", "u"), slope])

    found = model.marginal_effects(rows).iloc[[0, 2]]
    assert_allclose(found[["estimate", "std_error"]], with_delta_errors(model, effect), atol=1e-6)


@pytest.mark.parametrize("terms", ["x * v", "f * v + I(v^2)"])
@pytest.mark.parametrize(("origin", "scale"), [(2020, 1), (1.7e9, 1e5), (0, 1e-9)])
def test_origin_and_scale_do_not_matter(panel, terms, origin, scale):
    data = panel(2)
    tables = [
        gm.fit_crf(f"b ~ {terms}", data.assign(v=v), tol=1e-9).marginal_effects()
        for v in (data["z"], origin + scale * data["z"])
    ]
    assert_allclose(tables[1]["z"], tables[0]["z"], rtol=1e-3, atol=1e-3)


def test_numbers_as_factors_thresholds_and_empty_cells(panel):
    data = panel(3)
    by_number = gm.fit_crf("b ~ C(t) + x", data).marginal_effects()
    by_text = gm.fit_crf("b ~ t + x", data.assign(t=data["t"].map("visit {}".format)))
    assert by_number["variable"].unique().tolist() == ["t[1]", "t[2]", "t[3]", "x"]
    assert_allclose(by_number["z"], by_text.marginal_effects()["z"], rtol=1e-4)
    for term in ["I(t > 1)", "I(t > 1.5)", "cut(t, 2)"]:
        with pytest.warns(gm.DataWarning, match="'t' has no marginal effect"):
            table = gm.fit_crf(f"b ~ {term} + x", data).marginal_effects()
        assert table["estimate"].isna().tolist() == [True, True, False, False]
    model = gm.fit_crf("b ~ 0 + f:y", data[(data["f"] != "w") | (data["y"] != "c")])
    with pytest.warns(gm.DataWarning, match="has no marginal effect"):
        table = model.marginal_effects()
    assert set(table["variable"][table["estimate"].isna()]) == {"f[w]", "y[c]"}


def test_a_column_without_a_weight_has_no_effect_rather_than_zero(panel):
    with pytest.warns(gm.DataWarning, match="'s' cannot be estimated"):
        model = gm.fit_crf("pick ~ x + s", panel(4), choice_set="s")
    with pytest.warns(gm.DataWarning, match="'s' has no marginal effect"):
        assert model.marginal_effects()["estimate"].isna().tolist() == [False, True]


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x - np.mean(x))", "I(x / x.std())"])
def test_a_term_that_depends_on_other_rows_gives_no_wrong_effect(term):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": random.normal(size=300)})
    data["y"] = data["x"] + random.logistic(size=300) > 0
    with pytest.warns(gm.DataWarning, match="depends on other rows"):
        model = gm.fit_crf(f"y ~ {term}", data)
    with pytest.warns(gm.DataWarning, match="no marginal effect.*other rows"):
        assert model.marginal_effects()["estimate"].isna().all()
    centred, plain = (gm.fit_crf(f"y ~ {x}", data).marginal_effects() for x in ["center(x)", "x"])
    assert centred["estimate"].tolist() == pytest.approx(plain["estimate"].tolist(), rel=1e-5)
