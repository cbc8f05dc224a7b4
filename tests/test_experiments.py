"""The experiments reach into the solvers, so a change there can break them unseen."""

import importlib
from pathlib import Path

import pytest

import gmstats as gm

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def experiment(monkeypatch):
    if not BENCHMARKS.exists():
        pytest.skip("A source distribution has no benchmarks.")
    pytest.importorskip("sklearn")
    monkeypatch.syspath_prepend(BENCHMARKS)
    module = importlib.import_module("experiments.jebara_choromanska")
    monkeypatch.setattr(module.shared_data, "read", gm.datasets.load)
    yield module
    module.standardised.cache_clear()


def test_every_method_of_the_race_reaches_the_minimum(experiment):
    problem = experiment.problem_of(experiment.Case("wine", 1), seed=0)
    for method in experiment.METHODS.values():
        assert abs(experiment.excesses(problem, method)[-1]) < experiment.NEAR


def test_a_rival_solver_can_stand_in_for_ours(experiment):
    scores = experiment.local_optima("wine", seed=0)
    assert scores["BFGS"] == pytest.approx(scores["Bound"], abs=0.01)
