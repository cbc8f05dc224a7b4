import copy
import pickle
from itertools import combinations, product
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

from gmstats.junction.tree import JunctionTree
from gmstats.junction.triangulation import triangulate
from gmstats.support.arrays import IMPOSSIBLE

from oracles import seeds

pytestmark = pytest.mark.kernel


class Field(NamedTuple):
    """Random potentials on random edges and larger factors, with every joint state listed."""

    tree: JunctionTree
    unary: np.ndarray
    pairs: np.ndarray
    joint: np.ndarray
    unary_cells: np.ndarray  # those that each joint state picks
    pair_cells: np.ndarray

    def scores(self):
        return self.unary[self.unary_cells].sum(axis=1) + self.pairs[self.pair_cells].sum(axis=1)


def random_field(random, density, size):
    states = random.integers(1, 5, random.integers(1, 8))
    linked = [pair for pair in combinations(range(len(states)), 2) if random.random() < density]
    edges = random.permuted(np.array(linked, np.int64).reshape(-1, 2), axis=1)
    orders = random.integers(3, 6, random.integers(3))
    factors = [random.permutation(len(states))[:k] for k in orders if k <= len(states)]
    linked += [pair for factor in factors for pair in combinations(factor, 2)]
    tree = JunctionTree(states, edges, triangulate(states, np.array(linked)), factors)
    joint = np.array(list(product(*map(range, states))))
    cells = [np.ravel_multi_index(joint[:, scope].T, states[scope]) for scope in [*edges, *factors]]
    return Field(
        tree=tree,
        unary=random.normal(0, size, tree.unary_at[-1]),
        pairs=random.normal(0, size, tree.pairs_at[-1]),
        joint=joint,
        unary_cells=tree.unary_at[:-1] + joint,
        pair_cells=tree.pairs_at[:-1] + np.array(cells, int).reshape(-1, len(joint)).T,
    )


def expected(cells, chances, size):
    return np.bincount(cells.ravel(), np.repeat(chances, cells.shape[1]), size)


@given(seeds, st.sampled_from([0, 0.3, 0.6, 1]), st.sampled_from([1, 300]), st.booleans())
def test_inference_matches_enumeration(seed, density, size, has_evidence):
    random = np.random.default_rng(seed)
    field = random_field(random, density, size)
    tree = field.tree
    is_known = (random.random(len(tree.states)) < 0.4) & has_evidence
    known = np.where(is_known, field.joint[-1], -1)
    scores = field.scores()
    scores[((field.joint != known) & is_known).any(axis=1)] = -np.inf
    chances = softmax(scores)
    unary = np.where(tree.disagrees(known[None]), IMPOSSIBLE, field.unary)

    top, best = tree.best(unary, field.pairs)
    assert top[0] == pytest.approx(scores.max())
    assert (best[0] == field.joint[scores.argmax()]).all()
    log_z, on_pairs = tree.infer(unary, field.pairs)
    assert log_z[0] == pytest.approx(logsumexp(scores))
    assert_allclose(unary[0], expected(field.unary_cells, chances, unary.size), atol=1e-10)
    assert_allclose(on_pairs, expected(field.pair_cells, chances, len(on_pairs)), atol=1e-10)


@pytest.mark.parametrize("seed", [1, 4, 6])
def test_samples_have_the_exact_probabilities(seed):
    random = np.random.default_rng(seed)
    field = random_field(random, density=0.5, size=0.3)
    draws = field.tree.sample(field.unary, field.pairs, 200_000, random)
    cells = np.ravel_multi_index(tuple(draws.T), field.tree.states)
    counts = np.bincount(cells, minlength=len(field.joint))
    assert stats.chisquare(counts, 200_000 * softmax(field.scores())).pvalue > 0.001


@pytest.mark.parametrize("density", [0, 0.6])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda tree: pickle.loads(pickle.dumps(tree))])
def test_a_tree_is_copied_before_and_after_use(clone, density):
    field = random_field(np.random.default_rng(4), density, size=1)
    unused = clone(field.tree)
    log_z, on_pairs = field.tree.infer(field.unary[None].copy(), field.pairs)
    for tree in [unused, clone(field.tree)]:
        found_log_z, found_on_pairs = tree.infer(field.unary[None].copy(), field.pairs)
        assert found_log_z == log_z
        assert (found_on_pairs == on_pairs).all()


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
