"""What must not matter to a CRF: names, orders, origins, other rows, and how rows are repeated."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("error::gmstats.DataWarning")

# The left-hand side, and the options. Each is fitted with several right-hand sides.
STRUCTURES = {
    "rows": ("y", {}),
    "choices": ("pick", {"choice_set": "s"}),
    "chain": ("y", {"sequence": "s"}),
    "covariate transitions": ("y", {"sequence": "s", "transitions": "z + f"}),
    "forbidden transitions": ("y", {"sequence": "s", "forbid": [("a", "a"), ("c", "b")]}),
    "graph": ("y + b", {"graph": "full"}),
}
every_structure = pytest.mark.parametrize("structure", STRUCTURES)
NEW_NAMES = {"a": "m", "b": "k", "c": "l", "p": "yes", "q": "no", "u": "z", "v": "x", "w": "y"}


def fit(structure, terms, data, lambda_=0.0, **more):
    responses, options = STRUCTURES[structure]
    return gm.fit_crf(f"{responses} ~ {terms}", data, lambda_, **{**options, "tol": 1e-9, **more})


def suited(structure, data):
    """Hide the labels that would break the structure's forbidden transitions."""
    if "forbid" not in STRUCTURES[structure][1]:
        return data
    steps = data.groupby("s")["y"].shift() + data["y"]
    return data[~steps.isin(["aa", "cb"]).groupby(data["s"]).cummax()]


def log_likelihood(model):
    return model._fit.log_likelihood


@every_structure
@pytest.mark.parametrize("terms", ["x + f", "0 + x", "f:x"])
def test_names_of_labels_and_levels_and_a_tiny_lambda(panel, structure, terms):
    data = suited(structure, panel(0))
    model = fit(structure, terms, data)
    renamed = data.replace(NEW_NAMES)
    more = {}
    if "forbid" in STRUCTURES[structure][1]:
        more["forbid"] = [("m", "m"), ("l", "k")]
    other = fit(structure, terms, renamed, **more)
    assert log_likelihood(other) == pytest.approx(log_likelihood(model), abs=1e-7)
    assert other.aic == pytest.approx(model.aic)
    chances = model.predict_proba(data)
    if structure != "choices":
        chances = chances.rename(columns=NEW_NAMES, level=-1)[other.predict_proba(renamed).columns]
    assert_allclose(other.predict_proba(renamed), chances, atol=1e-6)
    faint = fit(structure, terms, data, 1e-9)
    assert faint.log_likelihood(data) == pytest.approx(log_likelihood(model), abs=1e-6)
    assert model.tidy()["std_error"].gt(0).all()


@pytest.mark.parametrize("options", [{}, {"sequence": "s"}])
def test_unpenalised_hidden_states_agree_with_a_tiny_lambda(options):
    random = np.random.default_rng(0)
    x = random.normal(size=1500)
    log_odds = np.logaddexp(1.5 * x, -1.5 * x) - 1.5 - np.logaddexp(0.5 * x, -0.2 * x - 1)
    y = log_odds + random.logistic(size=1500) > 0
    data = pd.DataFrame({"x": x, "y": y, "s": np.arange(1500) // 5})
    # A hidden transition drifts to infinity here, along which the gradient is tiny.
    settings = {"latent": 2, "n_starts": 1, "seed": 1, "tol": 1e-8, **options}
    free = gm.fit_crf("y ~ x", data, **settings)
    faint = gm.fit_crf("y ~ x", data.assign(y=~y), 1e-9, **settings)
    assert log_likelihood(free) == pytest.approx(log_likelihood(faint), abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"sequence": "s"}])
@pytest.mark.parametrize("lambda_", [0, 0.01])
@pytest.mark.filterwarnings("ignore::gmstats.ConvergenceWarning")
def test_names_do_not_change_the_local_optimum_of_hidden_states(panel, options, lambda_):
    data = panel(1, 60)
    terms = "y ~ x + f" if lambda_ else "y ~ x"
    # An unpenalised mixture drifts for ever, so the two runs are compared after equally many steps.
    settings = {"latent": 2, "n_starts": 2, "seed": 3, "max_iter": 500 if lambda_ else 8, **options}
    fits = [
        gm.fit_crf(terms, rows, lambda_, **settings) for rows in (data, data.replace(NEW_NAMES))
    ]
    assert fits[1].objective == pytest.approx(fits[0].objective, rel=1e-7)
    assert fits[0].log_likelihood(data) == pytest.approx(log_likelihood(fits[0]))


@pytest.mark.parametrize("structure", ["rows", "choices", "chain", "graph"])
@pytest.mark.parametrize(
    ("terms", "origin"),
    [("f * v", 20240300), ("x * v", 1.7e9), ("x + v + I(v^2) + I(v^3)", 2010), ("f + f:v", 2020)],
)
def test_the_origin_of_a_column_in_an_interaction(panel, structure, terms, origin):
    data = suited(structure, panel(2))
    data = data.assign(v=np.random.default_rng(0).integers(-4, 5, len(data)))
    centred = fit(structure, terms, data)
    moved = data.assign(v=data["v"] + origin)
    model = fit(structure, terms, moved, tol=1e-6)
    assert log_likelihood(model) == pytest.approx(log_likelihood(centred), abs=1e-4)
    assert_allclose(model.predict_proba(moved), centred.predict_proba(data), atol=1e-4)
    last = model.coef.index[-1]
    columns = ["estimate", "std_error"]
    tables = [
        fitted.tidy(robust=True).set_index("term").loc[[last], columns]
        for fitted in (model, centred)
    ]
    assert_allclose(*tables, rtol=1e-3, atol=1e-5)


