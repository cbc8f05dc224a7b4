"""The geometry of figures: what must lie inside, apart, or under its name."""

import colorsys
import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text
from matplotlib.transforms import Bbox

import gmstats as gm
from gmstats.report.networks.keys import FILLS

COLUMN = (3.3, 3.3)  # inches
GROUPS = [f"questionnaire {letter}" for letter in np.repeat(list("ABCDE"), 4)]


def questionnaire(seed):
    random = np.random.default_rng(seed)
    factors = np.repeat(random.normal(size=(300, 5)), 4, axis=1)
    return gm.fit_glasso(random.normal(size=(300, 20)) + factors, 0.03)


@pytest.fixture(scope="module")
def first():
    return questionnaire(0)


@pytest.fixture(scope="module")
def second():
    return questionnaire(1)


def star(hub):
    precision = pd.DataFrame(np.eye(4), list("abcd"), list("abcd"))
    for k, leaf in enumerate(precision.index.drop(hub)):
        precision.loc[hub, leaf] = precision.loc[leaf, hub] = -0.2 - 0.1 * k
    return gm.GaussianModel(precision)


def lies_within(box, frame):
    return frame.padded(1).contains(*box.min) and frame.padded(1).contains(*box.max)


def are_apart(artists):
    boxes = [artist.get_window_extent() for artist in artists]
    return all(box.count_overlaps(boxes) == 1 for box in boxes)


def node_boxes(ax):
    boxes = []
    for nodes in ax.collections[1:]:
        radius = np.sqrt(nodes.get_sizes()[0]) / 2 * ax.figure.dpi / 72
        centres = ax.transData.transform(nodes.get_offsets())
        boxes += [Bbox([centre - radius, centre + radius]) for centre in centres]
    return boxes


def legend_texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def assert_legend_and_nodes_fit(ax):
    legend = ax.get_legend().get_window_extent()
    assert lies_within(legend, ax.bbox) and lies_within(legend, ax.figure.bbox)
    assert all(lies_within(box, ax.bbox) for box in node_boxes(ax))
    assert legend.count_overlaps(node_boxes(ax)) == 0


@pytest.mark.parametrize("engine", [None, "constrained", "tight"])
@pytest.mark.parametrize(("n_columns", "inches"), [(1, COLUMN), (2, (7, 3.5))])
def test_legends_fit_in_a_column_and_in_subplots(first, engine, n_columns, inches):
    figure, _ = plt.subplots(1, n_columns, figsize=inches, layout=engine)
    for ax in figure.axes:
        first.plot(ax=ax, groups=GROUPS)
    figure.canvas.draw()
    for ax in figure.axes:
        assert_legend_and_nodes_fit(ax)
        assert are_apart(ax.texts)


def test_a_figure_that_is_shrunk_afterwards_is_fitted_again(first):
    long_names = [
        f"{group}, of a scale whose name is far too long for a column" for group in GROUPS
    ]
    figure = pickle.loads(pickle.dumps(first.plot(groups=long_names).figure))
    figure.set_size_inches(COLUMN)
    figure.savefig(io.BytesIO(), format="pdf", bbox_inches="tight")
    figure.canvas.draw()
    assert_legend_and_nodes_fit(figure.axes[0])


def test_what_the_user_has_changed_survives_a_resize(first):
    ax = first.plot(groups=GROUPS)
    ax.get_legend().remove()
    ax.set_xlim(-3, 3)
    ax.texts[0].set(fontsize=20, color="red")
    ax.figure.set_size_inches(COLUMN)
    ax.figure.canvas.draw()
    assert ax.get_legend() is None and ax.get_xlim() == (-3, 3)
    assert (ax.texts[0].get_fontsize(), ax.texts[0].get_color()) == (20, "red")
    ax.clear()
    ax.figure.set_size_inches(6, 6)
    ax.figure.canvas.draw()
    assert ax.get_xlim() == (0, 1) and not ax.texts


