"""Inputs whose correlations would mislead, and clean ones that must stay quiet."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return gm.fit_glasso(*arguments, **options)


def of_table(table):
    rows, columns = np.indices(np.shape(table))
    cells = {"a": rows.ravel(), "b": columns.ravel()}
    model = gm.fit_glasso(cells, 0.1, correlation="polychoric", weights=np.ravel(table))
    return model.correlation_input.iloc[0, 1]


@pytest.mark.parametrize("adjust", [None, "x"])
@pytest.mark.parametrize(("share", "n_levels"), [(0.05, 2), (0.02, 2), (0.05, 4)])
def test_rare_independent_items_that_never_meet_are_not_correlated(share, n_levels, adjust):
    random = np.random.default_rng(5)
    items = (random.random((300, 8)) < share) * random.integers(1, n_levels, (300, 8))
    frame = pd.DataFrame(items).assign(**{"x": random.normal(size=300)} if adjust else {})
    with pytest.warns(gm.DataWarning, match=r"pairs \(\d and \d; .*empty cells"):
        model = gm.fit_glasso(frame, 0.1, correlation="polychoric", adjust=adjust)
    never_meet = items.T @ items == 0
    assert never_meet.sum() >= 10
    assert np.abs(model.correlation_input.to_numpy()[never_meet]).max() < 0.3


@pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
def test_the_correction_is_continuous_and_keeps_its_symmetries():
    table = np.array([[250.0, 10, 5], [20, 0, 0], [5, 0, 0]])
    rho = of_table(table)
    assert -0.3 < rho < 0
    assert of_table(table + 1e-9) == pytest.approx(rho, abs=1e-6)
    assert of_table(table.T[::-1]) == pytest.approx(-rho)
    assert of_table([[294, 3], [3, 0]]) == pytest.approx(0, abs=1e-8)  # 0.03 are expected
    assert of_table([[200, 0], [0, 100]]) > 0.999
    clean = np.array([[50, 10], [10, 30]])
    assert of_table(clean / 100) == pytest.approx(of_table(clean))


def test_empty_cells_that_leave_the_estimate_finite_are_not_remarked(survey):
    items = survey[["self_placement", "party_id", "education"]]
    assert (pd.crosstab(items["self_placement"], items["education"]) == 0).any(axis=None)
    quietly(items, 0.1, correlation="polychoric")


def test_an_item_cut_from_a_measurement_is_named():
    x = np.random.default_rng(0).normal(size=200)
    with pytest.warns(gm.DataWarning, match=r"\('x' and 'cut'\), the likelihood is greatest"):
        gm.fit_glasso({"x": x, "cut": x > 0}, 0.1, correlation="polychoric")


@pytest.mark.parametrize("standardize", [True, False])
def test_a_negative_eigenvalue_is_reported_wherever_the_matrix_goes(standardize, tmp_path):
    R = np.full((20, 20), 0.5) + 0.5 * np.eye(20)
    R[0, 1] = R[1, 0] = -0.06
    S = R * np.outer(*[np.linspace(1, 1.5, 20)] * 2)
    message = rf"negative eigenvalue \({np.linalg.eigvalsh(R)[0]:.2g}.*cannot be trusted"
    with pytest.warns(gm.DataWarning, match=message):
        gm.fit_glasso(cov=S, lambdas=2.0, n=100, standardize=standardize).save(tmp_path / "m.gm")
    with pytest.warns(gm.DataWarning, match=message):
        gm.screen(cov=S, standardize=standardize)
    assert "negative eigenvalue" in " ".join(str(gm.load(tmp_path / "m.gm").summary()).split())


@pytest.mark.parametrize("solver", ["sparse", "bcd"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_large_matrix_is_checked_although_its_fit_begins_at_once(solver, n_jobs):
    R = np.eye(600) + 0.55 * (np.eye(600, k=1) + np.eye(600, k=-1))
    with pytest.warns(gm.DataWarning, match=r"negative eigenvalue \(-0.1,") as given:
        path = gm.fit_glasso(cov=R, lambdas=[0.6, 0.4], n=900, solver=solver, n_jobs=n_jobs)
    assert len(given) == 1
    for model in pickle.loads(pickle.dumps(path)):
        assert model.converged
        assert "negative eigenvalue" in " ".join(str(model.summary()).split())
    with pytest.warns(gm.DataWarning, match="negative eigenvalue"):
        gm.screen(cov=R, n_jobs=n_jobs)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_singular_matrix_is_not_called_indefinite(dtype):
    random = np.random.default_rng(0)
    X = random.normal(size=(10, 300)) + 3 * random.normal(size=(10, 1))
    quietly(cov=np.corrcoef(X.T).astype(dtype), lambdas=0.99)


def with_levels(levels):
    codes = np.arange(60) % len(levels)
    score = codes + np.random.default_rng(0).normal(size=60)
    return {"item": pd.Categorical.from_codes(codes, levels, ordered=True), "score": score}


@pytest.mark.parametrize(
    "levels",
    [["Always", "Never", "Often"], ["high", "Low", "medium"], ["0-4", "10-19", "5-9"]],
)
def test_levels_that_are_merely_sorted_are_named(levels):
    with pytest.warns(gm.DataWarning, match=f"'item' are in alphabetical order .{levels[0]} < "):
        gm.fit_glasso(with_levels(levels), 0.1, correlation="spearman")


@pytest.mark.parametrize(
    "levels",
    [["Never", "Often", "Always"], ["1 no", "2 some", "3 all"], ["stage I", "stage II"], [*"ABC"]],
)
def test_other_orders_are_shown_without_a_warning(levels):
    model = quietly(with_levels(levels), 0.1, correlation="spearman")
    assert f"{' < '.join(levels)} ('item')" in str(model.summary())


def test_codes_for_missing_cells_are_named_in_nodes_covariates_and_new_rows(measures):
    coded = measures.assign(ash=measures["ash"].mask(measures.index < 4, -99))
    model = quietly(measures, 0.1)
    for call in [
        lambda: gm.fit_glasso(coded, 0.1),
        lambda: gm.fit_glasso(coded, 0.1, adjust="ash"),
        lambda: gm.screen(coded),
        lambda: model.predict(coded),
        lambda: model.log_likelihood(coded),
    ]:
        with pytest.warns(gm.DataWarning, match="'ash' holds -99"):
            call()


def test_a_date_written_as_a_number_is_named(measures):
    days = pd.bdate_range("2020-01-01", periods=len(measures)).strftime("%Y%m%d").astype(int)
    with pytest.warns(gm.DataWarning, match="'day' looks like a date"):
        gm.fit_glasso(measures.assign(day=days), 0.1)


def test_a_rank_fit_is_on_the_standard_scale_and_rescales_as_its_help_says(measures):
    model = gm.fit_glasso(measures, 0, correlation="spearman")
    s = measures.std()
    assert_allclose(np.diag(model.covariance), 1)
    assert_allclose(np.diag(model.covariance * np.outer(s, s)), measures.var())
    assert "np.outer(s, s)" in gm.GaussianModel.covariance.__doc__


def test_rare_items_are_named_and_the_advised_routes_find_no_network():
    items = (np.random.default_rng(5).random((1500, 10)) < 0.05) * 1
    with pytest.warns(gm.DataWarning, match=r"45 pairs .* 2\d times the variance.*false edges"):
        path = gm.fit_glasso(items, correlation="polychoric", n_lambdas=15)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.DataWarning)
        assert len(path.select().edges()) > 30
        assert len(path.select("cv", one_se=True, seed=0).edges()) <= 1
        assert len(gm.fit_ising(items, n_lambdas=10).select().edges()) == 0


def test_cross_validation_of_binary_items_keeps_a_true_chain():
    truth = gm.GaussianModel(np.eye(8) - 0.4 * (np.eye(8, k=1) + np.eye(8, k=-1)))
    items = (truth.sample(1500, seed=0) > 0.8) * 1
    path = quietly(items, correlation="polychoric", n_lambdas=20)
    edges = path.select("cv", one_se=True, seed=0).edges()
    assert (edges["target"] - edges["source"] == 1).sum() == 7 and len(edges) < 20
