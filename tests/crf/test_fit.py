import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logsumexp

import gmstats as gm

from oracles import seeds, small_sequences, violation

both_solvers = pytest.mark.parametrize("solver", ["lbfgs", "bound"])
TERMS = ["alcohol", "ash", "hue"]
FORMULA = "class ~ alcohol + ash + hue"


def gradient(model, data, terms):
    residuals = model.predict_proba(data) - pd.get_dummies(data["class"])
    return np.column_stack([np.ones(len(data)), data[terms]]).T @ residuals.to_numpy() / len(data)


@both_solvers
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_the_elastic_net_is_optimal_with_exact_zeros(wine, l1_ratio, solver):
    model = gm.fit_crf("class ~ .", wine, 0.05, l1_ratio=l1_ratio, solver=solver, tol=1e-10)
    W = model.coef.to_numpy()
    strength = 0.05 * (np.arange(14) > 0)[:, None]
    slope = gradient(model, wine, wine.columns[1:]) + (1 - l1_ratio) * strength * W
    assert violation(slope, W, l1_ratio * strength) < 1e-7
    assert (W == 0).any() == (l1_ratio > 0)
    assert (np.diff(model.trace) <= 1e-13).all() and model.trace[-1] == model.objective


def test_a_lasso_path_starts_empty_and_warm_equals_cold(wine):
    path = gm.fit_crf(FORMULA, wine, None, l1_ratio=0.9, n_lambdas=6, tol=1e-9)
    assert not path[0].coef.iloc[1:].any(axis=None)
    assert path.at(0.99 * path.lambdas[0]).coef.iloc[1:].any(axis=None)
    cold = gm.fit_crf(FORMULA, wine, path.lambdas[3], l1_ratio=0.9, tol=1e-9)
    assert_allclose(path[3].coef, cold.coef, atol=1e-4)
    assert gm.fit_crf(FORMULA, wine, cold.lambda_, l1_ratio=0.9, start=cold).n_iter == 0


