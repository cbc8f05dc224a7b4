import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gmstats as gm


@pytest.fixture
def model(measures):
    return gm.fit_glasso(measures, 0.15)


def conditional(model, values):
    """The mean and covariance of the other variables."""
    mean, C = model.mean, model.covariance
    known, rest = list(values.index), mean.index.drop(values.index)
    slopes = np.linalg.solve(C.loc[known, known], C.loc[known, rest])
    shift = (values - mean[known]).to_numpy() @ slopes
    return mean[rest] + shift, C.loc[rest, rest] - C.loc[rest, known].to_numpy() @ slopes


def test_matrices_are_in_the_data_units(model, measures):
    assert_allclose(model.covariance.to_numpy() @ model.precision, np.eye(13), atol=1e-9)
    assert_allclose(np.diag(model.covariance), measures.var(ddof=0), rtol=1e-4)
    root = np.sqrt(np.diag(model.precision))
    expected = np.eye(13) - model.precision / np.outer(root, root)
    assert_allclose(model.partial_correlation, expected, atol=1e-12)
    assert model.edges()["weight"].abs().is_monotonic_decreasing


def test_log_likelihood_is_the_normal_density(measures):
    path = gm.fit_glasso(measures, n_lambdas=4, tau=0.1, penalize_diagonal=True)
    for model, listed in zip(path, path.path_table()["log_likelihood"]):
        expected = stats.multivariate_normal(model.mean, model.covariance).logpdf(measures).sum()
        assert (model.log_likelihood(measures), listed) == pytest.approx((expected, expected))


def test_after_a_pairwise_fit_observed_cells_count(measures):
    model = gm.fit_glasso(measures, 0.15, missing="pairwise")
    seen = measures.columns[3:]
    marginal = stats.multivariate_normal(model.mean[seen], model.covariance.loc[seen, seen])
    gappy = measures[seen].reindex(columns=measures.columns)
    assert model.log_likelihood(gappy) == pytest.approx(marginal.logpdf(measures[seen]).sum())


def test_predict_conditions_on_the_other_observed_cells(model, measures):
    rows = measures.iloc[:3].copy()
    rows.iloc[1, [0, 6]] = np.nan
    predicted = model.predict(rows.iloc[:, ::-1])
    for k, row in rows.iterrows():
        for name in rows:
            expected = conditional(model, row.drop(name).dropna())[0][name]
            assert predicted.loc[k, name] == pytest.approx(expected)


def test_samples_follow_the_conditional_distribution(model):
    given = {"alcohol": 14.5, "flavanoids": 0.5}
    draws = model.sample(40_000, given, seed=1)
    mean, covariance = conditional(model, pd.Series(given))
    spread = np.sqrt(np.diag(covariance))
    assert (draws["alcohol"] == 14.5).all()
    assert_allclose((draws[mean.index].mean() - mean) / spread, 0, atol=0.02)
    assert_allclose((draws[mean.index].cov() - covariance) / np.outer(spread, spread), 0, atol=0.03)
    assert draws.equals(model.sample(40_000, given, seed=1))


def test_a_latent_model_reads_and_writes_the_data_scale(measures):
    skewed = np.exp(stats.zscore(measures.to_numpy()))
    path = gm.fit_glasso(skewed, [0.1], correlation="nonparanormal")
    assert path[0].log_likelihood(skewed) == pytest.approx(path.path_table()["log_likelihood"][0])
    assert_allclose(path[0].sample(20_000, seed=0).median(), np.median(skewed, axis=0), rtol=0.1)
    assert (path[0].predict(skewed) > 0).all(axis=None)


@pytest.mark.parametrize("lambda_", [0.1, 0.55])
def test_centrality_matches_networkx(measures, lambda_):
    model = gm.fit_glasso(measures, lambda_)
    graph, table = model.to_networkx(), model.centrality()
    nx.set_edge_attributes(
        graph, {(a, b): 1 / abs(w) for a, b, w in graph.edges(data="weight")}, "d"
    )
    assert list(graph) == list(measures)
    assert_allclose(table["strength"], model.partial_correlation.abs().sum())
    assert_allclose(table["expected_influence"], model.partial_correlation.sum())
    assert table["closeness"].to_dict() == pytest.approx(
        nx.closeness_centrality(graph, distance="d")
    )
    between = nx.betweenness_centrality(graph, normalized=False, weight="d")
    assert table["betweenness"].to_dict() == pytest.approx(between)


def test_a_model_built_by_hand_behaves_like_a_fitted_one(model, measures):
    copy = gm.GaussianModel(model.precision, model.mean[::-1])
    assert copy.log_likelihood(measures) == pytest.approx(model.log_likelihood(measures))
    assert "Strongest edges" in str(copy.summary())
    with pytest.raises(gm.InputError, match="positive definite"):
        gm.GaussianModel([[1, 2], [2, 1]])