def test_long_labels_stay_inside_a_column_and_apart(votes):
    ax = gm.fit_ising(votes, 0.05).plot(ax=plt.subplots(figsize=COLUMN, layout="constrained")[1])
    ax.figure.canvas.draw()
    assert len(ax.texts) == 16 and are_apart(ax.texts)
    assert all(lies_within(text.get_window_extent(), ax.figure.bbox) for text in ax.texts)


@pytest.mark.parametrize("inches", [None, COLUMN])
def test_the_group_names_of_a_heatmap_are_apart(first, inches):
    ax = None if inches is None else plt.subplots(figsize=inches, layout="compressed")[1]
    ax = first.plot("heatmap", ax, groups=[f"a rather long name {group}" for group in GROUPS])
    ax.figure.canvas.draw()
    names = ax.child_axes[0].get_xticklabels()
    assert len(names) == 5 and are_apart(names) and are_apart(ax.get_yticklabels())
    assert all(lies_within(name.get_window_extent(), ax.figure.bbox) for name in names)


def test_the_labels_of_a_path_stay_out_of_the_next_subplot(measures):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4))
    gm.fit_glasso(measures, n_lambdas=10).plot(ax=left)
    figure.canvas.draw()
    assert max(text.get_window_extent().x1 for text in left.texts) < right.bbox.x0


@pytest.mark.parametrize("shares_axis", [False, True])
def test_a_second_model_leaves_the_first_under_its_names(shares_axis):
    axes = plt.subplots(1, 2, sharey=True)[1] if shares_axis else [plt.subplots()[1]] * 2
    hub_rows = {}
    for hub, ax in zip("ad", axes):
        n_lines = len(ax.lines)
        strength = star(hub).plot("centrality", ax=ax).lines[n_lines]
        hub_rows[hub] = strength.get_ydata()[np.argmax(strength.get_xdata())]
    names = [text.get_text() for text in axes[0].get_yticklabels()]
    assert [names[row] for row in hub_rows.values()] == ["a", "d"]
    assert ("model 2" in legend_texts(ax.get_legend())) != shares_axis


def test_a_second_set_of_coefficients_keeps_the_rows_of_the_first(trips):
    ax = gm.fit_crf("choice ~ cost + wait", trips, choice_set="person").plot()
    other = gm.fit_crf("choice ~ wait + cost + mode", trips, choice_set="person")
    other.plot(ax=ax)
    names = [text.get_text() for text in ax.get_yticklabels()]
    drawn = {names[int(row)]: estimate for estimate, row in ax.collections[-1].get_offsets()}
    assert names[:2] == ["wait", "cost"]
    assert drawn["cost"] == pytest.approx(other.coef["cost"])


def contrast(colour, other):
    """Return the contrast ratio of the Web Content Accessibility Guidelines."""
    luminances = np.array([to_rgb(colour), to_rgb(other)]) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    return (luminances.max() + 0.05) / (luminances.min() + 0.05)


@pytest.mark.parametrize("is_styled", [True, False])
def test_all_text_can_be_read_on_a_dark_background(measures, is_styled):
    path = gm.fit_glasso(measures, n_lambdas=5)
    resampled = gm.bootstrap(path[1], 10, "case_drop", seed=0)
    plots = [(path[2], kind) for kind in ["network", "heatmap", "centrality"]]
    plots += [(path, "coefficients"), (path, "criteria"), (resampled, "edges")]
    for result, kind in plots:
        with plt.style.context("dark_background" if is_styled else "default"):
            figure, ax = plt.subplots(facecolor="black", subplot_kw={"facecolor": "black"})
            result.plot(kind, ax=ax)
            figure.draw_without_rendering()
        texts = [text for text in figure.findobj(Text) if text.get_text() and text.get_visible()]
        assert min(contrast(text.get_color(), "black") for text in texts) > 4.5, kind
        for text in texts:
            if (backing := text.get_bbox_patch()) is not None:
                assert contrast(text.get_color(), backing.get_facecolor()) > 4.5


