import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from statsmodels.stats.multitest import multipletests

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


def by_pair(table):
    """Index a table by its pairs, whichever end comes first."""
    pairs = [str(sorted(map(str, pair))) for pair in zip(table["source"], table["target"])]
    return table.drop(columns=["source", "target"]).set_axis(pairs).sort_index()


def is_edge(truth, table):
    return truth.partial_correlation.to_numpy()[table["source"], table["target"]] != 0


@pytest.mark.parametrize("adjust", [None, "C(kind) + age + I(2 * age)"])
def test_the_exact_test_is_that_of_a_regression_coefficient(wine, measures, adjust):
    nodes = measures.iloc[:, :6]
    covariates = pd.DataFrame({"kind": wine["class"], "age": measures["hue"]})
    design = pd.get_dummies(covariates, columns=["kind"], drop_first=True, dtype=float)
    table = gm.edge_tests(nodes.join(covariates) if adjust else nodes, adjust=adjust)
    assert len(table) == 15 and table["p_value"].is_monotonic_increasing
    for row in table.itertuples():
        others = (nodes.join(design) if adjust else nodes).drop(columns=row.source)
        fit = sm.OLS(nodes[row.source], sm.add_constant(others)).fit()
        assert row.statistic == pytest.approx(fit.tvalues[row.target])
        assert row.p_value == pytest.approx(fit.pvalues[row.target], rel=1e-6, abs=0)
        expected = row.statistic / np.sqrt(row.statistic**2 + fit.df_resid)
        assert row.partial_correlation == pytest.approx(expected)


def test_the_wide_test_is_lius_statistic_from_scikit_learns_lasso():
    n, p = 20, 24
    data = gm.simulate.gaussian("toeplitz", p, seed=0).sample(n, seed=0).to_numpy()
    x = (data - data.mean(axis=0)) / data.std(axis=0)
    slopes = np.zeros((p, p))
    for node in range(p):
        others = np.arange(p) != node
        lasso = Lasso(tol=1e-12, warm_start=True, max_iter=10_000)
        spread = 1.0
        previous = 2.0
        while previous - spread > 1e-7:
            lasso.set_params(alpha=spread * np.sqrt(np.log(p) / n)).fit(x[:, others], x[:, node])
            previous = spread
            spread = np.std(x[:, node] - lasso.predict(x[:, others]))
        slopes[node, others] = lasso.coef_
    r = np.cov(x - x @ slopes.T, rowvar=False, bias=True)
    table = gm.edge_tests(data)
    i, j = table["source"], table["target"]
    corrected = r[i, j] + r[i, i] * slopes[j, i] + r[j, j] * slopes[i, j]
    assert_allclose(table["statistic"], np.sqrt(n / r[i, i] / r[j, j]) * corrected, atol=1e-4)


def test_with_more_variables_than_rows_the_size_holds_and_most_edges_are_found():
    truth = gm.simulate.gaussian("neighborhood", 300, seed=1)
    table = gm.edge_tests(truth.sample(200, seed=2))
    is_true = is_edge(truth, table)
    assert 0.045 < (table["p_value"][~is_true] < 0.05).mean() < 0.055
    assert (table["p_value"][is_true] < 0.05).mean() > 0.75
    assert (table["partial_correlation"][is_true] < 0).mean() > 0.98


@pytest.mark.parametrize("trouble", ["gaps", "survey weights"])
def test_the_size_holds_with_less_information_than_rows(trouble):
    random = np.random.default_rng(0)
    p = 20
    truth = gm.GaussianModel(np.eye(p) - 0.48 * (np.eye(p, k=1) + np.eye(p, k=-1)))
    p_values = []
    for _ in range(12):
        data = truth.sample(400, seed=random)
        if trouble == "gaps":
            table = gm.edge_tests(data.mask(random.random(data.shape) < 0.1), missing="pairwise")
        else:
            table = gm.edge_tests(data, weights=random.lognormal(0, 0.6, 400))
        p_values.extend(table["p_value"][~is_edge(truth, table)])
    assert 0.025 < np.mean(np.array(p_values) < 0.05) < 0.07


@pytest.mark.parametrize(("correction", "method"), [("holm", "holm"), ("fdr", "fdr_bh")])
def test_corrections_agree_with_statsmodels_and_alpha_filters(measures, correction, method):
    table = gm.edge_tests(measures, correction)
    passes, adjusted, _, _ = multipletests(table["p_value"], 0.01, method)
    assert_allclose(table["p_adjusted"], adjusted)
    pd.testing.assert_frame_equal(gm.edge_tests(measures, correction, 0.01), table[passes])
    assert gm.edge_tests(measures, "none")["p_adjusted"].equals(table["p_value"])


@pytest.mark.parametrize("n_rows", [12, 178])
@pytest.mark.parametrize("missing", ["drop", "pairwise"])
def test_weights_order_scales_and_constants_do_not_matter(measures, n_rows, missing):
    data = measures[:: 178 // n_rows][:n_rows].reset_index(drop=True)
    data.iloc[2, 3] = np.nan
    counts = np.arange(n_rows) % 2 + 1
    expected = gm.edge_tests(data.loc[data.index.repeat(counts)], missing=missing)
    changed = (data * np.geomspace(1e-3, 1e3, 13) + 5).assign(constant=1).iloc[:, ::-1]
    found = gm.edge_tests(changed, weights=counts + 1e-9, missing=missing, n_jobs=1)
    pd.testing.assert_frame_equal(by_pair(found), by_pair(expected), atol=1e-4)


def test_very_few_rows_are_tested_with_a_warning():
    noise = np.random.default_rng(0).normal(size=(8, 100))
    with pytest.warns(gm.DataWarning, match="8 observations of 100 variables.*at most 5"):
        assert gm.edge_tests(noise)["p_value"].between(0, 1).all()


def test_what_cannot_be_tested_is_refused(measures):
    total = measures.assign(total=measures["ash"] + measures["hue"])
    for data, options, message in [
        (total, {}, "determine 'ash', 'hue', 'total' exactly"),
        (measures[:15].assign(twin=measures["ash"]), {}, "determine 'ash', 'twin' exactly"),
        (measures[:3], {}, "at least 4 observations"),
        (measures[["ash"]].assign(constant=1), {}, "two columns that vary"),
        (measures, {"correction": "bh"}, "Unknown correction"),
        (measures, {"alpha": 5}, "between 0 and 1"),
        (measures, {"missing": "impute"}, "'pairwise'"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            gm.edge_tests(data, **options)
