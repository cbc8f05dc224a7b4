"""Ordinary variations of a frame give the result of the clean one."""

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("error::gmstats.DataWarning")


def words(zero, one):
    return lambda X: pd.DataFrame(np.where(X, one, zero))


def untidy_words(X):
    spellings = np.array([["n", " N", "no ", "No"], ["y", "Y ", " yes", "YES"]])
    return pd.DataFrame(spellings[X, np.random.default_rng(0).integers(0, 4, X.shape)])


def with_empty_rows(frame):
    return frame.reindex(np.r_[-1, np.arange(len(frame)), -2, -3])


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


CONTAINERS = {
    "float32": lambda X: X.astype(np.float32),
    "int16": lambda X: X.astype(np.int16),
    "uint64": lambda X: X.astype(np.uint64),
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "lists": lambda X: X.tolist(),
    "csr": sparse.csr_matrix,
    "coo": sparse.coo_array,
    "polars": lambda X: polars.DataFrame(X),
    "objects": lambda X: X.astype(object),
    "text": lambda X: " " + pd.DataFrame(X).astype(str),
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "categorical": lambda X: pd.DataFrame(X).astype("category"),
    "empty rows": lambda X: with_empty_rows(pd.DataFrame(X)),
    "repeated index": lambda X: pd.DataFrame(X, np.arange(len(X))[::-1] % 3),
    "multi-level index": lambda X: pd.DataFrame(X, [np.arange(len(X)) % 3, np.arange(len(X)) % 2]),
    "trailing separator": lambda X: pd.DataFrame(X).assign(**{"Unnamed: 9": np.nan}),
}
CODINGS = {
    "-1/1": lambda X: 2 * X - 1,
    "1/2": lambda X: X + 1,
    "sparse 1/2": lambda X: sparse.csr_array(X + 1),
    "booleans": lambda X: X.astype(bool),
    "nullable booleans": lambda X: with_empty_rows(pd.DataFrame(X).astype("boolean")),
    "y/n": words("n", "y"),
    "true/false": words("FALSE", "True"),
    "yea/nay": words("Nay", "yea"),
    "later in the alphabet": words("female", "male"),
    "untidy": untidy_words,
    "later category": lambda X: words("low", "high")(X).astype(
        pd.CategoricalDtype(["low", "high"])
    ),
    "affirmative first": lambda X: words("no", "yes")(X).astype(pd.CategoricalDtype(["yes", "no"])),
}


@pytest.fixture
def counts(survey):
    return survey.iloc[:200, :5].to_numpy()


@pytest.mark.parametrize("name", [*CONTAINERS, *CODINGS])
def test_ising(votes, name):
    X = (votes.iloc[:, :6] == "y").to_numpy(int)
    data, clean = (CONTAINERS | CODINGS)[name](X), gm.fit_ising(X, 0.02)
    model = gm.fit_ising(data, 0.02, missing="raise")
    assert_allclose(model.couplings, clean.couplings, atol=1e-12)
    assert_allclose(model.thresholds, clean.thresholds, atol=1e-12)
    assert_allclose(model.predict_proba(data).dropna(), clean.predict_proba(X), atol=1e-12)
    assert model.log_likelihood(data) == pytest.approx(clean.log_likelihood(X))
    assert f"{model.coding.iloc[0]!r} as 1" in str(model.summary())


@pytest.mark.parametrize("name", CONTAINERS)
def test_glasso(counts, name):
    data, clean = CONTAINERS[name](counts), gm.fit_glasso(counts, 0.05)
    model = gm.fit_glasso(data, 0.05, missing="raise")
    assert_allclose(model.precision, clean.precision, atol=1e-9)
    assert model.log_likelihood(data) == pytest.approx(clean.log_likelihood(counts))
    if name != "empty rows":
        assert_allclose(model.predict(data), clean.predict(counts))


@pytest.mark.parametrize("name", sorted(CONTAINERS.keys() - {"text", "categorical"}))
def test_crf(counts, name):
    data, clean = CONTAINERS[name](counts), gm.fit_crf("`4` ~ .", counts, 0.05)
    model = gm.fit_crf(
        "column_4 ~ ." if name == "polars" else "`4` ~ .", data, 0.05, missing="raise"
    )
    assert_allclose(model.coef, clean.coef, atol=1e-6)
    assert_allclose(model.predict_proba(data).dropna(), clean.predict_proba(counts), atol=1e-6)


def test_polars_text_and_nulls():
    votes = gm.datasets.load("house_votes").iloc[:, :5]
    frame = polars.DataFrame(
        {name: [v if v == v else None for v in own] for name, own in votes.items()}
    )
    with pytest.warns(gm.DataWarning):
        assert gm.fit_ising(frame, 0.02).couplings.equals(gm.fit_ising(votes, 0.02).couplings)


def test_prediction_keeps_the_index_and_takes_columns_in_any_order(wine, votes):
    for fit, data in [
        (lambda own: gm.fit_glasso(own, 0.1), wine),
        (lambda own: gm.fit_ising(own, 0.1), votes),
        (lambda own: gm.fit_crf("class ~ .", own, 0.1), wine),
    ]:
        data = data.set_axis(pd.MultiIndex.from_arrays([data.index % 3, data.index % 2]))
        before, model = data.copy(), fit(data)
        predicted = model.predict(data.iloc[:, ::-1].assign(extra="text"))
        assert predicted.equals(model.predict(data)) and predicted.index.equals(data.index)
        assert len(model.predict(data.iloc[:0])) == 0
        assert data.equals(before)


def test_changing_the_frame_later_changes_no_result(wine):
    network, regression = gm.fit_glasso(wine, [0.3, 0.1]), gm.fit_crf("class ~ .", wine, [1, 0.1])
    expected = network.at(0.2).objective, regression.at(0.2).objective
    wine.iloc[:, 1:] = 0
    assert (network.at(0.2).objective, regression.at(0.2).objective) == expected


@pytest.mark.parametrize("correlation", ["pearson", "spearman", "polychoric"])
def test_units_and_a_huge_mean(measures, correlation):
    standard = (measures - measures.mean()) / measures.std()
    clean = gm.fit_glasso(standard, 0.1, correlation=correlation).partial_correlation
    for data in [standard * np.geomspace(1e-8, 1e8, 13), standard + 1e9]:
        found = gm.fit_glasso(data, 0.1, correlation=correlation)
        assert_allclose(found.partial_correlation, clean, atol=1e-4)
