import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.transforms import Bbox
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist
from sklearn.metrics import silhouette_score
from sklearn.neighbors import NearestNeighbors

import gmstats as gm
from gmstats.network.graph import Graph
from gmstats.network.layout import _forces, packing, page

import shared_data


def on_page(places):
    """Stretch the places to fill the unit square, as a plot does."""
    places = np.asarray(places)
    return (places - places.min(axis=0)) / np.ptp(places, axis=0)


def share_of_neighbours_in_group(places, groups):
    neighbours = NearestNeighbors(n_neighbors=4).fit(on_page(places)).kneighbors()[1]
    groups = np.asarray(groups)
    return np.mean(groups[neighbours] == groups[:, None])


def drawn_places(ax):
    return np.asarray(ax.collections[1].get_offsets())


@pytest.mark.kernel
def test_a_step_of_the_kernel_follows_the_exact_forces():
    random = np.random.default_rng(0)
    places = random.normal(size=(400, 2)) / 2
    sources = np.arange(399)
    pulls = random.random(399)
    apart = places[:, None] - places
    forces = (apart / ((apart**2).sum(axis=2, keepdims=True) + 1e-12)).mean(axis=1) - places
    along = np.diff(places, axis=0)
    springs = pulls / np.sqrt((along**2).sum(axis=1) + 0.1**2)
    forces[:-1] += springs[:, None] * along
    forces[1:] -= springs[:, None] * along
    stiffness = 1 + np.append(springs, 0) + np.append(0, springs)

    moved = places.copy()
    _forces.relax(moved, sources, sources + 1, pulls, slack=0.1, steps=np.array([np.inf]))
    errors = (moved - places) * stiffness[:, None] - forces
    assert np.linalg.norm(errors) < 0.03 * np.linalg.norm(forces)


@pytest.mark.kernel
def test_the_kernel_survives_nodes_at_one_point():
    places = np.zeros((50, 2))
    _forces.relax(places, np.arange(49), np.arange(1, 50), np.ones(49), 0.1, np.ones(3))
    assert np.isfinite(places).all()


@pytest.mark.parametrize("seed", range(5))
def test_packed_boxes_do_not_overlap_and_waste_little(seed):
    sizes = np.sort(np.random.default_rng(seed).pareto(2, (40, 2)) + 1, axis=0)[::-1]
    corners = packing.pack(sizes, aspect=1.25)
    boxes = [Bbox([low, low + size - 1e-9]) for low, size in zip(corners, sizes)]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert sizes.prod(axis=1).sum() > 0.7 * Bbox.union(boxes).size.prod()


@pytest.mark.parametrize("n_nodes", [1, 2, 3, 4, 7, 30, 130])
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 1])
def test_any_graph_gets_places_that_are_apart(n_nodes, share):
    random = np.random.default_rng(n_nodes)
    sources, targets = np.nonzero(np.triu(random.random((n_nodes, n_nodes)) < share, 1))
    weights = 10 ** random.uniform(-8, 0, len(sources))
    places = page.spring(Graph(n_nodes, sources, targets, weights))
    assert np.abs(places).max() == pytest.approx(1)
    assert pdist(places).min(initial=2) > 0.25 / np.sqrt(n_nodes)


def test_the_layout_is_the_one_that_plot_uses(measures):
    model = gm.fit_glasso(measures, 0.45)
    places = gm.layout(model)
    assert places.index.equals(measures.columns) and list(places) == ["x", "y"]
    assert np.array_equal(drawn_places(model.plot()), places)
    assert np.array_equal(drawn_places(model.plot(layout=places.iloc[::-1, ::-1])), places)


def test_several_networks_are_laid_out_by_their_mean_absolute_weights():
    random = np.random.default_rng(0)
    names = list("abcdefgh")

    def model(upper):
        return gm.IsingModel(pd.DataFrame(upper + upper.T, names, names), np.zeros(8))

    first, second = np.triu(random.integers(-3, 4, (2, 8, 8)), 1)
    backwards = gm.IsingModel(model(second).couplings.iloc[::-1, ::-1], np.zeros(8))
    expected = gm.layout(model((abs(first) + abs(second)) / 2))
    pd.testing.assert_frame_equal(gm.layout(model(first), backwards), expected)


def test_networks_of_other_variables_are_refused(measures):
    with pytest.raises(gm.InputError, match="only some have 'hue'"):
        gm.layout(gm.fit_glasso(measures, 0.3), gm.fit_glasso(measures.drop(columns="hue"), 0.3))
    with pytest.raises(gm.InputError, match=r"select\(\) one"):
        gm.layout(gm.fit_glasso(measures, [0.3]))


def test_modules_among_many_isolated_nodes_stand_apart_and_fill_the_page():
    random = np.random.default_rng(0)
    data = random.normal(size=(100, 600))
    data[:, :160] += np.repeat(random.normal(size=(100, 4)), 40, axis=1) * random.uniform(1, 2, 160)
    model = gm.fit_glasso(data, 0.6)
    linked = gm.layout(model)[model.centrality("degree")["degree"] > 0]
    ax = model.plot()
    assert np.array_equal(drawn_places(ax), linked)
    assert f"{600 - len(linked)} isolated nodes are hidden" in [t.get_text() for t in ax.texts]
    assert len(drawn_places(model.plot(isolates=True))) == 600

    modules = pd.DataFrame(on_page(linked), linked.index).groupby(model.components())
    boxes = [Bbox([part.min(), part.max()]) for _, part in modules]
    assert len(boxes) == 4
    assert not any(a.padded(0.02).overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert sum(box.size.prod() for box in boxes) > 0.6


def test_the_five_traits_are_separated_as_well_as_by_qgraph():
    items = shared_data.bfi_items()
    traits = items.columns.str[0]
    places = on_page(gm.layout(gm.fit_glasso(items).select()))
    # The bounds are those of qgraph 1.9.3's spring layout of the same network.
    assert silhouette_score(places, traits) > 0.343
    assert share_of_neighbours_in_group(places, traits) > 0.66
    assert ConvexHull(places).volume > 0.78
    assert pdist(places).min() > 0.118


def test_the_sectors_of_the_stocks_lie_together():
    returns = shared_data.stock_returns()
    sectors = shared_data.read("sp500_sectors").set_index("ticker")["sector"][returns.columns]
    model = gm.fit_glasso(returns, 0.3)
    is_drawn = model.centrality("degree")["degree"] > 0
    # By chance the share is 0.12, and in qgraph 1.9.3's spring layout it is 0.49.
    assert share_of_neighbours_in_group(gm.layout(model)[is_drawn], sectors[is_drawn]) > 0.6
