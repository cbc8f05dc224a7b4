"""Dense designs of every shape, each of which takes a different preconditioner or reduction."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.crf.solvers import minimise
from gmstats.crf.solvers.preconditioners import inverses
from gmstats.crf.solvers.working_sets import small


def classes(n, p, n_labels, scale_spread=0.0):
    random = np.random.default_rng(0)
    X = random.normal(size=(n, p)) + random.normal(size=(n, 3)) @ random.normal(size=(3, p))
    scores = X[:, :3] @ random.normal(0, 0.2, (3, n_labels)) + random.gumbel(size=(n, n_labels))
    return X * np.exp(scale_spread * random.normal(size=p)), scores.argmax(axis=1)


def optimal_fit(X, y, lambda_):
    model = gm.fit_crf("y ~ .", pd.DataFrame(X).assign(y=y), lambda_, tol=1e-8)
    residuals = model.predict_proba(pd.DataFrame(X)) - pd.get_dummies(y)
    gradient = X.T @ residuals.to_numpy() / len(y) + lambda_ * model.coef.iloc[1:].to_numpy()
    assert_allclose(gradient / X.std(axis=0)[:, None], 0, atol=2e-8 * residuals.shape[1])
    assert_allclose(residuals.mean(), 0, atol=2e-8 * residuals.shape[1])
    return model


@pytest.mark.parametrize(
    ("shape", "lambda_", "most"),
    [
        ((600, 100, 4), 1e-3, 35),  # a block for each label
        ((3000, 10, 12), 0, 20),  # the same with the first label fixed
        ((300, 500, 4), 0.1, 35),  # leading directions, and a null space
        ((1000, 300, 3, 1.0), 0.01, 70),  # columns on unlike scales
        ((40, 900, 3), 0.01, 30),  # the span of the rows
        ((3000, 3, 110), 0.01, 50),  # too many labels for a block each
    ],
    ids=str,
)
def test_the_optimum_is_reached_in_few_iterations(shape, lambda_, most, monkeypatch):
    monkeypatch.setattr(small, "_MOST_WORK_IN_A_STEP", 0)  # The kernel's steps are more, and cheap.
    assert optimal_fit(*classes(*shape), lambda_).n_iter <= most


def test_a_slow_wide_fit_moves_to_the_span_of_the_rows():
    X, y = classes(350, 800, 3, scale_spread=2.0)
    with mock.patch.object(minimise, "to_row_space", wraps=minimise.to_row_space) as reduction:
        model = optimal_fit(X, y, 1e-4)
    _, start = reduction.call_args.args
    assert start.any()  # it is where the plain solver stopped
    assert len(model.trace) == model.n_iter + 1 and (np.diff(model.trace) < 1e-12).all()


@pytest.mark.parametrize(("n_levels", "latent"), [(130, 1), (1, 2)])
def test_columns_on_wildly_unlike_scales_converge(n_levels, latent):
    X, y = classes(300, 400, 3, scale_spread=4.0)
    frame = pd.DataFrame(X).assign(y=y, f=pd.Categorical(np.arange(300) % n_levels))
    assert gm.fit_crf(
        "y ~ .", frame, 1.0, latent=latent, n_starts=1, seed=0, max_iter=1000
    ).converged


def test_leading_directions_level_a_matrix_of_low_rank():
    random = np.random.default_rng(0)
    X = random.normal(size=(8, 60))
    variances = random.uniform(0.5, 1, 8)
    hessian = X.T * variances @ X + 0.1 * np.eye(60)
    inverse = inverses.leading(
        X, variances, diagonal=hessian.diagonal(), ridge=np.full(60, 0.1), is_free=np.ones(60)
    )
    values = np.sort(np.linalg.eigvals(inverse.times(hessian)).real)
    # One value for the eight directions of the rows, and one for those that only the ridge curves.
    assert_allclose(values[-8:], values[-1])
    assert_allclose(values[:-8], values[0])
