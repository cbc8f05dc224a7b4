"""What must not matter, in every family: the backend, a pickle, and how weights are written."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import gmstats as gm

from oracles import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
NUMBERS, BITS = ["x", "z", "item", "other"], ["u", "v", "t"]
GRID = {"n_lambdas": 4, "lambda_min_ratio": 0.05, "tol": 1e-9}


def network(fit, columns, **options):
    return lambda data, **more: fit(data[columns], **GRID, **options, **more)


def crf(formula, **options):
    return lambda data, **more: gm.fit_crf(formula, data, [0.3, 0.03], tol=1e-9, **options, **more)


FITS = {
    "pearson": network(gm.fit_glasso, NUMBERS),
    "kendall": network(gm.fit_glasso, NUMBERS, correlation="kendall"),
    "polychoric": network(gm.fit_glasso, NUMBERS, correlation="polychoric"),
    "adjusted": network(gm.fit_glasso, [*NUMBERS, "y"], adjust="y + bs(z, df=4)"),
    "adjusted ranks": network(gm.fit_glasso, [*NUMBERS, "y"], adjust="y", correlation="spearman"),
    "pseudo": network(gm.fit_ising, BITS),
    "nodewise": network(gm.fit_ising, BITS, method="nodewise"),
    "exact": network(gm.fit_ising, BITS, method="exact"),
    "mixed": network(gm.fit_mixed, [*NUMBERS, "y", "u"], categorical=["item"]),
    "sparse": network(gm.fit_glasso, NUMBERS, solver="sparse"),
    "rows": crf("y ~ scale(x) * u + poly(z, 2)"),
    "lasso": crf("u ~ center(x):y + bs(z, df=4)", l1_ratio=0.5),
    "choices": crf("chosen ~ scale(x) + y", choice_set="s"),
    "chain": crf("y ~ scale(x) + lag(u)", sequence="s", transitions="center(z)"),
    "graph": crf("u + v + y ~ scale(x)", graph="tree"),
}


def table(seed, n=150):
    random = np.random.default_rng(seed)
    latent = random.normal(size=(n, 9)) + random.normal(size=(n, 1))
    data = pd.DataFrame(latent[:, :2], columns=["x", "z"])
    data[["item", "other"]] = np.digitize(latent[:, 2:4], [-0.7, 0.7])
    data[BITS] = np.where(latent[:, 4:7] > 0, "yes", "no")
    data["y"] = np.array(["b", "c", "a"])[np.digitize(latent[:, 7], [-0.6, 0.6])]
    data["s"] = np.arange(n) // 3
    utility = pd.Series(latent[:, 8] + latent[:, 0])
    return data.assign(chosen=utility == utility.groupby(data["s"]).transform("max"))


def estimates(model):
    if isinstance(model, gm.CRFModel):
        return model.tidy()["estimate"].to_numpy()
    return model._weight_matrix()


def likelihood(model, data):
    return (getattr(model, "log_likelihood", None) or model.pseudo_log_likelihood)(data)


def counts_by_unit(data, seed):
    return np.random.default_rng(seed).integers(1, 4, len(data))[data["s"]]


def scores(path, **options):
    return path.select("cv", folds=3, seed=1, **options).selection.table["cv"].to_numpy()


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=2)
@given(seeds)
def test_weights_are_repeated_rows(name, seed):
    data = table(seed)
    counts = counts_by_unit(data, seed)
    copies = [data[counts > k].assign(s=lambda rows, k=k: rows["s"] + 1000 * k) for k in range(3)]
    weighted, repeated = FITS[name](data, weights=counts), FITS[name](pd.concat(copies))
    assert_allclose(estimates(weighted[-1]), estimates(repeated[-1]), atol=1e-5)
    assert_allclose(weighted.path_table().iloc[1:, 2:6], repeated.path_table().iloc[1:, 2:6], 1e-6)


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=1)
@given(seeds)
def test_a_weight_nudged_off_a_whole_number(name, seed):
    data = table(seed)
    for counts in [np.ones(len(data)), counts_by_unit(data, seed)]:
        expected = scores(FITS[name](data, weights=counts))
        for nudge in [1e-15, -1e-7]:
            assert_allclose(scores(FITS[name](data, weights=counts + nudge)), expected, rtol=1e-5)


@pytest.mark.parametrize("name", FITS)
def test_a_pickle_or_a_copy_before_and_after_use(name):
    data = table(0)
    path = FITS[name](data)
    for _ in ["before", "after"]:
        for twin in [pickle.loads(pickle.dumps(path)), copy.deepcopy(path)]:
            assert twin[-1].predict(data).equals(path[-1].predict(data))
            assert likelihood(twin[-1], data) == likelihood(path[-1], data)
    assert np.array_equal(scores(twin), scores(path))


def test_every_other_result_pickles(measures):
    model = gm.fit_glasso(measures).select()
    for result, use in [
        (model.selection, lambda twin: twin.table),
        (model.summary(), str),
        (gm.bootstrap(model, 3, seed=0), lambda twin: twin.edges()),
        (gm.screen(measures), lambda twin: twin.components(0.5)),
        (gm.fit_maxent({"face": [1, 2, 3]}, {"face": 2.5}), lambda twin: twin.probabilities),
    ]:
        expected = str(use(result))
        assert str(use(pickle.loads(pickle.dumps(result)))) == expected
        assert str(use(copy.deepcopy(result))) == expected


@pytest.mark.parametrize("backend", ["sequential", "loky", "multiprocessing"])
def test_every_backend_gives_the_result_of_threads(backend):
    data = table(0)
    random = np.random.default_rng(0)
    # Arrays of over 1 MB, which joblib would by default hand to processes read-only.
    blocks = random.normal(size=(300, 740)) + np.repeat(random.normal(size=(300, 2)), 370, axis=1)

    def results():
        found = [scores(fit(data), n_jobs=2) for fit in FITS.values()]
        found.append(estimates(gm.fit_glasso(blocks, [0.52, 0.51], n_jobs=2)[-1]))
        found.append(estimates(gm.fit_ising(blocks[:, :70] > 0, 0.06, method="nodewise", n_jobs=2)))
        model = FITS["pearson"](data).select("stars", n_subsamples=4, seed=0, n_jobs=2)
        return [*found, gm.bootstrap(model, 4, seed=0, n_jobs=2).edges()["high"]]

    with joblib.parallel_config(backend=backend):
        found = results()
    for ours, expected in zip(found, results()):
        assert np.array_equal(ours, expected)
