import itertools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gmstats as gm
from gmstats.network.graph import Graph
from gmstats.network.measures import centrality
from gmstats.network.measures.centrality import MEASURES, centralities

import shared_data

PEERS = json.loads((Path(__file__).parents[1] / "peers" / "measures.json").read_text())
BRIDGES = ["bridge_strength", "bridge_betweenness", "bridge_closeness", "bridge_expected_influence"]
WINE_GROUPS = list("aaaaabbbbcccc")


def random_graph(seed, n_nodes=12, share=0.25):
    """Draw weights from a few values, so that many paths tie."""
    random = np.random.default_rng(seed)
    sources, targets = np.nonzero(np.triu(random.random((n_nodes, n_nodes)) < share, 1))
    return Graph(n_nodes, sources, targets, random.choice([1, 0.5, 0.25, -0.5], len(sources)))


def enumerate_paths(graph, groups):
    """Return the distances to other groups, and the betweenness, by listing all shortest paths."""
    listed = nx.empty_graph(graph.n_nodes)
    listed.add_weighted_edges_from(zip(graph.sources, graph.targets, 1 / abs(graph.weights)))
    distances = [[] for _ in listed]
    betweenness = np.zeros(graph.n_nodes)
    for first, second in itertools.combinations(listed, 2):
        if groups[first] != groups[second] and nx.has_path(listed, first, second):
            paths = list(nx.all_shortest_paths(listed, first, second, weight="weight"))
            for path in paths:
                betweenness[path[1:-1]] += 1 / len(paths)
            for end in (first, second):
                distances[end].append(nx.path_weight(listed, paths[0], "weight"))
    return distances, betweenness


@pytest.mark.kernel
@pytest.mark.parametrize("seed", range(12))
def test_path_measures_match_an_enumeration(seed):
    graph = random_graph(seed)
    groups = np.arange(12) % 3
    found = pd.DataFrame(centralities(graph, MEASURES, groups), columns=MEASURES)

    distances, betweenness = enumerate_paths(graph, range(12))
    closeness = [len(each) / 11 / np.mean(each) if each else 0 for each in distances]
    assert np.allclose(found["betweenness"], betweenness)
    assert np.allclose(found["closeness"], closeness)

    distances, betweenness = enumerate_paths(graph.with_edges(graph.weights > 0), groups)
    assert np.allclose(found["bridge_betweenness"], betweenness)
    assert np.allclose(found["bridge_closeness"], [1 / np.mean(d) if d else 0 for d in distances])


