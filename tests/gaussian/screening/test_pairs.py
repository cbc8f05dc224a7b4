"""The pass in single precision against the whole matrix in double."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

import gmstats as gm
from gmstats.gaussian.covariance import Tiled
from gmstats.gaussian.screening import linkage, pairs, passes
from gmstats.inputs.penalty import Penalty
from gmstats.support.parallel import Tasks

from oracles import seeds


def search(root, floor):
    covariance = Tiled(root)
    return pairs.find_pairs(covariance, Penalty(), floor, Tasks(1, covariance))


@settings(max_examples=10)
@given(seeds, st.sampled_from([0, 1, 40]))
def test_no_pair_is_lost_to_rounding_on_any_scale(seed, decades):
    random = np.random.default_rng(seed)
    root = random.normal(size=(300, 33)) * 10.0 ** random.uniform(-decades, decades, (300, 1))
    sizes = np.abs(np.triu(root @ root.T, 1))
    floor = random.choice(sizes[sizes > 0]) * (1 - 1e-10)  # one pair is barely above it
    found = search(root, floor)
    assert np.array_equal(np.sort(found.rows * 300 + found.columns), np.flatnonzero(sizes > floor))
    assert_allclose(found.strengths, np.sort(sizes[sizes > floor])[::-1], rtol=1e-8)
    tree = found.tree(300)
    n_components, labels = connected_components(sizes > floor, directed=False)
    assert len(set(zip(tree.component_ids(floor), labels[tree.order]))) == n_components
    assert tree.component_ids(floor)[-1] == n_components - 1


def test_too_many_pairs_raise_the_floor_even_if_the_sample_misses_them(monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_A_VARIABLE", 1)
    monkeypatch.setattr(pairs, "_SPARE_PAIRS", 0)
    monkeypatch.setattr(pairs, "lowest_floor", lambda covariance: 0.0)
    root = np.random.default_rng(0).normal(size=(1300, 5))
    sizes = np.abs(np.triu(root @ root.T, 1))
    found = search(root, 0.1)
    assert found.is_full and len(found.strengths) == 2600
    assert set(zip(found.rows, found.columns)) == set(zip(*np.nonzero(sizes > found.floor + 1e-12)))


@pytest.mark.parametrize("n", [60, 400])  # The matrix is formed in tiles, or held whole.
def test_few_pairs_give_the_path_of_the_whole_tree(n, monkeypatch):
    X = np.random.default_rng(0).normal(size=(n, 601))
    X = X[:, 1:] + X[:, :-1] * np.linspace(0.3, 1, 600)
    X[:, 5] = 1
    options = {"lambdas": [0.6, 0.5, 0.45], "tol": 1e-9}
    no_tree = mock.patch.object(linkage, "build_tree", side_effect=AssertionError)
    with no_tree, pytest.warns(gm.DataWarning, match="Constant"):
        path = gm.fit_glasso(X, **options)
    monkeypatch.setattr(passes, "_FEW_PAIRS", -1)
    with pytest.warns(gm.DataWarning, match="Constant"):
        expected = gm.fit_glasso(X, **options)
    assert len(path[-1].edges()) > 100
    for model, other in zip(path, expected, strict=True):
        assert_allclose(model.partial_correlation, other.partial_correlation, atol=1e-6)