@both_solvers
@settings(max_examples=12)
@given(seeds, st.sampled_from([0, 0.5, 1]))
def test_bounds_and_constraints_match_slsqp(solver, seed, l1_ratio):
    random = np.random.default_rng(seed)
    X = random.normal(size=(150, 4)) * [1, 3, 0.5, 1]
    truth = random.normal(size=4)
    y = random.random(150) < 1 / (1 + np.exp(-X @ truth))
    data = pd.DataFrame(np.stack([X, 0 * X], axis=1).reshape(-1, 4), columns=list("abcd"))
    data = data.assign(s=np.arange(300) // 2, y=np.column_stack([y, ~y]).ravel())
    A = random.normal(size=(2, 3))
    level = random.normal(0, 0.3)
    constraints = [(dict(zip("abc", A[0])), level, level), (dict(zip("abc", A[1])), None, 0.1)]
    options = {
        "bounds": {"a": (-0.3, 0.2), "d": (0, None)},
        "constraints": constraints,
        "tol": 1e-9,
    }
    model = gm.fit_crf(
        "y ~ .", data, 0.03, choice_set="s", l1_ratio=l1_ratio, solver=solver, **options
    )

    def objective(parts):
        w = parts[:4] - parts[4:]
        penalty = (1 - l1_ratio) * w @ w / 2 + l1_ratio * parts.sum()
        return np.mean(np.logaddexp(0, X @ w) - y * (X @ w)) + 0.03 * penalty

    forms = np.vstack([np.pad(A, ((0, 0), (0, 1))), np.eye(4)[[0, 3]]])
    low = np.array([level, -np.inf, -0.3, 0])
    high = np.array([level, 0.1, 0.2, np.inf])
    split = np.hstack([forms, -forms])
    limits = [optimize.LinearConstraint(split[k], low[k], high[k]) for k in range(4)]
    peer = optimize.minimize(
        objective,
        np.zeros(8),
        bounds=[(0, None)] * 8,
        constraints=limits,
        method="SLSQP",
        tol=1e-14,
    )
    assert model.objective == pytest.approx(peer.fun, rel=1e-7)
    assert (low - 1e-10 <= forms @ model.coef).all() and (forms @ model.coef <= high + 1e-10).all()
    assert (np.diff(model.trace) <= 1e-12).all()


@both_solvers
def test_keys_hold_for_every_label_or_for_one(wine, solver):
    bounds = {"ash": (-0.5, 0.5), ("hue", 3): (1, 2), "Intercept": (-5, 5)}
    constraints = [({"alcohol": 1, "hue": 1}, None, 1.2)]
    coef = gm.fit_crf(
        FORMULA, wine, 0.01, bounds=bounds, constraints=constraints, solver=solver
    ).coef
    assert coef.loc["ash"].abs().max() == 0.5 and coef.loc["hue", 3] == 1
    assert (coef.loc["alcohol"] + coef.loc["hue"]).max() == pytest.approx(1.2)


def test_a_binding_equality_gives_the_standard_errors_of_the_merged_term(trips):
    tied = [({"wait": 1, "time": -1}, 0, 0)]
    both = gm.fit_crf("choice ~ cost + wait + time", trips, choice_set="person", constraints=tied)
    merged = gm.fit_crf("choice ~ cost + I(wait + time)", trips, choice_set="person")
    columns = ["estimate", "std_error"]
    assert_allclose(both.tidy()[columns].iloc[:2], merged.tidy()[columns], rtol=1e-4)


@both_solvers
def test_units_and_origins_do_not_matter_when_unpenalised(wine, solver):
    plain = gm.fit_crf(FORMULA, wine, tol=1e-9)
    moved = wine.assign(
        alcohol=wine["alcohol"] + 1e9, ash=wine["ash"] * 1e8, hue=wine["hue"] * 1e-8
    )
    model = gm.fit_crf(FORMULA, moved, solver=solver)
    assert model.n_iter < 60
    assert_allclose(model.tidy()["z"][2:], plain.tidy()["z"][2:], rtol=1e-3)
    assert_allclose(model.predict_proba(moved), plain.predict_proba(wine), atol=1e-4)


def test_a_saturated_table_has_the_textbook_answers():
    data = pd.DataFrame({"y": list("abab"), "f": list("uuvv"), "n": [30, 10, 15, 25]})
    model = gm.fit_crf("y ~ .", data, weights="n", tol=1e-10)
    row = model.tidy().iloc[1]
    assert (row["term"], row["label"], model.n_obs) == ("f[v]", "b", 80)
    assert row["estimate"] == pytest.approx(np.log(5))
    assert row["std_error"] == pytest.approx(np.sqrt((1 / data["n"]).sum()))
    assert model.coef.loc["f[u]"].tolist() == [0, 0] and not model.coef["a"].any()
    statistic = 2 * data["n"] @ np.log(data["n"] / [22.5, 17.5, 22.5, 17.5])
    fitted = data["n"] @ np.log(data["n"] / 40)
    assert f"{statistic:.2f} on 1 df" in str(model.summary())
    assert f"{4 - 2 * fitted:.2f}" in str(model.summary())


def test_alternative_specific_terms_lose_their_first_level(trips):
    model = gm.fit_crf("choice ~ mode + income:mode + cost", trips, choice_set="person")
    assert model.coef[model.coef == 0].index.tolist() == ["mode[air]", "income:mode[air]"]
    with pytest.warns(gm.DataWarning, match="'income'.*constant within"):
        gm.fit_crf("choice ~ cost + income", trips, choice_set="person")


def test_an_aliased_term_is_fixed_and_named(wine):
    with pytest.warns(gm.DataWarning, match="'twice'"):
        model = gm.fit_crf(FORMULA + " + twice", wine.assign(twice=2 * wine["ash"] + 1))
    assert_allclose(model.tidy()["z"], gm.fit_crf(FORMULA, wine).tidy()["z"], rtol=1e-3)


@both_solvers
@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-10])
@pytest.mark.parametrize("is_complete", [False, True])
def test_separation_is_named_and_gets_no_standard_errors(solver, tol, is_complete):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": random.normal(size=80), "y": random.choice(["no", "yes"], 80)})
    data["cause"] = (data["y"] == "yes") * (1.0 if is_complete else random.random(80) < 0.3)
    with pytest.warns(gm.DataWarning, match="Separation.*cause.*yes.*penalty"):
        model = gm.fit_crf("y ~ x + cause", data, solver=solver, tol=tol)
    assert model.tidy()["std_error"].isna().all() and "std_error" not in str(model.summary())


