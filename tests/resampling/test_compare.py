import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import gmstats as gm
from gmstats.inputs.rows import Rows
from gmstats.resampling import draws
from gmstats.resampling.comparison.permutations import Permuter

import shared_data

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


@pytest.fixture
def halves(measures):
    return [measures.iloc[first::2, :6].reset_index(drop=True) for first in (0, 1)]


def rows_of(counts):
    return Rows(np.arange(len(counts)), np.asarray(counts, float), len(counts))


def permuted_tables(a, b, n_permutations, paired):
    """Yield the two tables of each permutation of `compare(..., seed=1)`."""
    pooled = pd.concat([a, b], ignore_index=True)
    permuter = Permuter.of(rows_of(np.ones(len(a))), rows_of(np.ones(len(b))), paired=paired)
    for seed in draws.seeds(np.random.default_rng(1), n_permutations):
        first, second = permuter.permute(np.random.default_rng(seed))
        assert (first.total, second.total) == (len(a), len(b))
        yield pooled[first.number > 0], pooled[second.number > 0]


def differences(first, second):
    """Return every statistic that `compare` tests, from two models' public tables."""
    weights = [model.edges().set_index(["source", "target"])["weight"] for model in (first, second)]
    edges = weights[0].sub(weights[1], fill_value=0)
    overall = [edges.abs().max(), abs(weights[0].abs().sum() - weights[1].abs().sum())]
    return np.array(overall), edges, (first.centrality() - second.centrality()).unstack()


@pytest.mark.parametrize(
    ("name", "fit", "paired"),
    [
        ("measures", lambda data: gm.fit_glasso(data, n_lambdas=10).select(gamma=0.1), False),
        ("measures", lambda data: gm.fit_glasso(data, 0.1, tau=0.1), True),
        ("measures", lambda data: gm.fit_glasso(data, [0.2]).select(stepwise=True), False),
        ("measures", lambda data: gm.fit_glasso(data, 0.2).refit(), True),
        ("votes", lambda data: gm.fit_ising(data, n_lambdas=4).select("aic"), False),
        ("votes", lambda data: gm.fit_ising(data, 0.03, method="nodewise"), True),
    ],
)
def test_a_comparison_equals_a_loop_by_hand(request, name, fit, paired):
    data = request.getfixturevalue(name).iloc[:, :5]
    groups = [data[first::2].reset_index(drop=True) for first in (0, 1)]
    if name == "measures":  # Pearson's groups are standardised before they are pooled.
        groups = [(rows - rows.mean()) / rows.std(ddof=0) for rows in groups]
    a, b = map(fit, groups)
    result = gm.compare(a, b, 9, paired=paired, seed=1)
    observed = differences(a, b)
    permuted = [differences(*map(fit, tables)) for tables in permuted_tables(*groups, 9, paired)]

    def p_values(kind, index=None):
        def size(found):
            return np.abs(found[kind] if index is None else found[kind].reindex(index).fillna(0))

        return (1 + sum(size(found) >= size(observed) - 1e-9 for found in permuted)) / 10

    assert_allclose(result.tests["statistic"], observed[0])
    assert_allclose(result.tests["p_value"], p_values(0))
    edges = result.edges().set_index(["source", "target"])
    assert len(edges) == 10 and edges["p_value"].is_monotonic_increasing
    assert_allclose(edges["difference"], observed[1].reindex(edges.index).fillna(0))
    assert_allclose(edges["p_value"], p_values(1, edges.index))
    nodes = result.centrality().set_index(["measure", "variable"])
    assert_allclose(nodes["a"] - nodes["b"], observed[2][nodes.index], atol=1e-12)
    assert_allclose(nodes["p_value"], p_values(2, nodes.index))


@pytest.mark.parametrize(("correction", "method"), [("holm", "holm"), ("fdr", "fdr_bh")])
def test_corrections_agree_with_statsmodels(wine, correction, method):
    a, b = (gm.fit_glasso(rows.iloc[:, 1:6], 0.1) for _, rows in wine.groupby(wine.index < 59))
    result = gm.compare(a, b, 49, correction=correction, seed=1)
    for table in [result.edges(), result.centrality("strength")]:
        assert_allclose(table["p_adjusted"], multipletests(table["p_value"], method=method)[1])
    assert "use 200 permutations" in " ".join(str(result.summary()).split())


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.tests, expected.tests, atol=1e-5)
    pd.testing.assert_frame_equal(found.edges(), expected.edges(), atol=1e-5)


