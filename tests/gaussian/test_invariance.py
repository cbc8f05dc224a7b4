"""What must not matter to a Gaussian fit."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.gaussian.options import CORRELATIONS

from oracles import correlated, seeds

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


def questionnaire(random):
    """Three items, a measurement and a covariate, with a few gaps."""
    latent = correlated(random, 120, 5, 1)
    frame = pd.DataFrame(latent, columns=[*"abcdx"])
    frame[[*"abc"]] = np.digitize(latent[:, :3], [-1, 0, 1.5])
    return frame.mask(random.random(frame.shape) < 0.02)


@pytest.mark.parametrize("adjust", [None, "x"])
@pytest.mark.parametrize("kind", CORRELATIONS)
@settings(max_examples=3)
@given(seeds)
def test_names_order_scale_company_and_pickles(kind, adjust, seed):
    random = np.random.default_rng(seed)
    frame = questionnaire(random)
    missing = random.choice(["drop", "pairwise"])
    options = {"correlation": kind, "adjust": adjust, "missing": missing, "tol": 1e-12}
    model = gm.fit_glasso(frame, 0.05, **options)
    names = model.precision.columns

    other = frame.sample(frac=1, random_state=0).iloc[:, ::-1].rename(columns={"a": "z"})
    other = other.assign(d=1e4 * other["d"] + 1e6, b=3 - other["b"])
    found = gm.fit_glasso(other, 0.05, **options).partial_correlation
    found = found.rename(index={"z": "a"}, columns={"z": "a"}).loc[names, names]
    signs = np.where(names == "b", -1, 1)
    assert_allclose(found * np.outer(signs, signs), model.partial_correlation, atol=1e-6)

    nudged = gm.fit_glasso(frame, 0.05, weights=np.full(120, 1 - 1e-12), **options)
    assert_allclose(nudged.partial_correlation, model.partial_correlation, atol=1e-6)
    predicted = model.predict(frame)
    assert_allclose(model.predict(frame.iloc[7:9]), predicted.iloc[7:9])
    assert pickle.loads(pickle.dumps(model)).predict(frame).equals(predicted)


@pytest.mark.parametrize("kind", ["pearson", "polychoric"])
def test_lambda_zero_is_the_limit_of_small_lambdas(kind):
    frame = questionnaire(np.random.default_rng(0))
    zero, tiny = (gm.fit_glasso(frame, at, correlation=kind, tol=1e-12) for at in (0, 1e-9))
    assert_allclose(zero.partial_correlation, tiny.partial_correlation, atol=1e-6)


def test_processes_give_the_result_of_threads():
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 760)) + np.repeat(random.normal(size=(300, 2)), 380, axis=1)
    expected = gm.fit_glasso(X, [0.5, 0.49], n_jobs=2)
    with joblib.parallel_config(backend="loky"):
        found = gm.fit_glasso(X, [0.5, 0.49], n_jobs=2)
    assert found[-1].edges().equals(expected[-1].edges())
