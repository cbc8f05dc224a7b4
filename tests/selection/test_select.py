import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.resampling import draws

from oracles import small_sequences

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
LAMBDAS = [0.2, 0.05, 0.01]


@pytest.mark.parametrize(
    ("name", "fit", "score"),
    [
        ("measures", gm.fit_glasso, "log_likelihood"),
        (
            "measures",
            lambda *given, **options: gm.fit_glasso(
                *given, correlation="spearman", adjust="ash", **options
            ),
            "log_likelihood",
        ),
        ("votes", gm.fit_ising, "pseudo_log_likelihood"),
        (
            "votes",
            lambda *given, **options: gm.fit_ising(*given, method="exact", **options),
            "log_likelihood",
        ),
        (
            "wine",
            lambda *given, **options: gm.fit_crf(
                "class ~ scale(ash) + bs(hue, df=4)", *given, **options
            ),
            "log_likelihood",
        ),
        (
            "weather",
            lambda *given, **options: gm.fit_crf(
                "weather ~ lag(wind)", *given, sequence="month", **options
            ),
            "log_likelihood",
        ),
    ],
)
def test_cross_validation_equals_a_loop_by_hand(request, name, fit, score):
    data = request.getfixturevalue(name)
    units = pd.factorize(data["month"])[0] if name == "weather" else np.arange(len(data))
    folds = units % 3
    model = fit(data, LAMBDAS, tol=1e-9).select("cv", folds=folds)
    losses = [
        [-getattr(one, score)(data[folds == k]) for one in fit(data[folds != k], LAMBDAS, tol=1e-9)]
        for k in range(3)
    ]
    expected = np.sum(losses, axis=0) / (units.max() + 1)
    assert_allclose(model.selection.table["cv"], expected, rtol=1e-7)
    assert model.lambda_ == LAMBDAS[np.argmin(expected)]


@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic", "cv", "stars"])
@pytest.mark.parametrize("family", ["gaussian", "ising"])
def test_each_criterion_recovers_the_true_edges(family, criterion):
    if family == "gaussian":
        truth, fit = gm.simulate.gaussian("neighborhood", 30, seed=1), gm.fit_glasso
    else:
        couplings = 3 * gm.simulate.ising(20, 2, seed=1).couplings
        truth, fit = gm.IsingModel(couplings, -couplings.sum() / 2), gm.fit_ising
    path = fit(truth.sample(3000, seed=2), n_lambdas=25)
    found = gm.metrics.edge_roc(truth, path.select(criterion, seed=3)).iloc[0]
    assert found["true_positive_rate"] >= 0.95
    assert found["false_positive_rate"] < (0.6 if criterion in ("aic", "cv") else 0.15)


def test_gamma_and_the_one_standard_error_rule(measures):
    path = gm.fit_glasso(measures)
    assert path.select(gamma=0).lambda_ == path.select("bic").lambda_ < path.select(gamma=2).lambda_
    table = path.select("cv", seed=0).selection.table
    best = table.loc[table["cv"].idxmin()]
    expected = table.loc[table["cv"] <= best["cv"] + best["std_error"], "lambda"].max()
    assert path.select("cv", seed=0, one_se=True).lambda_ == expected > best["lambda"]


def test_stars_equals_its_definition_and_stops_at_its_answer(measures):
    path = gm.fit_glasso(measures, n_lambdas=30)
    model = path.select("stars", seed=4, n_subsamples=8)
    table = model.selection.table
    seeds = draws.seeds(np.random.default_rng(draws.seeds(np.random.default_rng(4), 1)[0]), 8)
    pieces = draws.Pieces.of(np.ones(178))
    drawn = [pieces.subsample(133, np.random.default_rng(seed)) for seed in seeds]
    subsamples = [measures[part.counts > 0] for part in drawn]
    paths = [gm.fit_glasso(rows, table["lambda"]) for rows in subsamples]
    q = np.mean([[fit.partial_correlation != 0 for fit in part] for part in paths], axis=0)
    expected = np.maximum.accumulate((2 * q * (1 - q)).sum(axis=(1, 2)) / (13 * 12))
    assert_allclose(table["instability"], expected)
    assert expected[-2] <= 0.05 < expected[-1] and len(table) < 30
    assert model.lambda_ == table["lambda"].iloc[-2]
    found = model.selection.edge_frequencies()
    ends = tuple(measures.columns.get_indexer(found[side]) for side in ["source", "target"])
    assert_allclose(found["frequency"], q[-2][ends])
    assert found["frequency"].sum() == pytest.approx(q[-2].sum() / 2)
    assert found["frequency"].is_monotonic_decreasing


@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
def test_taus_widen_the_search(measures, criterion):
    model = gm.fit_glasso(measures, n_lambdas=12).select(criterion, taus=[3, 0.02], seed=0)
    assert model.tau == 0.02 and set(model.selection.table["tau"]) == {0.02, 3}
    assert model.objective == pytest.approx(
        gm.fit_glasso(measures, model.lambda_, tau=0.02).objective
    )


def test_latents_widen_the_search_and_crfs_default_to_cross_validation():
    x = np.linspace(-3, 3, 90)
    path = gm.fit_crf("y ~ x", {"x": x, "y": np.abs(x) > 1.5}, [0.1, 0.01], seed=0, n_starts=2)
    model = path.select(latents=[1, 2], folds=3, seed=0)
    assert (model.latent, model.selection.criterion) == (2, "cv")