def test_an_offset_is_a_log_prior(wine):
    wine = wine.assign(prior=np.linspace(-1, 1, 178))
    model = gm.fit_crf("class ~ 0 + ash", wine, 0.1, offset={2: "prior"})
    scores = np.outer(wine["ash"], model.coef.iloc[0]) + np.outer(wine["prior"], [0, 1, 0])
    assert_allclose(np.log(model.predict_proba(wine)), scores - logsumexp(scores, 1, keepdims=True))


@given(seeds)
def test_weights_order_and_interleaving(seed):
    random = np.random.default_rng(seed)
    data = small_sequences(random).assign(t=lambda frame: frame.index)
    data["n"] = random.integers(1, 4, 12)[data["s"]]
    copies = pd.concat(
        [data[data["n"] > k].assign(s=lambda rows, k=k: rows["s"] + 100 * k) for k in range(3)]
    )
    shuffled = data.sample(frac=1, random_state=0)
    formula = "y ~ x + lag(f) + lead(z, 2)"
    weighted = gm.fit_crf(formula, shuffled, 0.1, sequence="s", order="t", weights="n", tol=1e-10)
    repeated = gm.fit_crf(formula, copies, 0.1, sequence="s", tol=1e-10)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-7)
    assert_allclose(
        weighted.predict_proba(shuffled).sort_index(), repeated.predict_proba(data), atol=1e-7
    )


def test_a_missing_predictor_takes_its_whole_sequence(weather):
    gappy = weather.assign(wind=weather["wind"].mask(weather.index == 40))
    with pytest.warns(gm.DataWarning, match="Dropped 1 of 48 sequences.*'wind'"):
        model = gm.fit_crf("weather ~ wind", gappy, 0.1, sequence="month")
    rest = weather[weather["month"] != "2012-02"]
    assert model.objective == gm.fit_crf("weather ~ wind", rest, 0.1, sequence="month").objective
    assert model.predict(gappy).isna().equals(weather["month"] == "2012-02")
    assert model.predict_proba(gappy).isna().all(axis=1).sum() == 29


def test_equal_columns_are_merged_without_changing_the_answer():
    random = np.random.default_rng(0)
    words = random.zipf(1.1, 2500).astype(str)
    data = pd.DataFrame({"w": words, "y": random.choice(list("abc"), 2500)}).radd("x")
    model = gm.fit_crf("y ~ w + e", data.assign(e=data["w"].str[-4:]), 0.01, tol=1e-10)
    residuals = model.predict_proba(data.assign(e=data["w"].str[-4:])) - pd.get_dummies(data["y"])
    by_word = residuals.groupby(data["w"]).sum() / 2500
    assert_allclose(by_word, -0.01 * model.coef.iloc[1 : 1 + len(by_word)], atol=1e-9)


def test_one_very_long_sequence_neither_underflows_nor_drifts():
    labels = np.cumsum(np.random.default_rng(0).random(1_000_000) < 0.1) % 2
    data = pd.DataFrame({"y": labels, "s": 0})
    model = gm.fit_crf("y ~ 1", data, 1e-3, sequence="s")
    T = model.transitions.to_numpy()
    assert (T[0, 0] + T[1, 1] - T[0, 1] - T[1, 0]) / 2 == pytest.approx(np.log(9), abs=0.01)
    assert_allclose(model.predict_proba(data).sum(axis=1), 1, atol=1e-9)


@both_solvers
def test_non_convergence_is_reported(wine, solver):
    with pytest.warns(gm.ConvergenceWarning):
        model = gm.fit_crf(FORMULA, wine, solver=solver, max_iter=2)
    assert not model.converged and model.n_iter == 2 and model.tidy()["std_error"].isna().all()


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(wait^2)", lambda d: d["wait"] ** 2),
        ("I(1 + (wait + cost) ^ 2 / 9)", lambda d: 1 + (d["wait"] + d["cost"]) ** 2 / 9),
        ("np.log(cost^(1/2))", lambda d: np.log(d["cost"]) / 2),
        ("I((wait > 40) ^ (cost > 50))", lambda d: (d["wait"] > 40) != (d["cost"] > 50)),
        ("I(wait * cost)", lambda d: d["wait"] * d["cost"]),
        ("I(wait - cost)", lambda d: d["wait"] - d["cost"]),
    ],
)
@pytest.mark.parametrize("dtype", ["int64", "uint8", "float32"])
def test_arithmetic_in_a_term_means_what_it_does_in_r(trips, term, column, dtype):
    narrow = trips.astype({"wait": dtype, "cost": dtype})
    found = gm.fit_crf(f"choice ~ {term}", narrow, choice_set="person")
    plain = gm.fit_crf("choice ~ x", trips.assign(x=column(trips)), choice_set="person")
    assert found.coef.iloc[0] == pytest.approx(plain.coef.iloc[0], rel=1e-5)