@pytest.mark.parametrize("case", PEERS["wine"], ids=lambda case: str(case["lambda"]))
def test_centralities_match_qgraph_and_igraph(measures, case):
    model = gm.fit_glasso(measures, case["lambda"], tol=1e-13)
    table = model.centrality(["degree", *case["qgraph"]])
    for name in ["strength", "expected_influence"]:
        assert np.allclose(table[name], case["qgraph"][name], atol=1e-6)
    assert table["degree"].tolist() == case["igraph"]["degree"]
    assert table["betweenness"].tolist() == case["igraph"]["betweenness"]
    # qgraph's `centrality` counts each pair in both directions.
    assert (2 * table["betweenness"]).tolist() == case["qgraph"]["betweenness"]

    components = model.components()
    share_reached = (components.map(components.value_counts()) - 1) / 12
    closeness = np.nan_to_num(np.array(case["igraph"]["closeness"], dtype=float))
    assert np.allclose(table["closeness"], share_reached * closeness, rtol=1e-4)
    if components.max() == 0:
        assert np.allclose(table["closeness"] / 12, case["qgraph"]["closeness"], rtol=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize("scale", [1, 1e-7, 3e5])
def test_paths_that_differ_only_by_rounding_tie_as_in_igraph(scale):
    lattice = PEERS["lattice"]
    sources, targets = np.array(lattice["edges"]).T
    graph = Graph(36, sources, targets, scale / np.array(lattice["lengths"]))
    assert np.allclose(centralities(graph, ["betweenness"])[:, 0], lattice["betweenness"])


def test_bridges_match_networktools(measures):
    # These are from `bridge` of networktools 1.6.0, for alcohol, flavanoids and proline.
    expected = [
        [0.804713, 4, 0.080727, 0.804713],
        [0.676557, 23, 0.070695, 0.498111],
        [1.187558, 32, 0.093800, 0.688619],
    ]
    table = gm.fit_glasso(measures, 0.1).centrality(BRIDGES, WINE_GROUPS)
    assert np.allclose(table.loc[["alcohol", "flavanoids", "proline"]], expected, atol=1e-4)


def test_bridges_between_the_five_traits_match_networktools():
    expected = [
        [0.498602, 7, 0.041658, 0.297992],
        [0.619994, 16, 0.043654, 0.448794],
        [0.576676, 45, 0.047073, 0.319870],
    ]
    items = shared_data.bfi_items()
    table = gm.fit_glasso(items).select().centrality(BRIDGES, items.columns.str[0])
    assert np.allclose(table.loc[["A5", "E4", "N4"]], expected, atol=1e-4)


def test_batches_and_threads_change_nothing(monkeypatch):
    graph = random_graph(0, n_nodes=150, share=0.015)
    groups = np.arange(150) % 4
    whole = centralities(graph, MEASURES, groups)
    monkeypatch.setattr(centrality, "_VISITS_IN_BATCH", 500)
    alone, shared = (centralities(graph, MEASURES, groups, n_jobs) for n_jobs in (1, 2))
    assert np.array_equal(alone, shared)
    assert np.allclose(alone, whole)


def test_a_vanishing_weight_leaves_every_measure_finite():
    chain = Graph(4, np.arange(3), np.arange(1, 4), np.array([0.5, 1e-320, 0.5]))
    table = centralities(chain, ["betweenness", "closeness"])
    assert table[:, 0].tolist() == [0, 2, 2, 0]
    assert np.isfinite(table).all()


def test_only_the_named_measures_are_computed(measures, monkeypatch):
    monkeypatch.delattr(centrality._shortest_paths, "search")
    named = ["bridge_strength", "degree", "strength"]
    assert list(gm.fit_glasso(measures, 0.3).centrality(named, WINE_GROUPS)) == named


def test_a_network_without_edges_has_no_central_node(measures):
    assert not gm.fit_glasso(measures, 2).centrality(MEASURES, WINE_GROUPS).any(axis=None)


def test_groups_are_read_alike_in_every_form_and_order(measures):
    import polars

    model = gm.fit_glasso(measures, 0.1, tol=1e-12)
    by_name = pd.Series(WINE_GROUPS, measures.columns)
    members = {group: list(names) for group, names in by_name.groupby(by_name).groups.items()}
    expected = model.centrality(BRIDGES, WINE_GROUPS)
    for groups in [
        by_name.iloc[::-1],
        by_name.astype("category"),
        by_name.to_dict(),
        members,
        {"a": members["a"], "b": members["b"]},  # the rest form a group
        pd.Series(WINE_GROUPS),
        polars.Series(WINE_GROUPS),
    ]:
        pd.testing.assert_frame_equal(model.centrality(BRIDGES, groups), expected)
    backwards = gm.fit_glasso(measures.iloc[:, ::-1], 0.1, tol=1e-12).centrality(BRIDGES, by_name)
    assert np.allclose(backwards.iloc[::-1], expected, atol=1e-5)


def test_a_variable_in_two_groups_counts_for_the_last_with_a_warning(measures):
    model = gm.fit_glasso(measures, 0.1)
    with pytest.warns(gm.DataWarning, match="'hue' in several groups"):
        found = model.centrality(BRIDGES, {"a": ["ash", "hue"], "b": ["hue", "proline"]})
    assert found.equals(model.centrality(BRIDGES, {"a": ["ash"], "b": ["hue", "proline"]}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measures": "strenght"}, "Did you mean 'strength'"),
        ({"measures": []}, "measures is empty"),
        ({"measures": 3}, "a list of names"),
        ({"measures": "bridge_strength"}, "needs groups="),
        ({"groups": ["a", "b"]}, "each of the 13 variables"),
        ({"groups": {"a": ["hues"]}}, "Did you mean 'hue'"),
        ({"groups": {"hue": ["a"], "ash": "b"}}, "not mix the two"),
        ({"measures": "bridge_strength", "groups": ["a"] * 13}, "at least two groups"),
    ],
)
def test_a_bad_request_is_explained(measures, arguments, message):
    with pytest.raises(gm.InputError, match=message):
        gm.fit_glasso(measures, 0.3).centrality(**arguments)