@pytest.mark.parametrize("adjust", [None, "ash"])
def test_means_scales_and_the_order_of_columns_do_not_matter(halves, adjust):
    def fit(data):
        return gm.fit_glasso(data, 0.1, adjust=adjust, forbid=[("alcohol", "magnesium")], tol=1e-10)

    a, b = halves
    changed = (b * [1, 10, 3, 0.1, 5, 2] + 100).iloc[:, [2, 0, 1, 5, 3, 4]]
    if adjust:
        changed["ash"] = b["ash"]
        changed["alcohol"] += 3 * b["ash"]
    expected = gm.compare(fit(a), fit(b), 19, seed=1)
    assert_same(gm.compare(fit(a), fit(changed), 19, seed=1), expected)
    assert_same(pickle.loads(pickle.dumps(expected)), expected)


def test_a_nudge_of_the_weights_and_the_scale_of_survey_weights_do_not_matter(halves):
    def compare(a_weights, b_weights):
        a = gm.fit_glasso(halves[0], 0.1, weights=a_weights)
        return gm.compare(a, gm.fit_glasso(halves[1], 0.1, weights=b_weights), 19, seed=1)

    counts = np.arange(89) % 3 + 1.0
    assert_same(compare(counts + 1e-7, counts - 1e-7), compare(counts, counts))
    survey = counts / 1.7
    assert_same(compare(survey, 1000 * survey), compare(survey, survey))


def test_counts_are_permuted_as_repeated_rows():
    cells = {"x": [0, 0, 1, 1], "y": [0, 1, 0, 1]}
    a = gm.fit_glasso(cells, 0.01, weights=[80, 50, 50, 80])
    b = gm.fit_glasso(cells, 0.01, weights=[70, 60, 60, 70])
    variance = 2 / 80 + 2 / 50 + 2 / 70 + 2 / 60
    wald = 2 * stats.norm.sf(2 * np.log(80 / 50 * 60 / 70) / np.sqrt(variance))
    assert gm.compare(a, b, 200, seed=1).tests["p_value"].iloc[0] == pytest.approx(wald, abs=0.05)


def test_pairs_are_swapped_and_rows_without_a_partner_are_dealt_apart():
    a = Rows(np.array([0, 1, 2, 4]), np.ones(4), n_given=5)
    b = Rows(np.array([0, 2, 3, 4]), np.ones(4), n_given=5)
    permuter = Permuter.of(a, b, paired=True)
    in_a = np.array([permuter.permute(np.random.default_rng(s))[0].number for s in range(200)])
    assert (in_a[:, [0, 2, 3, 1]] + in_a[:, [4, 5, 7, 6]] == 1).all()
    assert_allclose(in_a.mean(axis=0), 0.5, atol=0.12)


def test_doubtful_pairs_are_refused_or_named(halves):
    a, b = halves

    def compare(second, **options):
        return gm.compare(gm.fit_glasso(a, 0.1), gm.fit_glasso(second, 0.1, **options), 2, True)

    for second, options, message in [
        (b[1:], {}, "89 rows and b to one of 88"),
        (b[::-1], {}, "different orders"),
        (b, {"weights": np.full(89, 2)}, "same weight"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            compare(second, **options)
    with pytest.warns(gm.DataWarning, match="overlap"):
        compare(b.set_axis(b.index + 1))
    with pytest.warns(gm.DataWarning, match="1 of the rows have a partner"):
        compare(b.assign(ash=b["ash"].mask(b.index == 4)))


@pytest.mark.parametrize("folds", [3, np.arange(89) % 3])
def test_the_seed_alone_fixes_the_result(halves, folds):
    a, b = (gm.fit_glasso(rows, n_lambdas=4).select("cv", folds=folds, seed=0) for rows in halves)
    serial, threads, other = (
        gm.compare(a, b, 8, seed=seed, n_jobs=n_jobs).centrality()
        for seed, n_jobs in [(1, 1), (1, 2), (2, 1)]
    )
    assert serial.equals(threads) and not serial.equals(other)


def test_dask_gives_the_result_of_threads(halves):
    distributed = pytest.importorskip("distributed")
    a, b = (gm.fit_glasso(rows, n_lambdas=6).select() for rows in halves)
    expected = gm.compare(a, b, 12, seed=1)
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1,
            processes=False,
            protocol="tcp://",  # Tasks and results are then pickled, as between machines.
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=scheduler,
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        found = gm.compare(a, b, 12, seed=1)
    assert found.edges().equals(expected.edges()) and found.tests.equals(expected.tests)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda b: gm.fit_glasso(b).select(gamma=0.25), "gamma is 0.5 in a and 0.25 in b"),
        (lambda b: gm.fit_glasso(b).select("bic"), "selection is 'ebic' in a and 'bic' in b"),
        (lambda b: gm.fit_glasso(b, 0.1), "selection is 'ebic' in a and None in b"),
        (lambda b: gm.fit_glasso(b).select(refit=True), "refit is False in a and True in b"),
        (lambda b: gm.fit_glasso(b).select().refit(), r"refit\(\) afterwards"),
        (lambda b: gm.fit_glasso(b, n_lambdas=9).select(), "n_lambdas is 100 in a and 9 in b"),
        (lambda b: gm.fit_glasso(b, correlation="spearman").select(), "'pearson' in a and 'spear"),
        (lambda b: gm.fit_glasso(b, tau=0.1).select(), "tau is 0.0 in a and 0.1 in b"),
        (lambda b: gm.fit_glasso(b, forbid=[("ash", "alcohol")]).select(), "forbid is not the"),
        (lambda b: gm.fit_glasso(b.rename(columns={"ash": "x"})).select(), "a has 'ash'.*b has 'x"),
        (lambda b: gm.fit_ising(b > b.median()).select(), "GaussianModel.*IsingModel"),
        (lambda b: gm.fit_glasso(b), r"b is a Path.*select\(\)"),
        (lambda b: gm.fit_glasso(cov=b.corr(), n=89).select(), "only a matrix"),
    ],
)
def test_another_recipe_is_refused_with_the_difference_named(halves, fit, message):
    a, b = halves
    with pytest.raises(gm.InputError, match=message):
        gm.compare(gm.fit_glasso(a).select(), fit(b))