@pytest.mark.parametrize("look", ["default", "dark_background"])
def test_a_label_can_be_read_on_its_node(first, look):
    with plt.style.context(look):
        ax = first.plot(groups={name: name // 2 for name in range(18)})
    fills = {
        tuple(place): nodes.get_facecolor()[0]
        for nodes in ax.collections[1:]
        for place in nodes.get_offsets()
    }
    assert min(contrast(text.get_color(), fills[text.xy]) for text in ax.texts) > 4


def test_no_group_has_the_colour_of_an_edge():
    for fill in FILLS:
        hue, saturation, _ = colorsys.rgb_to_hsv(*to_rgb(fill))
        assert saturation > 0.2
        for edge in ["#0072B2", "#D55E00"]:
            turn = abs(hue - colorsys.rgb_to_hsv(*to_rgb(edge))[0])
            assert 360 * min(turn, 1 - turn) > 20


def test_panels_share_their_layout_scale_and_legend(first, second):
    figure = gm.plot_networks({"men": first, "women $_$": second}, groups=GROUPS)
    figure.set_size_inches(3.3, 2.6)
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes] == ["men", "women $_$"]
    (legend,) = figure.legends
    assert legend_texts(legend)[:5] == GROUPS[::4]
    assert lies_within(legend.get_window_extent(), figure.bbox)
    weights = []
    widths = []
    for ax, model in zip(figure.axes, [first, second]):
        places = np.vstack([nodes.get_offsets() for nodes in ax.collections[1:]])
        assert np.array_equal(places, gm.layout(first, second))
        assert ax.get_legend() is None and not legend.get_window_extent().overlaps(ax.bbox)
        weights += sorted(model.edges()["weight"].abs())
        widths += list(ax.collections[0].get_linewidths())
    assert np.corrcoef(weights, widths)[0, 1] == pytest.approx(1)
    assert legend.get_lines()[5].get_linewidth() == pytest.approx(max(widths))


def test_centralities_get_a_panel_for_each_measure_and_a_line_for_each_model():
    models = {"first": star("a"), "second": gm.GaussianModel(star("d").precision.iloc[::-1, ::-1])}
    measures = ["strength", "bridge_strength"]
    groups = {"left": ["a", "b"], "right": ["c", "d"]}
    figure = gm.plot_networks(models, "centrality", measures=measures, groups=groups)
    names = [text.get_text() for text in figure.axes[0].get_yticklabels()]
    assert legend_texts(figure.legends[0]) == ["first", "second"]
    for ax, measure in zip(figure.axes, measures, strict=True):
        for line, model in zip(ax.lines, models.values()):
            expected = model.centrality(measure, groups)[measure]
            assert np.allclose(line.get_xdata(), expected[[names[row] for row in line.get_ydata()]])


def test_heatmaps_share_their_scale(first, second):
    *panels, _key = gm.plot_networks({1: first, 2: second}, "heatmap").axes
    strongest = max(model.edges()["weight"].abs().max() for model in (first, second))
    assert [ax.images[0].get_clim() for ax in panels] == [(-strongest, strongest)] * 2
    assert np.allclose(panels[1].images[0].get_array(), second.partial_correlation)


def test_nodes_and_isolates_choose_what_is_drawn(measures):
    model = gm.fit_glasso(measures, 0.5)
    chosen = ["hue", "ash", "flavanoids", "total_phenols"]
    ax = model.plot(nodes=chosen, labels={"hue": "Hue"})
    among = model.partial_correlation.loc[chosen, chosen].to_numpy()
    assert [text.get_text() for text in ax.texts] == ["Hue", *chosen[1:]]
    assert len(ax.collections[0].get_segments()) == np.count_nonzero(among) / 2
    assert np.allclose(model.plot("heatmap", nodes=chosen).images[0].get_array(), among)

    is_linked = model.centrality("degree")["degree"] > 0
    assert len(node_boxes(model.plot())) == 13 > is_linked.sum()
    assert len(node_boxes(model.plot(isolates=False))) == is_linked.sum()
    assert len(node_boxes(model.plot(nodes=is_linked.iloc[::-1]))) == is_linked.sum()
    assert not model.plot(labels=False).texts


def test_a_maximum_sets_the_scale_of_the_lines():
    def widths(maximum):
        return np.array(star("a").plot(maximum=maximum).collections[0].get_linewidths())

    assert widths(0.8)[2] == pytest.approx(widths(None)[0])  # each is half of its maximum
    assert widths(0.3)[1:] == pytest.approx(widths(None)[2])
    legend = star("a").plot(maximum=0.3).get_legend()
    assert legend_texts(legend) == ["partial correlation +0.30 or beyond"]


@pytest.mark.parametrize("colors", [{"x": "gold", "y": "teal"}, ["teal", "gold"]])
def test_colours_go_to_their_groups(colors):
    ax = star("a").plot(groups={"y": ["d"], "x": ["a", "b", "c"]}, colors=colors)
    fills = {len(nodes.get_offsets()): nodes.get_facecolor()[0] for nodes in ax.collections[1:]}
    assert (to_hex(fills[3]), to_hex(fills[1])) == (to_hex("gold"), to_hex("teal"))


def test_small_groups_of_very_many_share_one_key():
    model = gm.GaussianModel(np.eye(60))
    legend = model.plot(groups=[0] * 10 + list(range(1, 51))).get_legend()
    assert legend_texts(legend) == [*map(str, range(10)), "other"]


def test_a_ring_runs_clockwise_from_the_top_for_its_share():
    model = star("a")
    rings = {"first": {"d": 0.25, "b": 0.5, "c": -0.2}}
    ringed, plain = gm.plot_networks({"first": model, "second": model}, rings=rings).axes
    tracks, arcs = ringed.collections[-2:]
    assert len(plain.collections) == 2 and len(tracks.get_paths()) == 3
    assert np.array_equal(arcs.get_offsets(), gm.layout(model).loc[["b", "d"]])
    extents = [path.get_extents().extents for path in arcs.get_paths()]
    assert np.allclose(extents, [[0, -0.5, 0.5, 0.5], [0, 0, 0.5, 0.5]], atol=1e-3)


def test_an_edge_without_a_sign_is_grey(survey):
    model = gm.fit_mixed(
        survey[["age", "income", "party_id", "vote"]], 0.02, categorical=["party_id"]
    )
    ax = model.plot()
    is_grey = [to_hex(colour) == "#808080" for colour in ax.collections[0].get_colors()]
    assert any(is_grey) and is_grey == (~model.edges()["signed"]).tolist()[::-1]
    assert legend_texts(ax.get_legend())[-1].endswith("no sign")
    signed, unsigned = (image.get_array() for image in model.plot("heatmap").images)
    assert unsigned.count() == 2 * sum(is_grey) and not signed[~unsigned.mask].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": ["e"]}, "Unknown variable in nodes"),
        ({"nodes": []}, "names no variable"),
        ({"maximum": 0}, "maximum must be"),
        ({"isolates": "no"}, "True or False"),
        ({"labels": ["one"]}, "each of the 4 variables"),
        ({"colors": ["red"]}, "needs groups="),
        ({"colors": ["red"], "groups": list("xxyy")}, "each of 2 groups"),
        ({"colors": {"z": "red"}, "groups": list("xxyy")}, "Unknown group"),
        ({"colors": "reed"}, "no colour"),
        ({"rings": [10, 20, 30, 40]}, "Divide percentages"),
        ({"rings": list("abcd")}, "must hold numbers"),
        ({"layout": {"a": (0, 0)}}, "no position for 'b'"),
        ({"measures": "strength"}, "only to a plot of kind 'centrality'"),
    ],
)
def test_a_bad_option_is_explained_before_a_figure_is_opened(options, message):
    with pytest.raises(gm.InputError, match=message):
        star("a").plot(**options)
    with pytest.raises(gm.InputError, match=message):
        gm.plot_networks({"star": star("a")}, **options)
    assert not plt.get_fignums()
