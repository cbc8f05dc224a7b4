import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.resampling import draws

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


@pytest.mark.parametrize(
    ("name", "fit", "matrix"),
    [
        (
            "measures",
            lambda data: gm.fit_glasso(data, n_lambdas=20).select(gamma=1),
            "partial_correlation",
        ),
        (
            "measures",
            lambda data: gm.fit_glasso(data, 0.2, correlation="kendall"),
            "partial_correlation",
        ),
        ("votes", lambda data: gm.fit_ising(data, n_lambdas=6).select("bic"), "couplings"),
        ("votes", lambda data: gm.fit_elasso(data.iloc[:, :4]), "couplings"),
        (
            "measures",
            lambda data: gm.fit_glasso(data, n_lambdas=10, tol=1e-13).select().refit(),
            "partial_correlation",
        ),
        (
            "measures",
            lambda data: gm.fit_glasso(data.iloc[:, :6], n_lambdas=5, tol=1e-13).select(
                "bic", stepwise=True
            ),
            "partial_correlation",
        ),
    ],
)
def test_the_whole_recipe_is_repeated(request, name, fit, matrix):
    data = request.getfixturevalue(name)
    model = fit(data)
    result = gm.bootstrap(model, 9, level=0.8, seed=1)
    table = result.edges()
    seeds = draws.seeds(np.random.default_rng(1), 9)
    pieces = draws.Pieces.of(np.ones(len(data)))
    drawn = [pieces.resample(np.random.default_rng(seed)) for seed in seeds]
    samples = [data.loc[data.index.repeat(part.number)] for part in drawn]
    refits = np.array([getattr(fit(sample), matrix) for sample in samples])
    ends = tuple(data.columns.get_indexer(table[side]) for side in ["source", "target"])
    weights = refits[:, *ends]
    assert table.columns.tolist() == ["source", "target", "weight", "inclusion", "low", "high"]
    assert np.count_nonzero(weights) == np.count_nonzero(refits) / 2
    assert_allclose(table["weight"], getattr(model, matrix).to_numpy()[ends])
    assert_allclose(result.samples(), weights, atol=1e-5)
    assert result.samples().columns.tolist() == list(zip(table["source"], table["target"]))
    assert_allclose(table["inclusion"], (weights != 0).mean(axis=0))
    assert_allclose(table[["low", "high"]].T, np.quantile(weights, [0.1, 0.9], axis=0), atol=1e-6)


@pytest.mark.parametrize("criterion", ["cv", "stars"])
def test_the_seed_alone_fixes_the_result(measures, criterion):
    model = gm.fit_glasso(measures, n_lambdas=8).select(criterion, seed=0, n_subsamples=4)
    serial, threads, other = (
        gm.bootstrap(model, 6, seed=s, n_jobs=j) for s, j in [(1, 1), (1, 2), (2, 2)]
    )
    assert serial.edges().equals(threads.edges()) and not serial.edges().equals(other.edges())
    assert "no test" in " ".join(str(serial.summary()).split())


def test_frequencies_are_resampled_as_counts():
    table = {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": [400, 100, 100, 400]}
    edge = gm.bootstrap(gm.fit_ising(table, 0, weights="n"), 200, seed=0).edges().iloc[0]
    assert edge["high"] - edge["low"] == pytest.approx(2 * 1.96 * np.sqrt(0.025), rel=0.2)


def test_a_column_that_goes_constant_is_counted_and_named(votes):
    model = gm.fit_ising(votes.iloc[:, :4].assign(rare=votes.index == 0), 0.02)
    with pytest.warns(gm.DataWarning, match=r"In \d+ of 20 resamples.*'rare'"):
        result = gm.bootstrap(model, 20, seed=0)
    assert result.n_boot == 20 and result.edges().notna().all(axis=None)


def test_dropping_cases_tells_stable_centralities_from_noise():
    def coefficient(data):
        result = gm.bootstrap(gm.fit_glasso(data, 0.02), 100, "case_drop", seed=0)
        assert "CS coefficient" in str(result.summary())
        return result.cs_coefficient()["strength"]

    assert coefficient(gm.simulate.gaussian("random", 12, seed=0).sample(5000, seed=0)) == 0.75
    assert coefficient(np.random.default_rng(0).normal(size=(100, 12))) < 0.25


def test_what_cannot_be_resampled_is_refused(measures):
    for model, message in [
        (gm.fit_glasso(measures), "select"),
        (gm.fit_glasso(cov=measures.corr(), lambdas=0.1), "only a matrix"),
        (gm.simulate.ising(5, 2), "training data"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            gm.bootstrap(model)


def test_a_constant_column_adds_no_stability():
    random = np.random.default_rng(0)
    alike = pd.DataFrame(random.normal(size=(300, 8)) + random.normal(size=(300, 1)))
    with pytest.warns(gm.DataWarning, match="Constant"):
        padded = gm.fit_glasso(alike.assign(constant=1), 0.05)
    plain, found = (
        gm.bootstrap(model, 20, "case_drop", seed=1).stability()
        for model in (gm.fit_glasso(alike, 0.05), padded)
    )
    pd.testing.assert_frame_equal(found, plain)


@pytest.mark.parametrize("weights", [None, np.full(100, 0.9)])
def test_cross_validation_in_a_resample_is_not_scored_on_copies(weights):
    noise = np.random.default_rng(1).normal(size=(100, 10))
    path = gm.fit_glasso(noise, n_lambdas=10, weights=weights)
    # With copies of a row on both sides, a resample of this noise keeps about 15 edges.
    assert gm.bootstrap(path.select("cv", seed=1), 20, seed=1).edges()["inclusion"].sum() < 5


def test_a_level_that_some_draws_lack_is_counted_and_named(measures):
    data = measures.iloc[:40, :2].assign(kind=["rare", *["a", "b", "a"] * 13])
    path = gm.fit_mixed(data, [0.5])
    with pytest.warns(gm.DataWarning, match=r"In \d+ of 8 resamples no row.*'kind=rare'"):
        gm.bootstrap(path[0], 8, seed=1)
    with pytest.warns(gm.DataWarning, match=r"of 12 subsamples no row.*'kind=rare'"):
        path.select("stars", n_subsamples=12, seed=1)
