"""A path whose certificates are made beside the sweeps of the next lambda."""

import numpy as np
import pytest

import gmstats as gm
from gmstats.gaussian.solvers import bcd, dense
from gmstats.support.errors import OutOfReach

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
    monkeypatch.setattr(bcd, "sweep_until_settled", lambda block, start, change: start)
    for model in fit():
        assert_optimal(model)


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
