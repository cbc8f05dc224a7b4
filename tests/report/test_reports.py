import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.text import Text

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
ODD_NAMES = ["cost in $ or $^_", "<b>größe</b>", "_a`b", 7]


def drawn_texts(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.findobj(Text)]


def test_names_stay_text_in_summaries_and_plots(measures):
    frame = measures[["flavanoids", "hue", "total_phenols", "od280_od315"]].set_axis(
        ODD_NAMES, axis=1
    )
    path = gm.fit_glasso(frame, n_lambdas=5)
    model, classes = path[-1], frame.assign(y=np.where(measures["ash"] > 2.3, "$a^_$", "<i>"))
    regression = gm.fit_crf("y ~ .", classes, 0.1)
    for result in [model, regression, gm.bootstrap(model, 5, seed=0)]:
        html = result.summary()._repr_html_()
        assert "&lt;b&gt;größe" in html and "<b>" not in html and "<i>" not in html
        assert ODD_NAMES[1] in str(result.summary())
        assert any(ODD_NAMES[0] in text for text in drawn_texts(result.plot()))
    for ax in [
        model.plot(groups=ODD_NAMES),
        model.plot("heatmap"),
        model.plot("centrality"),
        path.plot(),
    ]:
        assert all(any(str(name) in text for text in drawn_texts(ax)) for name in ODD_NAMES)


def test_a_network_shows_sign_by_colour_and_strength_by_width(votes):
    model = gm.fit_ising(votes, 0.05)
    first, second = (model.plot().findobj(LineCollection)[0] for _ in range(2))
    weights = model.edges()["weight"].to_numpy()[::-1]
    assert np.corrcoef(first.get_linewidths(), np.abs(weights))[0, 1] == pytest.approx(1)
    assert [to_hex(c) for c in first.get_colors()] == np.where(
        weights > 0, "#0072b2", "#d55e00"
    ).tolist()
    assert np.array_equal(first.get_segments(), second.get_segments())


def test_labels_do_not_cover_each_other(votes):
    ax = gm.fit_ising(votes, 0.05).plot()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 16 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_given_layout_and_groups_are_used(measures):
    model, places = gm.fit_glasso(measures, 0.4), dict(zip(measures, np.arange(26).reshape(13, 2)))
    ax = model.plot(layout=places, groups={"colour": ["hue", "color_intensity"]})
    assert ax.collections[-1].get_offsets().tolist() == [[18, 19], [20, 21]]
    assert "colour" in drawn_texts(ax)
    with pytest.raises(gm.InputError, match="Did you mean 'heatmap'"):
        model.plot("heat map")


def test_a_path_plot_counts_edges_on_top_and_names_the_main_lines(measures):
    path = gm.fit_glasso(measures, n_lambdas=20)
    ax = path.plot()
    counts = [label.get_text() for label in ax.child_axes[0].get_xticklabels()]
    assert (counts[0], counts[-1]) == ("0", str(len(path[-1].edges())))
    assert "total_phenols \N{EN DASH} flavanoids" in drawn_texts(ax)


def test_every_plot_draws_on_the_axes_that_it_is_given(measures, weather, trips):
    path, empty = gm.fit_glasso(measures, [0.5, 0.1, 0]), gm.fit_glasso(measures, [2])
    tagger = gm.fit_crf(
        "weather ~ wind", weather, [1, 0.1], sequence="month", l1_ratio=1, transitions="wind"
    )
    choices = gm.fit_crf("choice ~ mode + cost", trips, choice_set="person")
    resampled = gm.bootstrap(path[1], 20, "case_drop", seed=0)
    plots = [
        *((each, kind) for each in (path, empty, tagger) for kind in ["coefficients", "criteria"]),
        *((empty[0], kind) for kind in ["network", "heatmap", "centrality"]),
        *((tagger[1], kind) for kind in ["coefficients", "transitions", "convergence"]),
        *((resampled, kind) for kind in ["edges", "inclusion", "stability"]),
        *(
            (path.select(name, taus=taus, seed=0).selection,)
            for name, taus in [("bic", None), ("cv", [0, 1]), ("stars", None)]
        ),
        (gm.screen(measures),),
        (gm.bootstrap(empty[0], 2),),
        (choices,),
    ]
    for result, *kind in plots:
        figure, ax = plt.subplots()
        assert result.plot(*kind, ax=ax) is ax and ax.has_data() and drawn_texts(ax)
        plt.close(figure)


def test_a_minimum_hides_weak_edges_and_moves_no_node(measures):
    model = gm.fit_glasso(measures, 0.1)
    whole, cut = model.plot(), model.plot(minimum=0.15)
    assert len(cut.collections[0].get_segments()) == (model.edges()["weight"].abs() >= 0.15).sum()
    assert (whole.collections[1].get_offsets() == cut.collections[1].get_offsets()).all()


def test_a_summary_gives_the_setting_of_its_criterion(measures, tmp_path):
    path = gm.fit_glasso(measures, n_lambdas=10)
    path.select(gamma=1).save(tmp_path / "net.gm")
    assert "EBIC (gamma 1)" in str(gm.load(tmp_path / "net.gm").summary())
    assert "(3 folds, one standard error)" in str(
        path.select("cv", folds=3, one_se=True, seed=0).summary()
    )
