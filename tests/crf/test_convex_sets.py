"""`project=`, against CVXPY's answers (see tests/peers/convex_sets.py) and against `bounds=`."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

from oracles import small_sequences

ANSWERS = json.loads((Path(__file__).parents[1] / "peers" / "convex_sets.json").read_text())


def ball(radius, w):
    return w * radius / max(np.linalg.norm(w), radius)


def simplex(total, w):
    falling = np.sort(w)[::-1]
    return np.maximum(w - ((falling.cumsum() - total) / np.arange(1, len(w) + 1)).max(), 0)


def l1_ball(radius, w):
    return w if np.abs(w).sum() <= radius else np.sign(w) * simplex(radius, np.abs(w))


def nuclear_ball(w):
    left, values, right = np.linalg.svd(w.reshape(4, 3), full_matrices=False)
    return ((left * l1_ball(1, values)) @ right).ravel()


def choices(**options):
    trips = gm.datasets.load("travel_mode")
    return gm.fit_crf("choice ~ cost + wait + time", trips, choice_set="person", **options)


def classes(lambdas, **options):
    formula = "`class` ~ alcohol + flavanoids + proline"
    return gm.fit_crf(
        formula, gm.datasets.load("wine"), lambdas, penalize_intercept=True, **options
    )


CASES = {
    "ball": partial(choices, project=partial(ball, 0.01)),
    "l1 ball": partial(choices, project=partial(l1_ball, 0.01)),
    "simplex": partial(choices, project=lambda w: -simplex(0.05, -w)),
    "ball and bound": partial(
        choices, project=partial(ball, 0.01), bounds={"wait": (-0.005, None)}
    ),
    "ball and constraint": partial(
        choices, project=partial(ball, 0.01), constraints=[({"cost": 1, "wait": -1}, 0, 0)]
    ),
    "ridge in a ball": partial(classes, 0.01, project=partial(ball, 1)),
    "lasso in a ball": partial(classes, 0.02, l1_ratio=0.9, project=partial(ball, 1)),
    "lasso in an orthant": partial(classes, 0.02, l1_ratio=0.9, project=lambda w: w.clip(0)),
    "nuclear norm": partial(classes, 0.01, project=nuclear_ball),
}


def estimates(model):
    return model.tidy()["estimate"].to_numpy()


def assert_matches_cvxpy(name, model):
    weights = estimates(model)
    expected = np.array(ANSWERS[name]["weights"])
    assert model.converged
    assert model.objective == pytest.approx(ANSWERS[name]["objective"], abs=1e-8)
    assert_allclose(weights, expected, atol=1e-3 * np.abs(expected).max())
    assert_allclose(CASES[name].keywords["project"](weights), weights, atol=1e-9)
    assert (weights[np.abs(expected) < 1e-8] == 0).all()


@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_cvxpys(name):
    assert_matches_cvxpy(name, CASES[name]())


@pytest.mark.parametrize("solver", ["bound", "paper"])
@pytest.mark.parametrize("name", ["ball", "simplex", "ball and bound"])
def test_majorization_finds_it_too(name, solver):
    model = CASES[name](solver=solver)
    assert_matches_cvxpy(name, model)
    if solver == "paper":
        assert np.diff(model.trace).max() < 1e-9


@pytest.fixture(scope="module")
def data():
    return small_sequences(np.random.default_rng(0), 120, 6)


@pytest.mark.parametrize("lambda_", [0, 0.05])
@pytest.mark.parametrize(
    ("formula", "structure"),
    [
        ("y ~ f + x + I(x + z / 50)", {}),
        ("y ~ f + x", {"sequence": "s", "transitions": "z"}),
        ("y + f ~ x", {"graph": "full"}),
    ],
)
def test_the_weights_come_in_the_order_of_tidy(data, formula, structure, lambda_):
    plain = gm.fit_crf(formula, data, lambda_, **structure)
    target = np.linspace(-1, 1, len(plain.tidy()))
    model = gm.fit_crf(formula, data, lambda_, project=lambda w: target, **structure)
    assert_allclose(estimates(model), target, atol=1e-14)
    assert model.objective > plain.objective
    unlimited = gm.fit_crf(formula, data, lambda_, project=lambda w: w, **structure)
    assert unlimited.objective == pytest.approx(plain.objective, abs=1e-8)


def test_a_path_selects_as_bounds_do_and_is_saved(data, tmp_path):
    fit = partial(gm.fit_crf, "y ~ 0 + x + f", data, [1, 0.1, 0.01])
    projected = fit(project=lambda w: w.clip(-0.05, 0.02)).select("cv", folds=3, seed=0)
    bounded = fit(bounds=dict.fromkeys(["x", "f"], (-0.05, 0.02))).select("cv", folds=3, seed=0)
    assert projected.lambda_ == bounded.lambda_
    projected.save(tmp_path / "model")
    loaded = gm.load(tmp_path / "model")
    assert_allclose(loaded.predict_proba(data), bounded.predict_proba(data), atol=1e-5)


def test_a_fold_or_lambda_with_other_weights_is_refused(data):
    with pytest.raises(gm.InputError, match="same weights"):
        gm.fit_crf("y ~ x", data, [1, 0], project=partial(ball, 0.1))
    rare = data.assign(f=data["f"].astype(object).mask(data.index == 0, "rare"))
    path = gm.fit_crf("y ~ f", rare, [1, 0.1], project=partial(ball, 0.1))
    with pytest.raises(gm.InputError, match=r"same weights.*rare"):
        path.select("cv", folds=3, seed=0)


def test_inference_is_given_only_where_the_set_does_not_bind(tmp_path):
    plain = choices()
    slack = choices(project=partial(ball, 10))
    assert_allclose(slack.tidy()["std_error"], plain.tidy()["std_error"], rtol=1e-4)
    CASES["ball"]().save(tmp_path / "model")
    bound = gm.load(tmp_path / "model")
    assert "std_error" not in bound.tidy()
    assert "binds" in str(bound.summary())
    for request in (bound.vcov, lambda: bound.aic, lambda: gm.anova(bound, plain)):
        with pytest.raises(gm.InputError, match="boundary"):
            request()


def test_an_early_stop_is_reported_and_in_the_set():
    with pytest.warns(gm.ConvergenceWarning):
        model = CASES["ridge in a ball"](max_iter=3)
    assert np.linalg.norm(estimates(model)) <= 1 + 1e-12


@pytest.mark.parametrize(
    ("project", "message"),
    [
        ("ball", "must be a function"),
        (lambda w: None, "3 finite numbers"),
        (lambda w: w[:2], "3 finite numbers"),
        (lambda w: w * np.nan, "3 finite numbers"),
        (lambda w: w / 2, "nearest point"),
        (lambda w: w / max(np.abs(w).sum() / 0.01, 1), "nearest point"),
        (lambda w: w / np.linalg.norm(w), "nearest point"),
        (lambda w: np.where(np.abs(w) == np.abs(w).max(), w, 0), "nearest point"),
    ],
)
def test_what_is_no_projection_is_refused(project, message):
    with pytest.raises(gm.InputError, match=message):
        choices(project=project)


def test_a_model_with_no_free_weight_is_fitted(data):
    with pytest.warns(gm.DataWarning):
        assert gm.fit_crf("y ~ 0 + I(0 * x)", data, project=partial(ball, 1)).tidy().empty


def test_a_set_that_misses_the_bounds_is_refused():
    with pytest.raises(gm.InputError, match="can all hold"):
        choices(project=partial(ball, 0.01), bounds={"cost": (1, None)})


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_columns_of_very_unlike_scales_converge(l1_ratio):
    wine = gm.datasets.load("wine")
    model = gm.fit_crf(
        "`class` ~ .", wine, 0.001, l1_ratio=l1_ratio, project=partial(l1_ball, 2), max_iter=500
    )
    assert model.converged
    assert np.abs(estimates(model)).sum() == pytest.approx(2)
