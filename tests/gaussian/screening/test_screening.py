import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

import gmstats as gm
from gmstats.gaussian.covariance import Tiled
from gmstats.gaussian.screening import linkage
from gmstats.support import limits

from oracles import correlated, seeds


def blocks(random, n, n_blocks, size):
    X = np.repeat(random.normal(size=(n, n_blocks)), size, axis=1)
    return (X + 0.7 * random.normal(size=X.shape))[:, random.permutation(X.shape[1])]


def same_partition(first, second):
    return np.array_equal(pd.factorize(np.asarray(first))[0], pd.factorize(np.asarray(second))[0])


@given(seeds, st.floats(0.15, 0.7))
def test_screened_equals_unscreened_with_the_thresholded_components(seed, lambda_):
    X = blocks(np.random.default_rng(seed), 60, 12, 4)
    screened, whole = (gm.fit_glasso(X, lambda_, screen=s, tol=1e-10) for s in [True, False])
    expected = connected_components(np.abs(np.corrcoef(X.T)) > lambda_)[1]
    assert_allclose(screened.precision, whole.precision, atol=1e-5)
    assert same_partition(screened.components(), expected)
    assert screened.components().equals(gm.screen(X).components(lambda_))


@given(seeds, st.integers(1, 32))
def test_lambda_for_is_the_smallest_that_fits(seed, max_size):
    X = correlated(np.random.default_rng(seed), 20, 30)
    R, lambda_ = np.abs(np.corrcoef(X.T)), gm.screen(X).lambda_for(max_size)

    def largest(threshold):
        return np.bincount(connected_components(threshold < R)[1]).max()

    assert largest(lambda_ + 1e-12) <= max_size
    assert lambda_ == 0 if max_size >= 30 else largest(lambda_ - 1e-12) > max_size


def test_ties_and_penalty_weights():
    random = np.random.default_rng(0)
    S = np.eye(20) + np.triu(random.choice([0, 0, 0, 0, 0.01, 0.02, -0.04], (20, 20)), 1)
    S, weights = S + np.triu(S, 1).T, random.choice([1.0, 2.0], (20, 20))
    weights = np.maximum(weights, weights.T)
    found = gm.screen(cov=S, penalty_weights=weights)
    for lambda_ in [0, 0.005, 0.01, 0.02, 0.04]:
        expected = connected_components(np.abs(S) > lambda_ * weights)[1]
        assert same_partition(found.components(lambda_), expected)


def test_a_wide_fit_never_holds_a_square_matrix():
    X = blocks(np.random.default_rng(0), 80, 400, 20)
    tracemalloc.start()
    model = gm.fit_glasso(X, 0.62)
    model.summary(), model.precision_sparse, model.sample(2), model.log_likelihood(X[:5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8000**2 / 4
    members = np.flatnonzero(model.components() == 0)
    alone = gm.fit_glasso(X[:, members], 0.62).precision
    assert_allclose(model.precision_sparse[members][:, members].toarray(), alone, atol=1e-4)
    assert model.edges().equals(gm.fit_glasso(X, 0.62, n_jobs=1).edges())


def test_a_huge_component_is_refused_without_a_pass_over_all_pairs(monkeypatch):
    X = np.random.default_rng(0).normal(size=(10, 50_000))
    monkeypatch.setattr(limits, "free_memory", lambda: 10**9)
    monkeypatch.setattr(linkage, "build_tree", None)
    for options in [{}, {"screen": False}]:
        with pytest.raises(gm.InputError, match=r"too large.*lambda_for\(3000\)") as refusal:
            gm.fit_glasso(X, 0.9, solver="bcd", **options)
        size = int(re.search(r"at least ([\d,]+)", str(refusal.value))[1].replace(",", ""))
        assert size == 50_000 if options else 3000 < size < 5000


@given(st.integers(0, 10**6), st.floats(0.5, 0.9))
def test_the_quick_search_finds_a_whole_component(seed, lambda_):
    X = np.random.default_rng(seed).normal(size=(12, 150))
    root = ((X - X.mean(axis=0)) / X.std(axis=0) / np.sqrt(12)).T
    sizes = np.bincount(connected_components(np.abs(root @ root.T) > lambda_)[1])
    assert linkage.explore(Tiled(root), lambda_, np.inf) in sizes


@pytest.mark.parametrize("solver", ["auto", "bcd"])
def test_a_component_past_memory_is_refused_with_a_lambda_that_fits(monkeypatch, solver):
    X = correlated(np.random.default_rng(0), 50, 1200)
    monkeypatch.setattr(limits, "free_memory", lambda: 2_000_000)
    with pytest.raises(gm.InputError, match="too large") as refusal:
        gm.fit_glasso(X, 0.1, solver=solver)
    pattern = r"of ([\d,]+) variables.*lambda ([\d.]+).*more than (\d+)"
    refused, lambda_, size = re.search(pattern, str(refusal.value)).groups()
    R = np.abs(np.corrcoef(X.T))

    def largest(threshold):
        return np.bincount(connected_components(threshold < R)[1]).max()

    assert refused == f"{largest(0.1):,}"
    assert largest(float(lambda_)) <= int(size) < largest(float(lambda_) / 1.0002)
    assert 2_000_000 / 5 < 100 * int(size) ** 2 <= 2_000_000
    assert gm.fit_glasso(X, float(lambda_), solver=solver).converged
    assert "too large" in gm.fit_glasso(X, [0.99, 0.1], solver=solver).stop_reason