@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_criteria_count_an_effect_on_two_labels_once(survey, l1_ratio):
    formula = "vote ~ age + income + party_id"
    free = gm.fit_crf(formula, survey, [0]).path_table().iloc[0]
    nearly = gm.fit_crf(formula, survey, [1e-9], l1_ratio=l1_ratio).path_table().iloc[0]
    assert free["nonzero"] == 4
    assert nearly["bic"] == pytest.approx(-2 * free["log_likelihood"] + 4 * np.log(len(survey)))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("a ~ f + x", {}),
        ("a ~ f * g", {}),
        ("a + b ~ f", {"graph": "full"}),
        ("a + b ~ x", {"graph": []}),
        ("a ~ x", {"sequence": "s"}),
    ],
)
def test_a_faint_lasso_counts_what_an_unpenalised_fit_does(formula, options):
    random = np.random.default_rng(0)
    a, b, f, g = random.choice(["u", "v"], (4, 300))
    data = pd.DataFrame({"a": a, "b": b, "f": f, "g": g, "x": random.normal(size=300), "s": 0})
    paths = [gm.fit_crf(formula, data, [lambda_], l1_ratio=1, **options) for lambda_ in (0, 1e-7)]
    free, faint = (path.path_table().iloc[0] for path in paths)
    assert faint["aic"] / 2 + faint["log_likelihood"] == pytest.approx(free["nonzero"])


def test_bic_of_two_responses_is_that_of_the_ising_model():
    table = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": [120, 80, 80, 120]})
    crf = gm.fit_crf("a + b ~ 1", table, [1, 1e-5], graph="full", l1_ratio=1, weights="n")
    ising = gm.fit_ising(table, [1, 1e-5], method="exact", weights="n")
    gains = [path.path_table()["bic"].diff().iloc[1] for path in (crf, ising)]
    assert gains[0] == pytest.approx(gains[1], abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_lasso_path_starts_with_exact_zeros(seed):
    data = pd.DataFrame(np.random.default_rng(seed).random((400, 2)) < 0.4, columns=["a", "b"])
    path = gm.fit_crf("a + b ~ 1", data, None, graph="full", l1_ratio=1, n_lambdas=2)
    assert not path[0].interactions["estimate"].any()


@pytest.mark.parametrize("lambda_", [1e-3, 1e-6])
def test_separable_labels_reach_the_optimum_of_a_weak_ridge(lambda_):
    random = np.random.default_rng(0)
    X = random.normal(size=(40, 120)) * 10 ** random.uniform(-1, 2, 120)
    y = np.arange(40) % 3
    model = gm.fit_crf("y ~ .", pd.DataFrame(X).assign(y=y), lambda_)
    # At the optimum the weights are this combination of the rows.
    residuals = np.eye(3)[y] - model.predict_proba(pd.DataFrame(X)).to_numpy()
    weights = model.coef.iloc[1:].to_numpy()
    assert_allclose(X.T @ residuals / (40 * lambda_), weights, atol=0.02 * np.abs(weights).max())


@pytest.mark.parametrize("lambda_", [0, 1e-3])
def test_many_correlated_columns_take_few_iterations(lambda_):
    random = np.random.default_rng(0)
    X = random.normal(size=(2500, 160)) + 3 * random.normal(size=(2500, 1))
    y = (X[:, :3] + random.gumbel(size=(2500, 3))).argmax(axis=1)
    model = gm.fit_crf("y ~ .", pd.DataFrame(X).assign(y=y), lambda_, tol=1e-8)
    residuals = model.predict_proba(pd.DataFrame(X)).to_numpy() - np.eye(3)[y]
    assert_allclose(X.T @ residuals / 2500, -lambda_ * model.coef.iloc[1:], atol=2e-7)
    assert model.n_iter < 50
