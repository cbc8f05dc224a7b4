import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gmstats as gm
from gmstats.gaussian.correlation.repair import nearest_correlation

from oracles import correlated, seeds

KINDS = ["pearson", "spearman", "rank", "kendall", "nonparanormal", "polychoric"]
pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


def fitted(data, correlation, **options):
    return gm.fit_glasso(data, 0.2, correlation=correlation, **options).correlation_input


@pytest.mark.parametrize("gaps", [0, 0.1])
@given(seeds)
def test_pearson_and_rank_correlations_match_pandas(gaps, seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(correlated(random, 300, 4, 1).round()).mask(random.random((300, 4)) < gaps)
    for kind, expected in [
        ("pearson", frame.corr()),
        ("spearman", 2 * np.sin(np.pi * frame.corr("spearman") / 6)),
        ("rank", frame.corr("spearman")),
        ("kendall", np.sin(np.pi * frame.corr("kendall") / 2)),
    ]:
        if np.linalg.eigvalsh(expected)[0] > 0:
            assert_allclose(fitted(frame, kind, missing="pairwise"), expected, atol=1e-12)


def test_nonparanormal_is_the_correlation_of_normal_scores(measures):
    scores = stats.norm.ppf(measures.rank() / 179)
    assert_allclose(fitted(np.exp(measures / 100), "nonparanormal"), np.corrcoef(scores.T))


def most_likely(log_likelihood):
    return optimize.minimize_scalar(lambda rho: -log_likelihood(rho), bounds=(-0.99, 0.99)).x


def cuts_of(codes):
    return np.r_[-9, stats.norm.ppf(np.cumsum(np.bincount(codes))[:-1] / len(codes)), 9]


@pytest.mark.parametrize("rho", [-0.85, 0.0, 0.5])
def test_polychoric_and_polyserial_maximise_their_likelihoods(rho):
    latent = np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 400)
    a = np.digitize(latent[:, 0], [np.median(latent[:, 0])])
    b = np.digitize(latent[:, 1], [-1, 0.2, 1.5])
    table, h, k = pd.crosstab(a, b).to_numpy(), cuts_of(a), cuts_of(b)
    z = stats.zscore(latent[:, 0])

    def of_table(r):
        corners = np.stack(np.meshgrid(h, k, indexing="ij"), axis=2)
        below = stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).cdf(corners)
        return (table * np.log(np.diff(np.diff(below, axis=0), axis=1).clip(1e-300))).sum()

    def of_series(r):
        low, high = (stats.norm.cdf((k[b + up] - r * z) / np.sqrt(1 - r * r)) for up in (0, 1))
        return np.log((high - low).clip(1e-300)).sum()

    both = fitted({"a": a, "b": b}, "polychoric").iloc[0, 1]
    mixed = fitted({"x": latent[:, 0], "b": b}, "polychoric").iloc[0, 1]
    assert (both, mixed) == pytest.approx((most_likely(of_table), most_likely(of_series)), abs=1e-4)


def test_ordered_categoricals_are_ordinal(survey):
    items = survey[["self_placement", "party_id", "education"]]
    words = pd.Categorical.from_codes(items["education"] - 1, list("gfedcba"), ordered=True)
    model = gm.fit_glasso(items.assign(education=words), 0.05, correlation="polychoric")
    assert_allclose(model.correlation_input, fitted(items, "polychoric"))
    assert set(model.sample(200, seed=0)["education"]) <= set("abcdefg")
    assert "latent" in str(model.summary())
    assert_allclose(fitted(items, "polychoric", ordinal=[]), items.corr())


def test_the_nearest_correlation_matrix_of_highams_example():
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=1e-4)


def test_an_indefinite_pairwise_matrix_is_repaired_with_a_warning():
    x, gap = np.arange(6.0), np.full(6, np.nan)
    frame = {"a": np.r_[x, x, gap], "b": np.r_[x, gap, x], "c": np.r_[gap, -x, x]}
    with pytest.warns(gm.DataWarning) as caught:
        model = gm.fit_glasso(frame, 0.1, missing="pairwise")
    assert "nearest" in str(caught[-1].message) and "n = 6.0" in str(model.summary())
    assert_allclose(np.abs(model.correlation_input.iloc[0, 1:]), 0.5, atol=1e-6)


@pytest.mark.parametrize("missing", ["drop", "pairwise"])
@pytest.mark.parametrize("kind", KINDS)
def test_weights_are_repeated_rows(survey, kind, missing):
    random = np.random.default_rng(0)
    frame = survey.iloc[:150, :8].mask(random.random((150, 8)) < 0.02)
    counts = random.integers(0, 4, 150)
    options = {"correlation": kind, "missing": missing, "adjust": "age"}
    weighted = gm.fit_glasso(frame, 0.1, weights=counts, **options)
    repeated = gm.fit_glasso(frame.loc[frame.index.repeat(counts)], 0.1, **options)
    assert weighted.n_obs == pytest.approx(repeated.n_obs)
    assert_allclose(weighted.correlation_input, repeated.correlation_input, atol=1e-7)


def test_adjust_fits_the_residuals(wine):
    model = gm.fit_glasso(wine, 0.1, adjust="C(`class`) + alcohol", tol=1e-10)
    covariates = np.column_stack([pd.get_dummies(wine["class"]), wine["alcohol"]]).astype(float)
    nodes = wine.drop(columns=["class", "alcohol"])
    explained = covariates @ np.linalg.lstsq(covariates, nodes, rcond=None)[0]
    plain = gm.fit_glasso(nodes - explained, 0.1, tol=1e-10)
    assert_allclose(model.precision, plain.precision, rtol=1e-5)
    assert model.log_likelihood(wine) == pytest.approx(plain.log_likelihood(nodes - explained))
    assert_allclose(model.predict(wine), plain.predict(nodes - explained) + explained, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_adjust_removes_a_latent_confounder(kind):
    random = np.random.default_rng(0)
    age = random.normal(size=20_000)
    latent = age[:, None] + random.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], len(age))
    items = np.digitize(latent, [-1, 0.5]) if kind == "polychoric" else np.exp(latent)
    frame = pd.DataFrame(items).assign(age=age)
    assert fitted(frame, kind, adjust="age").iloc[0, 1] == pytest.approx(0.3, abs=0.03)
