"""Small ridge regressions, whose steps run in the kernel, and the span of a wide design's rows."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import gmstats as gm
from gmstats.crf.solvers import lbfgs
from gmstats.crf.solvers.working_sets import small
from gmstats.crf.training import parametrisation

from oracles import correlated

pytestmark = pytest.mark.kernel


def classes(random, n, p, n_labels):
    X = correlated(random, n, p)
    y = (X[:, :1] * random.normal(size=n_labels) + random.gumbel(size=(n, n_labels))).argmax(axis=1)
    y[:n_labels] = np.arange(n_labels)
    return X, y


def fit_in_kernel(X, y, lambda_, formula="y ~ .", **options):
    """Fail if the general solver has to take a step, since it would hide the kernel's errors."""
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y, prior=options.pop("prior", 0.0))
    with mock.patch.object(lbfgs, "FusedMemory", side_effect=AssertionError):
        return gm.fit_crf(f"{formula} - prior", frame, lambda_, **options)


def largest_gradient(model, X, y, counts=1.0, offsets=0.0):
    coef = model.coef.to_numpy()
    shares = np.broadcast_to(counts, len(y)) / np.broadcast_to(counts, len(y)).sum()
    residuals = softmax(coef[0] + X @ coef[1:] + offsets, axis=1) - np.eye(coef.shape[1])[y]
    residuals *= shares[:, None]
    slopes = X.T @ residuals + model.lambda_ * coef[1:]
    return max(np.abs(slopes).max(), np.abs(residuals.sum(axis=0)).max())


@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([9, 31, 32, 33, 100, 400]),
    p=st.sampled_from([1, 7, 8, 40, 150]),
    n_labels=st.integers(2, 9),
    lambda_=st.sampled_from([1, 0.01]),
)
def test_the_kernel_alone_meets_the_conditions(seed, n, p, n_labels, lambda_):
    random = np.random.default_rng(seed)
    X, y = classes(random, n, p, n_labels)
    counts = random.uniform(0.5, 3, n)
    prior = random.normal(size=n)
    options = {"weights": counts, "prior": prior, "offset": {1: "prior"}}
    model = fit_in_kernel(X, y, lambda_, tol=1e-9, **options)
    offsets = np.outer(prior, np.arange(n_labels) == 1)
    assert largest_gradient(model, X, y, counts, offsets) < 2e-8
    assert (np.diff(model.trace) <= 1e-13).all()


@pytest.mark.parametrize(("shape", "is_whole"), [((3000, 40), True), ((400, 500), False)])
def test_each_preconditioner_saves_a_third_of_the_steps(shape, is_whole, monkeypatch):
    X, y = classes(np.random.default_rng(1), *shape, 4)
    with mock.patch.object(small, "_inverse", wraps=small._inverse) as made:
        model = fit_in_kernel(X, y, 0.01, tol=1e-8)
    assert {call.kwargs["is_whole"] for call in made.call_args_list} == {is_whole}
    assert largest_gradient(model, X, y) < 2e-7
    monkeypatch.setattr(small, "_PAYBACK", np.inf)
    diagonal = gm.fit_crf("y ~ .", pd.DataFrame(X).assign(y=y), 0.01, tol=1e-8)
    assert model.n_iter < 2 / 3 * diagonal.n_iter


def test_rare_labels_cost_few_more_steps():
    random = np.random.default_rng(6)
    X = correlated(random, 3000, 20)
    scores = X[:, :3] @ random.normal(0, 0.2, (3, 8)) + random.gumbel(size=(3000, 8))
    even = fit_in_kernel(X, scores.argmax(axis=1), 0.001)
    y = (scores - 0.7 * np.arange(8)).argmax(axis=1)
    uneven = fit_in_kernel(X, y, 0.001)
    assert np.bincount(y).max() > 50 * np.bincount(y).min()
    assert largest_gradient(uneven, X, y) < 1e-5
    assert uneven.n_iter < 2 * even.n_iter


@pytest.mark.parametrize("max_iter", [1, 2, 7])
def test_a_limit_on_the_steps_is_kept_and_reported(max_iter):
    X, y = classes(np.random.default_rng(2), 200, 30, 3)
    with pytest.warns(gm.ConvergenceWarning):
        model = gm.fit_crf("y ~ .", pd.DataFrame(X).assign(y=y), 0.001, max_iter=max_iter)
    assert model.n_iter == max_iter == len(model.trace) - 1


@pytest.mark.parametrize("rank", [0, 1, 5, 30])
def test_a_wide_path_on_rows_of_any_rank(rank):
    random = np.random.default_rng(3)
    X = random.normal(size=(30, rank)) @ random.normal(size=(rank, 200))
    X[7] = X[3]
    y = np.arange(30) % 3
    for model in fit_in_kernel(X, y, [1, 0.1, 0.01], tol=1e-8):
        assert largest_gradient(model, X, y) < 1e-6


def test_a_constant_column_is_not_taken_for_a_year():
    X, y = classes(np.random.default_rng(4), 150, 3, 3)
    X[:, 0] = 0.1  # Its mean differs from it by rounding.
    with mock.patch.object(parametrisation, "rotate", side_effect=AssertionError):
        assert largest_gradient(fit_in_kernel(X, y, 0.1), X, y) < 1e-5


@pytest.mark.parametrize("has_offset", [False, True])
def test_the_null_model_is_the_fit_of_intercepts_alone(has_offset):
    random = np.random.default_rng(5)
    X, y = classes(random, 90, 2, 3)
    frame = pd.DataFrame(X, columns=["x", "prior"]).assign(y=y)
    options = {"weights": random.integers(1, 4, 90), "offset": {2: "prior"} if has_offset else None}
    alone = gm.fit_crf("y ~ 1", frame, 0, tol=1e-10, **options)._fit.log_likelihood
    null = gm.fit_crf("y ~ x", frame, 0, **options)._values.null_log_likelihood
    assert null == pytest.approx(alone, abs=1e-8)
    first = gm.fit_crf("y ~ x", frame, None, l1_ratio=1, n_lambdas=2, **options)[0]
    assert first.n_iter == 0
    assert first._fit.log_likelihood == pytest.approx(alone, abs=1e-8)
