"""`missing="impute"` in every network family."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gmstats as gm
from gmstats.resampling import imputation

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(Dropped|is empty|of the grid|No lambda met):gmstats.DataWarning"
)
FITS = {"gaussian": gm.fit_glasso, "ising": gm.fit_ising, "mixed": gm.fit_mixed}
every_family = pytest.mark.parametrize("family", FITS)
every_fit = pytest.mark.parametrize("family", [*FITS, "elasso"])


def rows(family, n, degree=2):
    if family == "gaussian":
        truth = gm.simulate.gaussian("random", 8, 1) if degree else gm.GaussianModel(np.eye(8))
    else:
        truth = (gm.simulate.mixed if family == "mixed" else gm.simulate.ising)(8, degree, 1)
    return truth.sample(n, seed=1)


def with_gaps(frame, share):
    """Cells are missing at random: more often where the first column, which is whole, is high."""
    first = frame.iloc[:, :1].to_numpy(float)
    chances = share * np.where(first > first.mean(), 1.5, 0.5)
    is_missing = np.random.default_rng(2).random(frame.shape) < chances
    is_missing[:, 0] = False
    return frame.mask(is_missing)


def fit(family, data, **options):
    if family == "elasso":
        return gm.fit_elasso(data, **options)
    return FITS[family](data, 0.01, **options)


def distance(first, second):
    return np.linalg.norm(first._weight_matrix() - second._weight_matrix())


@every_fit
@pytest.mark.parametrize("share", [0.05, 0.3])
def test_imputing_is_closer_to_the_complete_fit_than_dropping(family, share):
    whole = rows(family, 1500)
    gappy = with_gaps(whole, share)
    expected = fit(family, whole)
    imputed = fit(family, gappy, missing="impute", seed=1)
    assert distance(imputed, expected) < distance(fit(family, gappy), expected)


@every_family
@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
def test_noise_gets_no_edges_of_note(family, criterion):
    noise = with_gaps(rows(family, 400, degree=0), 0.3)
    path = FITS[family](noise, n_lambdas=8, missing="impute", n_imputations=4, seed=1)
    model = path.select(criterion, folds=3, n_subsamples=4, seed=1)
    assert len(model.edges()) <= (0 if criterion == "ebic" else 1)


@every_family
@pytest.mark.parametrize("criterion", ["cv", "stars"])
def test_parts_are_imputed_under_the_penalty_of_the_whole(family, criterion, monkeypatch):
    # Under their own, StARS found up to nine times as many edges in noise as it does without gaps.
    sizes = set()
    light_lambda = imputation._light_lambda
    monkeypatch.setattr(
        imputation, "_light_lambda", lambda n, p: sizes.add(n) or light_lambda(n, p)
    )
    gappy = with_gaps(rows(family, 300), 0.1)
    path = FITS[family](gappy, n_lambdas=4, missing="impute", n_imputations=2, seed=1)
    path.select(criterion, seed=1, **{"folds" if criterion == "cv" else "n_subsamples": 2})
    assert sizes == {300}
    path._problem.take(np.arange(300.0) % 2)  # a group or a resample stands on its own
    assert sizes == {300, 150}


@every_fit
def test_one_seed_gives_one_result_and_weights_are_repeated_rows(family):
    gappy = with_gaps(rows(family, 300), 0.1)
    counts = np.random.default_rng(0).integers(0, 4, 300)
    options = {"missing": "impute", "n_imputations": 3}
    model = fit(family, gappy, weights=counts, seed=1, **options)
    assert not distance(model, fit(family, gappy, weights=counts, seed=1, n_jobs=1, **options))
    assert distance(model, fit(family, gappy, weights=counts, seed=2, **options)) > 1e-3
    repeated = fit(family, gappy.loc[gappy.index.repeat(counts)], seed=1, **options)
    assert distance(model, repeated) < 1e-3
    assert model.n_obs == pytest.approx(repeated.n_obs)


@every_fit
def test_the_summary_tells_what_was_imputed_even_after_saving(family, tmp_path):
    gappy = with_gaps(rows(family, 200), 0.1)
    model = fit(family, gappy, missing="impute", seed=1)
    known = gappy.notna().to_numpy(float)
    n = (known.T @ known)[np.triu_indices(8, 1)].mean()
    assert model.n_obs == pytest.approx(n)
    model.save(tmp_path / "model.gm")
    text = repr(gm.load(tmp_path / "model.gm").summary())
    assert f"{gappy.isna().sum().sum()} of the cells" in text
    assert f"n = {n:.1f}" in text and "not of the imputation" in text


@every_fit
def test_complete_data_are_fitted_as_they_are(family):
    whole = rows(family, 200)
    model = fit(family, whole, missing="impute")
    assert not distance(model, fit(family, whole)) and "Imputed" not in repr(model.summary())


@every_family
def test_a_fold_knows_nothing_of_the_rows_outside_it(family):
    gappy = with_gaps(rows(family, 200), 0.2)
    problem = fit(family, gappy, missing="impute", seed=1)._problem
    fold = problem.take(1.0 * (np.arange(200) < 120))
    alone = fit(family, gappy.head(120), missing="impute", seed=1)
    assert distance(next(fold.solve(np.array([0.01]))), alone) < 1e-9


@every_family
def test_resamples_refits_and_comparisons_keep_the_incomplete_rows(family):
    gappy = with_gaps(rows(family, 200), 0.1)
    options = {"missing": "impute", "n_imputations": 2, "seed": 1}
    first, second = fit(family, gappy[:100], **options), fit(family, gappy[100:], **options)
    assert first.refit().n_obs == first.n_obs > len(gappy[:100].dropna())
    assert first.predictability().notna().all()
    assert gm.bootstrap(first, 2, seed=1).edges().equals(gm.bootstrap(first, 2, seed=1).edges())
    assert gm.compare(first, second, n_permutations=2, seed=1).tests.notna().all(axis=None)
    with pytest.raises(gm.InputError, match="impute"):
        gm.compare(first, fit(family, gappy[100:]))


@every_family
def test_odd_columns_are_named(family):
    frame = rows(family, 200)
    with pytest.raises(gm.InputError, match="'empty' has no values"):
        fit(family, frame.assign(empty=np.nan), missing="impute")
    with pytest.raises(gm.InputError, match="n_imputations"):
        fit(family, frame, missing="impute", n_imputations=0)
    with pytest.warns(gm.DataWarning, match="Constant.*'same'"):
        fit(family, frame.assign(same=[1, np.nan] * 100), missing="impute", seed=1)
    frame[1], frame[2] = frame[1][:100], frame[2][100:]
    with pytest.warns(gm.DataWarning, match="No row has both 1 and 2"):
        fit(family, frame, missing="impute", seed=1)


def test_a_table_of_large_counts_gets_no_edges_from_the_draws(monkeypatch):
    monkeypatch.setattr(imputation, "_MOST_EXTRA_CELLS", 3000)
    cells = pd.MultiIndex.from_product([[0, 1, np.nan]] * 3).to_frame(index=False)
    path = gm.fit_ising(cells, weights=np.full(27, 1e4), missing="impute", n_imputations=1, seed=1)
    assert len(path.select().edges()) == 0


def test_sparse_gaps_are_imputed_as_dense_ones_are():
    gappy = with_gaps(rows("ising", 200), 0.1).to_numpy(float)
    dense = gm.fit_ising(gappy, 0.01, missing="impute", seed=1)
    assert not distance(
        gm.fit_ising(sparse.csr_array(gappy), 0.01, missing="impute", seed=1), dense
    )


@pytest.mark.parametrize(
    "correlation", ["pearson", "spearman", "kendall", "nonparanormal", "polychoric"]
)
def test_every_correlation_is_recovered_from_gappy_items(correlation):
    latent = np.random.default_rng(0).multivariate_normal([0] * 4, 0.6 + 0.4 * np.eye(4), 1500)
    items = pd.DataFrame(np.digitize(latent, [-0.3, 0.6, 1.2]))
    whole = gm.fit_glasso(items, 0, correlation=correlation)
    model = gm.fit_glasso(
        with_gaps(items, 0.3), 0, correlation=correlation, missing="impute", seed=1
    )
    assert_allclose(model.covariance, whole.covariance, atol=0.06)


def test_covariates_take_part_in_the_imputation():
    random = np.random.default_rng(0)
    age = random.normal(size=1000)
    frame = pd.DataFrame(3 * age[:, None] + random.normal(size=(1000, 3)), columns=list("abc"))
    frame.insert(0, "age", age)
    path = gm.fit_glasso(with_gaps(frame, 0.3), adjust="age", missing="impute", seed=1)
    assert len(path.select().edges()) == 0
    assert_allclose(path[0].covariance, np.eye(3), atol=0.15)


def test_nearly_collinear_columns_are_not_pulled_apart():
    random = np.random.default_rng(0)
    whole = pd.DataFrame(random.normal(size=(400, 1)) + 0.1 * random.normal(size=(400, 5)))
    model = gm.fit_glasso(with_gaps(whole, 0.2), 0, missing="impute", seed=1)
    assert_allclose(np.diag(model.precision), np.diag(gm.fit_glasso(whole, 0).precision), rtol=0.2)
