"""The sparse factorisation against NumPy's dense algebra."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from gmstats.gaussian.cholesky.factor import Factor
from gmstats.gaussian.cholesky.structure import Analysis, Structure

from oracles import seeds

pytestmark = pytest.mark.kernel

GRAPHS = {
    "chain": lambda seed: nx.path_graph(300),
    "lattice": lambda seed: nx.grid_2d_graph(13, 17),
    "star": lambda seed: nx.star_graph(150),
    "scale-free": lambda seed: nx.barabasi_albert_graph(200, 2, seed),
    "scattered": lambda seed: nx.gnm_random_graph(200, 120, seed),
    "dense": lambda seed: nx.gnp_random_graph(230, 0.2, seed),
    "empty": lambda seed: nx.empty_graph(3),
}


def example(kind, seed):
    random = np.random.default_rng(seed)
    upper = np.triu(nx.to_numpy_array(GRAPHS[kind](seed)))
    upper *= random.normal(size=upper.shape)
    T = upper + upper.T
    T += np.diag(random.uniform(0.5, 2, len(T)) - np.linalg.eigvalsh(T)[0])
    rows, columns = np.nonzero(upper)
    analysis = Analysis.of(len(T), rows, columns)
    structure = Structure.of(analysis, rows, columns)
    entries = np.nonzero(np.triu(T))
    return T, analysis, structure, entries, structure.locate(*entries)


@pytest.mark.parametrize("kind", GRAPHS)
@settings(max_examples=3)
@given(seeds)
def test_the_factor_gives_the_determinant_the_inverse_and_solves(kind, seed):
    T, analysis, structure, entries, locations = example(kind, seed)
    W = np.linalg.inv(T)
    factor = Factor.of(structure, locations, T[entries])
    assert factor.log_det == pytest.approx(np.linalg.slogdet(T)[1])
    assert_allclose(factor.inverse_at(locations), W[entries], atol=1e-12)
    assert_allclose(factor.solve(np.eye(len(T))), W, atol=1e-12)
    root = factor.correlate(np.eye(len(T)))
    assert_allclose(root @ root.T, W, atol=1e-12)
    assert Factor.of(structure, locations, (T - 2.01 * np.eye(len(T)))[entries]) is None

    order = np.argsort(structure.places)
    is_filled = T[np.ix_(order, order)] != 0
    for j in range(len(T)):
        below = j + np.flatnonzero(is_filled[j:, j])
        is_filled[np.ix_(below, below)] = True
    assert np.array_equal(analysis.column_counts, np.tril(is_filled).sum(axis=0))


@pytest.mark.parametrize("error", [1e-12, 1e-3])
@pytest.mark.parametrize("kind", GRAPHS)
def test_columns_of_the_inverse_keep_within_their_error(kind, error):
    T, _, structure, entries, locations = example(kind, 0)
    order = np.argsort(structure.places)
    W = np.linalg.inv(T)[np.ix_(order, order)]
    solver = Factor.of(structure, locations, T[entries]).inverse_columns(
        7, error=error, largest_variance=W.max(), norm=np.linalg.norm(T, 2)
    )
    n_reached = 0
    for first in range(0, len(T), 7):
        last = min(first + 7, len(T))
        rows, values, sizes = solver.compute(first, last)
        found = np.zeros((len(T), last - first))
        found[rows] = values
        assert_allclose(found[first:], W[first:, first:last], rtol=0, atol=error)
        assert_allclose(sizes, np.abs(values).max(axis=1))
        n_reached += len(rows)
    assert kind != "chain" or n_reached < 60 * len(T) / 7
