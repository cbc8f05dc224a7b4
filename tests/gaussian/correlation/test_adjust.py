"""Covariates with ranks and ordinal items."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gmstats as gm

LATENT = ["spearman", "rank", "kendall", "nonparanormal", "polychoric"]
pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


def fitted(frame, kind, **options):
    return gm.fit_glasso(frame, 0.1, correlation=kind, **options).correlation_input.to_numpy()


def shifted(random, n, rho=0.0, p=4):
    """Normals of correlation rho, two standard deviations higher in a fifth of the rows."""
    group = (random.random(n) < 0.2) * 1
    noise = np.sqrt(rho) * random.normal(size=(n, 1)) + np.sqrt(1 - rho) * random.normal(
        size=(n, p)
    )
    return noise + 2 * group[:, None], noise, group


@pytest.mark.parametrize("cuts", [None, [1], [0, 1, 2]])
@pytest.mark.parametrize("kind", LATENT)
def test_items_that_are_independent_given_a_group_are_uncorrelated(kind, cuts):
    latent, _, group = shifted(np.random.default_rng(0), 4000)
    items = latent if cuts is None else np.digitize(latent, cuts)
    frame = pd.DataFrame(items).assign(g=group)
    pairs = np.triu_indices(4, 1)
    assert fitted(frame.drop(columns="g"), kind)[pairs].mean() > 0.2
    assert abs(fitted(frame, kind, adjust="g")[pairs].mean()) < 0.02


@pytest.mark.parametrize("kind", LATENT[:-1])
def test_ranks_give_the_correlation_of_the_true_residuals_on_any_scale(kind):
    latent, noise, group = shifted(np.random.default_rng(1), 1500, rho=0.6)
    found = fitted(pd.DataFrame(latent).assign(g=group), kind, adjust="g")
    assert_allclose(found, fitted(noise, kind), atol=0.01)
    assert_allclose(fitted(pd.DataFrame(np.exp(latent)).assign(g=group), kind, adjust="g"), found)


@pytest.mark.parametrize("kind", ["spearman", "rank", "kendall", "polychoric"])
def test_a_covariate_that_says_nothing_changes_nothing(survey, kind):
    items = survey[["tv_news", "party_id", "education", "age"]].assign(old=survey["age"] > 50)
    items = items.drop(columns="age") if kind == "polychoric" else items
    twice = pd.concat([items.assign(copy=0), items.assign(copy=1)])
    atol = 3e-3 if kind == "kendall" else 1e-7  # Kendall's sign function is a cut series
    assert_allclose(fitted(twice, kind, adjust="copy"), fitted(items, kind), atol=atol)


@pytest.mark.parametrize("kind", LATENT)
def test_the_coding_of_covariates_and_the_order_of_rows_do_not_matter(survey, kind):
    frame = survey[["tv_news", "party_id", "education", "age"]].iloc[:200]
    frame = frame.assign(g=np.array(list("abc"))[np.arange(200) % 3])
    recoded = frame.assign(age=1e6 - 365 * frame["age"], g=frame["g"].map(dict(zip("abc", "zxy"))))
    expected = fitted(frame, kind, adjust="age + g")
    assert_allclose(fitted(recoded[::-1], kind, adjust="g + age"), expected, atol=1e-7)


def test_held_out_items_lose_the_covariates_effect_too(tmp_path):
    latent, _, group = shifted(np.random.default_rng(2), 4000)
    frame = pd.DataFrame((latent > 1) * 1).add_prefix("v").assign(g=group)
    model = gm.fit_glasso(frame[:2000], 0.5, correlation="polychoric", adjust="g")
    values, covariates, _ = model._read(frame[2000:])
    residuals = model._metadata.to_model(values, covariates)
    assert np.abs(np.corrcoef(residuals.T, group[2000:]) - np.eye(5)).max() < 0.08
    # A case with average covariates has a latent mean of 0.4.
    assert model.sample(20_000, seed=0).mean().mean() == pytest.approx(stats.norm.sf(0.6), abs=0.02)
    model.save(tmp_path / "model.gm")
    assert gm.load(tmp_path / "model.gm").log_likelihood(frame) == model.log_likelihood(frame)


@pytest.mark.parametrize("kind", LATENT)
def test_an_item_that_one_group_never_endorses_is_fitted_and_a_decided_one_refused(kind):
    latent, _, group = shifted(np.random.default_rng(3), 1500, p=3)
    frame = pd.DataFrame((latent > 1.5) * group[:, None]).assign(g=group)
    inside = fitted(frame[group == 1].drop(columns="g"), kind)
    assert_allclose(fitted(frame, kind, adjust="g"), inside, atol=0.01)
    with pytest.raises(gm.InputError, match="explain all of 'twin'"):
        fitted(frame.assign(twin=1 - group), kind, adjust="g")
