from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import gmstats as gm
from gmstats.crf.solvers.working_sets import solver
from gmstats.crf.specification import Specification

from oracles import correlated, small_sequences, violation

pytestmark = pytest.mark.kernel


def words(random, n_levels, n):
    return [f"w{code}" for code in random.integers(n_levels, size=n)]


def table(random, n, p, n_labels, n_levels=0):
    X = correlated(random, n, p)
    scores = X[:, :3] @ random.normal(size=(3, n_labels)) + random.gumbel(size=(n, n_labels))
    frame = pd.DataFrame(X).add_prefix("x").assign(y=scores.argmax(axis=1))
    return frame.assign(f=words(random, n_levels, n)) if n_levels else frame


def lasso_violation(model, frame, l1_ratio, counts):
    """The optimality conditions, from the coefficients and the frame alone."""
    coef = model.coef.to_numpy()
    X = np.column_stack([np.ones(len(frame)), pd.get_dummies(frame.drop(columns="y"), dtype=float)])
    Y = pd.get_dummies(frame["y"], dtype=float).to_numpy()
    gradient = (X.T * counts) @ (softmax(X @ coef, axis=1) - Y) / counts.sum()
    strength = np.full(coef.shape, model.lambda_)
    strength[0] = 0
    return violation(gradient + (1 - l1_ratio) * strength * coef, coef, l1_ratio * strength)


@given(
    st.integers(0, 10**6),
    st.sampled_from([(30, 200), (300, 12), (80, 80)]),
    st.integers(2, 5),
    st.sampled_from([0, 3, 150]),
    st.sampled_from([1, 0.5]),
)
def test_every_model_of_a_path_meets_the_conditions(seed, shape, n_labels, n_levels, l1_ratio):
    random = np.random.default_rng(seed)
    frame = table(random, *shape, n_labels, n_levels)
    counts = random.integers(1, 4, len(frame))
    options = {"l1_ratio": l1_ratio, "weights": counts, "tol": 1e-8}
    path = gm.fit_crf("y ~ .", frame, None, n_lambdas=6, lambda_min_ratio=0.01, **options)
    assert max(lasso_violation(model, frame, l1_ratio, counts) for model in path) < 1e-6


@pytest.mark.parametrize("n_labels", [2, 4])
def test_a_cold_start_reaches_the_end_of_the_path(n_labels):
    frame = table(np.random.default_rng(1), 100, 400, n_labels)
    last = gm.fit_crf("y ~ .", frame, None, n_lambdas=10, l1_ratio=1, tol=1e-9)[-1]
    cold = gm.fit_crf("y ~ .", frame, last.lambda_, l1_ratio=1, tol=1e-9)
    assert cold.objective == pytest.approx(last.objective, rel=1e-7)
    assert (np.diff(cold.trace) <= 1e-14).all()


@pytest.mark.parametrize("n_labels", [2, 3, 4])
def test_order_does_not_matter_where_the_lasso_is_indifferent(n_labels):
    frame = table(np.random.default_rng(2), 200, 8, n_labels, n_levels=2)
    frame["copy"] = frame["x0"]
    model = gm.fit_crf("y ~ .", frame, 0.01, l1_ratio=1, tol=1e-9)
    turned = frame.iloc[::-1, ::-1].assign(y=-frame["y"])
    other = gm.fit_crf("y ~ .", turned, 0.01, l1_ratio=1, tol=1e-9).coef
    assert model.coef.loc["x0"].abs().max() > 0.05
    assert model.coef.loc["copy"].to_numpy() == pytest.approx(model.coef.loc["x0"], abs=1e-6)
    assert other.loc[model.coef.index].to_numpy()[:, ::-1] == pytest.approx(model.coef, abs=1e-5)


def test_a_chain_has_the_optimum_of_the_solver_without_working_sets():
    frame = small_sequences(np.random.default_rng(3), n_sequences=60)
    frame["word"] = words(np.random.default_rng(4), 120, len(frame))
    options = {"sequence": "s", "l1_ratio": 0.8, "tol": 1e-9}
    model = gm.fit_crf("y ~ x + word", frame, 0.004, **options)
    expected = gm.fit_crf("y ~ x + word", frame, 0.004, solver="bound", **options)
    assert model.coef.to_numpy() == pytest.approx(expected.coef, abs=1e-5)
    assert 0 < np.count_nonzero(model.coef) < model.coef.size


def test_a_design_too_large_for_the_kernel_has_the_same_path(monkeypatch):
    frame = table(np.random.default_rng(5), 150, 300, 3)
    fit = partial(
        gm.fit_crf, "y ~ .", frame, None, n_lambdas=5, lambda_min_ratio=0.05, l1_ratio=0.9
    )
    expected = fit(tol=1e-9)[-1].coef
    monkeypatch.setattr(solver, "_MOST_COPIED_ENTRIES", 150 * 110)
    assert fit(tol=1e-9)[-1].coef.to_numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
@pytest.mark.parametrize("n_rows", [5, 31, 32, 33, 130])
def test_the_kernel_agrees_with_the_bound_under_offsets(n_rows, l1_ratio):
    frame = table(np.random.default_rng(n_rows), n_rows, 4, 3).assign(y=np.arange(n_rows) % 3)
    options = {"offset": {1: "x3"}, "l1_ratio": l1_ratio, "tol": 1e-10}
    fit = partial(gm.fit_crf, "y ~ x0 + x1 + x2", frame, 0.03, **options)
    assert fit().coef.to_numpy() == pytest.approx(fit(solver="bound").coef, abs=1e-7)


def test_an_automatic_path_learns_its_design_once(monkeypatch):
    calls = []
    learn = Specification.learn
    monkeypatch.setattr(Specification, "learn", lambda *a, **k: calls.append(1) or learn(*a, **k))
    frame = table(np.random.default_rng(6), 50, 4, 3)
    for l1_ratio in (0, 1):
        gm.fit_crf("y ~ .", frame, None, n_lambdas=3, l1_ratio=l1_ratio)
    assert len(calls) == 2
