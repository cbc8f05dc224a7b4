import copy
import pickle
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from gmstats.junction.tree import JunctionTree
from gmstats.junction.triangulation import triangulate
from gmstats.support.arrays import IMPOSSIBLE

from oracles import seeds

pytestmark = pytest.mark.kernel


def random_field(random, density, size):
    states = random.integers(1, 5, random.integers(1, 8))
    pairs = [pair for pair in combinations(range(len(states)), 2) if random.random() < density]
    edges = random.permuted(np.array(pairs, np.int64).reshape(-1, 2), axis=1)
    tree = JunctionTree(states, edges, triangulate(states, edges))
    unary = random.normal(0, size, tree.unary_at[-1])
    tables = random.normal(0, size, tree.pairs_at[-1])
    joint = np.array(list(product(*map(range, states))))
    on_nodes = tree.unary_at[:-1] + joint
    on_edges = (
        tree.pairs_at[:-1] + joint[:, edges[:, 0]] * states[edges[:, 1]] + joint[:, edges[:, 1]]
    )
    return tree, unary, tables, joint, on_nodes, on_edges


def expected(cells, chances, size):
    return np.bincount(cells.ravel(), np.repeat(chances, cells.shape[1]), size)


@given(seeds, st.sampled_from([0, 0.3, 0.6, 1]), st.sampled_from([1, 300]), st.booleans())
def test_inference_matches_enumeration(seed, density, size, has_evidence):
    random = np.random.default_rng(seed)
    tree, unary, tables, joint, on_nodes, on_edges = random_field(random, density, size)
    known = np.where(random.random(len(tree.states)) < 0.4 * has_evidence, joint[-1], -1)
    scores = unary[on_nodes].sum(axis=1) + tables[on_edges].sum(axis=1)
    scores[((joint != known) & (known >= 0)).any(axis=1)] = -np.inf
    chances = np.exp(scores - logsumexp(scores))
    unary = np.where(tree.disagrees(known[None]), IMPOSSIBLE, unary)

    top, best = tree.best(unary, tables)
    assert top[0] == pytest.approx(scores.max()) and (best[0] == joint[scores.argmax()]).all()
    for variables, table in tree.clique_marginals(unary[0], tables):
        cells = np.ravel_multi_index(tuple(joint[:, variables].T), table.shape)
        assert_allclose(table.ravel(), np.bincount(cells, chances, table.size), atol=1e-10)
    log_z, on_pairs = tree.infer(unary, tables)
    assert log_z[0] == pytest.approx(logsumexp(scores))
    assert_allclose(unary[0], expected(on_nodes, chances, unary.size), atol=1e-10)
    assert_allclose(on_pairs, expected(on_edges, chances, len(tables)), atol=1e-10)


@pytest.mark.parametrize("seed", [1, 4, 6])
def test_samples_have_the_exact_probabilities(seed):
    random = np.random.default_rng(seed)
    tree, unary, tables, _, on_nodes, on_edges = random_field(random, 0.5, 0.3)
    scores = unary[on_nodes].sum(axis=1) + tables[on_edges].sum(axis=1)
    draws = tree.sample(unary, tables, 200_000, random)
    counts = np.bincount(np.ravel_multi_index(tuple(draws.T), tree.states), minlength=len(scores))
    assert stats.chisquare(counts, 200_000 * np.exp(scores - logsumexp(scores))).pvalue > 0.001


@pytest.mark.parametrize(
    ("graph", "width"),
    [
        (nx.empty_graph(5), 0),
        (nx.balanced_tree(3, 4), 1),
        (nx.cycle_graph(200), 2),
        (nx.grid_2d_graph(4, 30), 4),
        (nx.complete_graph(100), 99),
    ],
)
def test_width_is_known_without_tables(graph, width):
    graph = nx.convert_node_labels_to_integers(graph)
    assert triangulate(np.full(len(graph), 2), np.array(graph.edges), width).width == width


@pytest.mark.parametrize("density", [0, 0.6])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda tree: pickle.loads(pickle.dumps(tree))])
def test_a_tree_is_copied_before_and_after_use(clone, density):
    tree, unary, tables, *_ = random_field(np.random.default_rng(4), density, 1)
    unused = clone(tree)
    log_z, on_pairs = tree.infer(unary[None].copy(), tables)
    for other in [unused, clone(tree)]:
        found_log_z, found_on_pairs = other.infer(unary[None].copy(), tables)
        assert found_log_z == log_z and (found_on_pairs == on_pairs).all()
