"""A path whose certificates are made beside the sweeps of the next lambda."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import gmstats as gm
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers import bcd, dense
from gmstats.gaussian.solvers.block import Block, Iterate
from gmstats.gaussian.solvers.warm_start import Knot, WarmStart
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import Team

from oracles import correlated, glasso_objective, glasso_violation, off_diagonal

S = np.corrcoef(correlated(np.random.default_rng(0), 60, 620, 1).T)
LAMBDAS = [0.62, 0.61, 0.6, 0.59]


def fit(**options):
    return gm.fit_glasso(cov=S, lambdas=LAMBDAS, solver="bcd", screen=False, **options)


def assert_optimal(model):
    T = model.precision.to_numpy()
    L = off_diagonal(len(S), model.lambda_)
    assert model.converged and glasso_violation(S, T, L) < 2e-3
    assert model.objective == pytest.approx(glasso_objective(S, T, L))


def test_deferred_certificates_are_right_on_any_number_of_threads(monkeypatch):
    finished = []
    finish = dense._finish
    monkeypatch.setattr(dense, "_finish", lambda *given: finished.append(1) or finish(*given))
    path = fit(n_jobs=2)
    assert len(finished) == 2
    for model, alone in zip(path, fit(n_jobs=1)):
        assert_optimal(model)
        assert model.edges().equals(alone.edges())


def test_sweeps_that_fall_short_are_finished(monkeypatch):
    monkeypatch.setattr(bcd, "sweep_until_settled", lambda _, W, T, __: Iterate(W.toarray(), T))
    for model in fit():
        assert_optimal(model)


def test_a_run_that_is_nearly_whole_takes_in_the_rest_and_changes_no_answer(monkeypatch):
    covariance = block_diag(S, [[1, 0.285], [0.285, 1]], np.eye(3))
    sizes = []
    solve = dense.solve
    monkeypatch.setattr(
        dense, "solve", lambda task, *rest: sizes.append(len(task.variances)) or solve(task, *rest)
    )
    path = gm.fit_glasso(cov=covariance, lambdas=[0.31, 0.3, 0.29, 0.28], solver="bcd")
    assert sizes[0] <= len(S) < sizes[-1] == len(covariance)
    for model in path:
        T = model.precision.to_numpy()
        L = off_diagonal(len(T), model.lambda_)
        assert model.converged and glasso_violation(covariance, T, L) < 2e-3
        assert not T[: len(S), len(S) :].any() and np.count_nonzero(T[-3:]) == 3
        assert (T[len(S), len(S) + 1] != 0) == (model.lambda_ < 0.285)


@pytest.mark.parametrize("bend", [0, 2])
def test_a_warm_start_follows_a_line_exactly_and_half_of_a_bend(bend):
    def W(lambda_):
        return np.full((400, 400), 3 * lambda_ + bend * lambda_**2)

    knots = tuple(Knot(lambda_, W(lambda_)) for lambda_ in (0.5, 0.51, 0.52))
    line = WarmStart(None, knots[:2]).extrapolated(0.49).toarray()
    bent = WarmStart(None, knots).extrapolated(0.49).toarray()
    assert_allclose(line, W(0.49) - 2 * bend * 0.01**2)
    assert_allclose(bent, (line + W(0.49)) / 2)


@pytest.mark.parametrize("error", [OutOfReach("Too large."), MemoryError()])
def test_a_failure_at_the_next_lambda_does_not_lose_the_deferred_one(monkeypatch, error):
    solve = dense.solve

    def fail_late(task, *others):
        if task.lambda_ < 0.605:
            raise error
        return solve(task, *others)

    monkeypatch.setattr(dense, "solve", fail_late)
    path = fit()
    assert len(path) == 2 and "Stopped before lambda 0.6" in path.stop_reason


def test_the_progress_bar_expects_large_components_to_take_longest():
    X = correlated(np.random.default_rng(0), 60, 100)
    path = gm.fit_glasso(X, [0.99, 0.8, 0.3])
    expected = [(model.components().value_counts() ** 2).sum() for model in path]
    assert path._problem.relative_costs(np.asarray(path.lambdas)).tolist() == expected


def test_short_steps_along_a_parabola_end_where_a_cold_start_does():
    lambdas = 0.62 * 0.985 ** np.arange(8)
    last = gm.fit_glasso(cov=S, lambdas=lambdas, solver="bcd", screen=False)[-1]
    exact = gm.fit_glasso(cov=S, lambdas=lambdas[-1], solver="bcd", tol=1e-11)
    assert 0 <= last.objective - exact.objective <= len(S) * last.optimality
    assert np.abs(last.precision - exact.precision).max().max() < 2e-3


@pytest.mark.kernel
@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize(("p", "is_uniform"), [(5, True), (64, False), (70, True), (97, False)])
def test_the_residual_bounds_the_gap_closely(p, is_uniform, dtype):
    random = np.random.default_rng(p)
    S = np.corrcoef(correlated(random, 2 * p, p).T)
    halves = np.full((p, p), 0.5) if is_uniform else random.uniform(0.5, 1, (p, p))
    weights = halves + halves.T
    T = gm.fit_glasso(cov=S, lambdas=0.2, penalty_weights=weights, tol=1e-12).precision.to_numpy()
    W = np.linalg.inv(T)
    T = T * (1 + 1e-4 * np.eye(p))
    W = ((W + W.T) / 2 * (1 + 1e-4)).astype(dtype)
    block = Block(S, 0.2 * (weights[:1] if is_uniform else weights), tol=1e-6, team=Team(1))
    sparse_T = Precision.of_matrix(T)
    gap = glasso_objective(S, T, 0.2 * weights * (1 - np.eye(p))) - block._placed_dual(W, sparse_T)
    assert gap <= block._gap_by_residual(W, sparse_T) <= 1.05 * gap