def test_a_single_sequence_is_cut_into_stretches_at_the_same_penalty(weather):
    path = gm.fit_crf("weather ~ temp_max", weather.assign(s=0), [1e5, 10], sequence="s")
    table = path.select(folds=4).selection.table
    in_sample = -path.path_table()["log_likelihood"] / 4
    assert table["cv"][1] < table["cv"][0] and (table["cv"] > in_sample).all()
    assert table["cv"][0] == pytest.approx(in_sample[0], rel=0.3)


def test_whole_units_stay_in_one_fold(trips):
    data = small_sequences(np.random.default_rng(0), 6)
    path = gm.fit_crf("y ~ x", data, LAMBDAS, sequence="s")
    drawn, by_unit = (path.select(folds=folds).selection.table for folds in [6, data["s"]])
    assert_allclose(drawn["cv"], by_unit["cv"])
    choices = gm.fit_crf("choice ~ cost", trips, LAMBDAS, choice_set="person").select(seed=0)
    assert_allclose(choices.selection.table["cv"], np.log(4), atol=0.02)  # cost alone tells little


def test_edge_frequencies_are_saved_and_need_stars(measures, tmp_path):
    path = gm.fit_glasso(measures, n_lambdas=20)
    model = path.select("stars", seed=1, n_subsamples=5)
    model.save(tmp_path / "model.gm")
    loaded = gm.load(tmp_path / "model.gm").selection
    pd.testing.assert_frame_equal(loaded.edge_frequencies(), model.selection.edge_frequencies())
    with pytest.raises(gm.InputError, match=r"'stars'.*bootstrap"):
        path.select().selection.edge_frequencies()


def test_a_coarse_grid_is_named_as_the_cause_of_an_empty_network():
    noise = np.random.default_rng(0).normal(size=(10, 50))
    with pytest.warns(gm.DataWarning, match=r"coarse.*no edge at lambda 0.99 to \d+ at 0.3"):
        model = gm.fit_glasso(noise, [0.99, 0.3, 0.1]).select("stars", seed=1)
    assert "first edges" not in str(model.summary())


def test_an_unconverged_model_is_never_chosen(votes):
    with pytest.warns(gm.ConvergenceWarning):
        path = gm.fit_ising(votes, [0.3, 0.01], max_iter=1)
        assert path.path_table()["ebic"].idxmin() == 1 and path.select().lambda_ == 0.3


def test_a_boundary_or_an_empty_network_is_flagged(measures):
    with pytest.warns(gm.DataWarning, match="smallest lambda.*lambda_min_ratio"):
        assert gm.fit_glasso(measures, lambda_min_ratio=0.5).select().selection.on_boundary
    with pytest.warns(gm.DataWarning, match="empty.*smaller gamma"):
        model = gm.fit_glasso(np.random.default_rng(0).normal(size=(50, 8))).select()
    assert "empty" in str(model.summary())
    assert not gm.fit_glasso(measures).select().selection.on_boundary


def test_a_column_constant_in_a_fold_is_named(votes):
    path = gm.fit_ising(votes.assign(rare=votes.index == 0), n_lambdas=5)
    with pytest.warns(gm.DataWarning, match="1 of 5 training folds.*'rare'"):
        assert np.isfinite(path.select("cv").selection.table["cv"]).all()


def test_what_a_criterion_lacks_is_said(measures, wine):
    from_matrix, ridge = gm.fit_glasso(cov=measures.corr()), gm.fit_crf("class ~ ash", wine, None)
    for call, message in [
        (from_matrix.select, "n="),
        (lambda: from_matrix.select("cv"), "only a matrix"),
        (lambda: from_matrix.select("stars"), "only a matrix"),
        (lambda: ridge.select("bic"), "ridge.*'cv'"),
        (lambda: ridge.select("stars"), "networks"),
        (lambda: ridge.select(taus=[1]), "Gaussian"),
        (lambda: ridge.select("ebci"), "Did you mean 'ebic'"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            call()
    with_n = gm.fit_glasso(cov=measures.corr(), n=178).select()
    assert with_n.lambda_ == pytest.approx(gm.fit_glasso(measures).select().lambda_)


@pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
def test_the_units_of_a_rare_column_leave_the_standard_error_alone(measures):
    first, second = (
        gm.fit_glasso(measures.assign(rare=[unit] + [0] * 177), [0.3, 0.1]).select("cv", seed=1)
        for unit in (1, 1000)
    )
    assert_allclose(first.selection.table["std_error"], second.selection.table["std_error"], 1e-5)


def test_a_label_that_a_fold_lacks_is_named_and_not_scored(wine):
    data, folds = wine.assign(y=["rare", *wine["class"].astype(str)[1:]]), np.arange(178) % 2
    with pytest.warns(gm.DataWarning, match="no row labelled 'rare'"):
        found = gm.fit_crf("y ~ hue", data, [0.1]).select("cv", folds=folds).selection.table["cv"]
    scores = [
        gm.fit_crf("y ~ hue", data[folds != k], 0.1).log_likelihood(data[1:][folds[1:] == k])
        for k in (0, 1)
    ]
    assert found[0] == pytest.approx(-sum(scores) / 178, rel=1e-4)


def test_an_empty_network_on_wide_data_names_the_routes_that_work():
    noise = np.random.default_rng(0).normal(size=(20, 40))
    with pytest.warns(gm.DataWarning, match=r"more variables than rows.*'stars'.*lambda_for"):
        gm.fit_glasso(noise, n_lambdas=10, lambda_min_ratio=0.6).select()