def test_the_origin_of_a_covariate_of_transitions(panel):
    data = panel(3).assign(v=lambda rows: (3 * rows["z"]).round())
    centred = fit("chain", "x", data, transitions="v + I(v^2)")
    moved = data.assign(v=data["v"] + 2020)
    model = fit("chain", "x", moved, transitions="v + I(v^2)", tol=1e-6)
    assert_allclose(model.predict_proba(moved), centred.predict_proba(data), atol=1e-4)
    assert_allclose(model.tidy()["z"].iloc[-8:], centred.tidy()["z"].iloc[-8:], atol=1e-3)


@pytest.mark.parametrize("structure", ["rows", "choices"])
@pytest.mark.parametrize("terms", ["C(site) * year", "C(site) + C(site):year"])
def test_the_origin_of_a_year_with_many_levels(panel, structure, terms):
    data = panel(4, 2500, 2)
    random = np.random.default_rng(0)
    data = data.assign(
        site=random.integers(0, 55, 5000), year=random.integers(-3, 4, 5000), y=data["b"]
    )
    centred = fit(structure, terms, data)
    model = fit(structure, terms, data.assign(year=data["year"] + 2020), tol=1e-6)
    assert_allclose(model.tidy()["z"].iloc[-55:], centred.tidy()["z"].iloc[-55:], atol=2e-3)


def test_a_bound_beside_an_uncentred_interaction(panel):
    data = panel(5).assign(v=lambda rows: (3 * rows["z"]).round())
    bounds = {"x": (-0.1, 0.1)}
    centred = fit("rows", "x + f * v", data, bounds=bounds)
    model = fit("rows", "x + f * v", data.assign(v=data["v"] + 20240300), bounds=bounds, tol=1e-6)
    assert model.coef.loc["x"].tolist() == [0, 0.1, -0.1]
    assert log_likelihood(model) == pytest.approx(log_likelihood(centred), abs=1e-5)


@pytest.mark.parametrize("lambda_", [1e-2, 1e-9])
def test_a_ridge_on_powers_of_a_year_reaches_its_optimum(lambda_):
    random = np.random.default_rng(0)
    year = random.integers(2000, 2021, 1000)
    y = 0.02 * (year - 2010) ** 2 - 0.5 + random.logistic(size=1000) > 0
    model = gm.fit_crf("y ~ t + I(t^2) + I(t^3)", {"y": y, "t": year}, lambda_)
    # Newton's method in centred powers, to which the binomial theorem carries the ridge over.
    powers = ((year[:, None] - 2010) / 10) ** np.arange(4)
    to_raw = np.array([[1, -2 * 2010, 3 * 2010**2], [0, 1, -3 * 2010], [0, 0, 1]]) / [10, 100, 1000]
    root = np.sqrt(lambda_ / 2) * np.pad(to_raw, ((0, 0), (1, 0)))
    weights = np.zeros(4)
    for _ in range(20):
        p = 1 / (1 + np.exp(-powers @ weights))
        scale = np.sqrt(p * (1 - p) / 1000)
        targets = np.append((y - p) / 1000 / scale, -root @ weights)
        weights += np.linalg.lstsq(np.vstack([powers * scale[:, None], root]), targets, rcond=None)[
            0
        ]
    assert_allclose(model.predict_proba({"t": year})[True], p, atol=1e-4)


@every_structure
def test_weights_are_repeated_rows(panel, structure):
    data = suited(structure, panel(6))
    data = data.assign(n=np.random.default_rng(0).integers(0, 4, 150)[data["s"]], g=data["s"] % 30)
    copies = pd.concat([data[data["n"] > k].eval(f"s = s + {1000 * k}") for k in range(3)])
    terms = "scale(x) + poly(z, 2)"
    weighted = fit(structure, terms, data, weights="n")
    repeated = fit(structure, terms, copies.reset_index(drop=True))
    columns = ["estimate", "std_error"]
    for errors in [{}, {"robust": True}, {"cluster": "g"}]:
        assert_allclose(
            weighted.tidy(**errors)[columns], repeated.tidy(**errors)[columns], atol=1e-5
        )
    effects = [model.marginal_effects()[columns] for model in (weighted, repeated)]
    assert_allclose(*effects, atol=1e-6)
    assert gm.anova(weighted, repeated)["df"].iloc[1] == 0


@every_structure
@pytest.mark.parametrize("lambda_", [0, 0.01])
def test_other_rows_and_a_pickle(panel, structure, lambda_):
    data = suited(structure, panel(7))
    context = {"pd": pd, "unused": (k for k in "a")}
    terms = "scale(x):f + pd.Series.abs(z) + bs(z, df=4)"
    model = fit(structure, terms, data, lambda_, context=context, tol=1e-6)
    unused = [pickle.loads(pickle.dumps(model)), copy.deepcopy(model)]
    together = model.predict_proba(data)
    used = [pickle.loads(pickle.dumps(model)), copy.deepcopy(model)]
    for twin, unit in zip([model, *unused, *used], range(5)):
        alone = data[data["s"] == unit]
        assert_allclose(twin.predict_proba(alone), together.loc[alone.index], atol=1e-12)
        assert twin.predict(alone).equals(model.predict(data).loc[alone.index])
        assert str(twin.summary()) == str(model.summary())


@pytest.mark.parametrize("structure", ["choices", "chain", "graph"])
def test_a_path_reaches_the_unpenalised_fit_and_pickles(panel, structure):
    data = suited(structure, panel(8)).assign(year=lambda rows: (2020 + rows["z"]).round())
    path = copy.deepcopy(pickle.loads(pickle.dumps(fit(structure, "f * year", data, [0.1, 0]))))
    assert_allclose(path[1].tidy()["z"], fit(structure, "f * year", data).tidy()["z"], atol=1e-4)