def test_the_route_to_the_optimum_is_no_part_of_a_recipe(halves):
    a = gm.fit_glasso(halves[0], 0.1, solver="sice", tol=1e-8, n_jobs=1)
    assert gm.compare(a, gm.fit_glasso(halves[1], [0.2, 0.1])[1], 2).n_permutations == 2
    with pytest.raises(gm.InputError, match=r"lambda is 0.1 in a and 0.2 in b"):
        gm.compare(a, gm.fit_glasso(halves[1], 0.2))


@pytest.mark.parametrize("lambda_", [0.1, 2.0])
def test_a_network_does_not_differ_from_itself(halves, lambda_):
    model = gm.fit_glasso(halves[0], lambda_)
    result = gm.compare(model, model, 5, seed=1)
    for table in [result.tests, result.edges(), result.centrality()]:
        assert (table["p_value"] == 1).all()
    for kind in ["structure", "global_strength", "edges"]:
        assert result.plot(kind).has_data()


def test_the_statistics_of_bfi_by_gender():
    people = shared_data.read("bfi").dropna()
    a, b = (gm.fit_glasso(rows.iloc[:, :25]).select() for _, rows in people.groupby("gender"))
    assert_allclose(gm.compare(a, b, 1).tests["statistic"], [0.111783, 0.720143], atol=2e-4)


def test_the_tests_are_those_of_networkcomparisontest(survey):
    # These are from NetworkComparisonTest 2.2.3, with 300 permutations of the standardised groups.
    a, b = (gm.fit_glasso(rows.iloc[:, :8]).select() for _, rows in survey.groupby("vote"))
    result = gm.compare(a, b, 100, seed=1)
    assert_allclose(result.tests["statistic"], [0.434313, 0.621610], atol=1e-4)
    assert_allclose(result.tests["p_value"], [0.003, 0.199], atol=0.09)
    strengths = [0.035636, 0.104125, 0.192291, 0.089978, 0.035222, 0.527961, 0.109950, 0.148058]
    assert_allclose(result.centrality("strength")["difference"], strengths, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"missing": "impute", "n_imputations": 2, "seed": 1}])
def test_mixed_groups_are_matched_by_the_names_of_columns_and_levels(survey, options):
    data = survey[["self_placement", "age", "vote"]][:120].copy()
    data.iloc[[4, 7], 1] = np.nan
    a = gm.fit_mixed(data[::2], 0.05, **options)
    b = gm.fit_mixed(data[1::2], 0.05, **options)
    changed = data[1::2].assign(age=12 * data["age"] + 5).iloc[:, ::-1]
    found = gm.compare(a, gm.fit_mixed(changed, 0.05, **options), 3, seed=1)
    expected = gm.compare(a, b, 3, seed=1)
    if options:  # The draws for b's own missing cells follow the order of its columns.
        assert_allclose(found.tests["statistic"], expected.tests["statistic"], atol=0.05)
        with pytest.raises(gm.InputError, match="missing='impute' is 2 in a"):
            gm.compare(a, gm.fit_mixed(data[1::2], 0.05))
    else:
        assert_same(found, expected)


@pytest.mark.parametrize("correlation", ["spearman", "kendall", "nonparanormal"])
@pytest.mark.parametrize("adjust", [None, "ash"])
def test_the_margins_of_a_group_do_not_matter_to_ranks(halves, correlation, adjust):
    def fit(data):
        return gm.fit_glasso(data, 0.1, correlation=correlation, adjust=adjust)

    a, b = halves
    changed = (b**3 + 100).assign(ash=b["ash"])
    expected = gm.compare(fit(a), fit(b), 5, seed=1)
    assert_same(gm.compare(fit(a), fit(changed), 5, seed=1), expected)
