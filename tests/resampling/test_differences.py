import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.resampling import bootstrap_tables, draws

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
HALVES = [0] * 6 + [1] * 7


@pytest.fixture
def model(measures):
    return gm.fit_glasso(measures, 0.3)


@pytest.mark.parametrize("measure", ["strength", "betweenness", "degree", "bridge_closeness"])
def test_samples_are_the_centralities_of_the_refits(measures, model, measure):
    pieces = draws.Pieces.of(np.ones(len(measures)))
    expected = []
    for seed in draws.seeds(np.random.default_rng(1), 3):
        weights = pieces.resample(np.random.default_rng(seed)).counts
        refit = gm.fit_glasso(measures, 0.3, weights=weights)
        expected.append(refit.centrality([measure], groups=HALVES)[measure])
    found = gm.bootstrap(model, 3, seed=1).samples(measure, groups=HALVES)
    assert found.columns.equals(measures.columns)
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("what", ["edges", "strength"])
def test_differences_are_order_statistics_of_the_samples(model, what):
    # Of 39 resamples, the type 6 quantiles at 5% and 95% are the second from each end.
    result = gm.bootstrap(model, 39, level=0.9, seed=1)
    samples = result.samples(what)
    table = result.differences(what)
    estimates = model.edges().set_index(["source", "target"])["weight"]
    if what != "edges":
        estimates = model.centrality()[what]
    assert len(table) == len(estimates) * (len(estimates) - 1) / 2
    for row in table.itertuples():
        ordered = np.sort(samples[row.first] - samples[row.second])
        assert_allclose([row.low, row.high], ordered[[1, -2]], atol=1e-12)
        assert row.difference == pytest.approx(estimates[row.first] - estimates[row.second])
        assert row.differs == (not row.low <= 0 <= row.high)
    assert 0 < table["differs"].mean() < 1
    assert "no correction" in " ".join(str(result.summary()).split())


def test_the_grid_is_dark_where_two_differ(model):
    result = gm.bootstrap(model, 39, seed=1)
    ax = result.plot("differences", what="strength")
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert names == model.centrality()["strength"].sort_values(kind="stable").index.tolist()
    is_dark = np.asarray(ax.collections[0].get_array()).max(axis=2) < 0.3
    for row in result.differences("strength").itertuples():
        assert is_dark[names.index(row.first), names.index(row.second)] == row.differs


def test_an_empty_network_has_empty_tables_and_plots(measures):
    result = gm.bootstrap(gm.fit_glasso(measures, 2.0), 3, seed=1)
    assert result.edges().empty and result.differences().empty and result.samples().shape == (3, 0)
    assert not result.differences("closeness")["differs"].any()
    result.plot("differences")


def test_the_cs_coefficient_needs_over_95_percent_and_ignores_a_dip():
    table = pd.DataFrame(
        {
            "measure": np.repeat(["exactly", "dip", "never"], 3),
            "dropped": [0.1, 0.3, 0.5] * 3,
            "stable": [1, 19 / 20, 0.2, 1, 0.9, 0.96, 0.95, 0.5, 0],
        }
    )
    expected = {"exactly": 0.1, "dip": 0.5, "never": 0}
    assert bootstrap_tables.cs_coefficients(table).to_dict() == expected


def test_stability_is_the_correlation_of_the_samples_with_the_model(model):
    result = gm.bootstrap(model, 20, "case_drop", seed=1)
    samples = result.samples("bridge_strength", groups=HALVES)
    estimates = model.centrality(["bridge_strength"], groups=HALVES)["bridge_strength"]
    correlations = samples.corrwith(estimates, axis=1).to_numpy().reshape(2, 10)
    table = result.stability("bridge_strength", groups=HALVES)
    assert_allclose(table["mean"], correlations.mean(axis=0))
    assert_allclose(table["stable"], (correlations > 0.7).mean(axis=0))


def test_what_a_bootstrap_lacks_is_said(model):
    rows = gm.bootstrap(model, 2, seed=1)
    for call, message in [
        (lambda: rows.samples("strenght"), "Did you mean 'strength'"),
        (lambda: rows.differences("bridge_strength"), "needs groups="),
        (lambda: rows.plot(what="strength"), "'differences'"),
        (rows.cs_coefficient, "case_drop"),
        (gm.bootstrap(model, 2, "case_drop", seed=1).differences, "kind='rows'"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            call()


def test_a_bootstrap_pickles_and_copies(model):
    result = gm.bootstrap(model, 5, seed=1)
    for twin in [pickle.loads(pickle.dumps(result)), copy.deepcopy(result)]:
        pd.testing.assert_frame_equal(twin.differences(), result.differences())


def test_infinite_estimates_in_resamples_are_counted(votes):
    model = gm.fit_ising(votes.iloc[:40, 2:5], 0)
    with pytest.warns(gm.DataWarning, match=r"\d+ of 20 resamples came with a warning.*No finite"):
        gm.bootstrap(model, 20, seed=1)


def test_the_differences_of_strengths_are_near_bootnets(survey):
    result = gm.bootstrap(gm.fit_glasso(survey.iloc[:, :8]).select(), 200, seed=1)
    found = result.differences("strength").query("first == 'tv_news'")
    # These are from differenceTest of bootnet 1.6, with 200 resamples of its own.
    assert_allclose(found["low"], [-0.57, -0.54, -0.25, -0.77, -0.48, -0.31, -0.28], atol=0.08)
    assert_allclose(found["high"], [-0.27, -0.21, 0.05, -0.49, -0.15, 0.02, -0.02], atol=0.08)
