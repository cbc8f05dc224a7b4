import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logsumexp, softmax

import gmstats as gm

from oracles import seeds, small_sequences

pytestmark = pytest.mark.kernel
STRUCTURES = {
    "rows": ("y ~ x + f", {}),
    "latent rows": ("y ~ x", {"latent": 2, "n_starts": 1, "seed": 0}),
    "chain": ("y ~ x + f", {"sequence": "s"}),
    "chain with covariates": ("y ~ x", {"sequence": "s", "transitions": "z + f"}),
    "latent chain": ("gappy ~ x", {"sequence": "s", "latent": 2, "n_starts": 1, "seed": 0}),
    "choices": ("best ~ x + f", {"choice_set": "s"}),
    "graph": ("y + f + best ~ x", {"graph": "full"}),
    "graph with gaps": ("gappy + f + best ~ x", {"graph": "tree"}),
}


def fit(name, seed, **options):
    data = small_sequences(np.random.default_rng(seed), 15, 6)
    data["best"] = data["z"] == data.groupby("s")["z"].transform("max")
    data["gappy"] = data["y"].mask(data.index % 4 == 0)
    formula, structure = STRUCTURES[name]
    return gm.fit_crf(formula, data, 0.1, **structure, **options)


def plain_recursion(features, theta):
    z = mu = sigma = 0.0
    for f in features:
        a = np.exp(f @ theta)
        difference = f - mu
        if z:
            r = np.log(a / z)
            sigma = sigma + np.tanh(r / 2) / (2 * r) * np.outer(difference, difference)
        mu = mu + a / (z + a) * difference
        z += a
    return sigma


@given(seeds, st.sampled_from([None, 1, 3, 9]), st.sampled_from([0.1, 1, 200]))
def test_the_bound_over_outcomes_lies_above_and_touches(seed, rank, size):
    random = np.random.default_rng(seed)
    features = random.normal(size=(12, 6))
    theta = random.normal(0, size, 6)
    prior = random.random(12)
    prior[3] = 0
    log_z, mu, sigma = gm.partition_bound(features, theta, prior, rank=rank)
    if rank is not None:
        _, _, full = gm.partition_bound(features, theta, prior)
        sigma = sigma.toarray()
        assert np.linalg.eigvalsh(sigma - full)[0] > -1e-12
        assert rank < 6 or np.allclose(sigma, full)
    assert log_z == pytest.approx(logsumexp(features @ theta, b=prior))
    assert_allclose(
        mu, prior * np.exp(np.minimum(features @ theta - log_z, 700)) @ features, atol=1e-10
    )
    for step in random.normal(size=(30, 6)) * np.geomspace(1e-3, 300, 30)[:, None]:
        reached = logsumexp(features @ (theta + step), b=prior)
        assert reached <= log_z + step @ mu + step @ sigma @ step / 2 + 1e-9


def test_the_kernel_is_the_papers_recursion():
    random = np.random.default_rng(0)
    features = random.normal(size=(9, 4))
    theta = random.normal(size=4)
    _, _, sigma = gm.partition_bound(features, theta)
    assert_allclose(sigma, plain_recursion(features, theta))


@pytest.mark.parametrize("name", STRUCTURES)
@settings(max_examples=4)
@given(seeds, st.sampled_from([0.3, 3]))
def test_gradients_are_right_and_every_structures_bound_lies_above(name, seed, size):
    random = np.random.default_rng(seed)
    likelihood = fit(name, seed, tol=1)._problem._trainer()._likelihood
    theta = random.normal(0, size, likelihood.size)
    loss, gradient = likelihood(theta)
    steps = 1e-5 * np.eye(len(theta))
    differences = [
        (likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2e-5 for step in steps
    ]
    assert_allclose(gradient, differences, atol=1e-7)
    product = likelihood.bound(theta)
    sigma = np.array([product(axis) for axis in np.eye(len(theta))])
    assert_allclose(sigma, sigma.T, atol=1e-12)
    hessian = (
        np.array([likelihood(theta + step)[1] - likelihood(theta - step)[1] for step in steps])
        / 2e-5
    )
    assert np.linalg.eigvalsh(sigma - hessian)[0] > -1e-7
    for step in random.normal(size=(20, len(theta))) * np.geomspace(0.01, 10, 20)[:, None]:
        assert (
            likelihood(theta + step)[0] <= loss + gradient @ step + step @ sigma @ step / 2 + 1e-12
        )


def test_the_bound_on_a_chain_does_not_explode_with_depth():
    def trace(length):
        data = pd.DataFrame({"y": np.arange(length) % 4, "s": 0})
        likelihood = gm.fit_crf("y ~ 1", data, 1.0, sequence="s")._problem._trainer()._likelihood
        product = likelihood.bound(np.zeros(likelihood.size))
        return sum(axis @ product(axis) for axis in np.eye(likelihood.size))

    assert trace(80) < 4.5 * trace(20)


@pytest.mark.parametrize("rank", [None, 2])
@pytest.mark.parametrize("name", STRUCTURES)
def test_the_bound_solver_never_goes_uphill_and_reaches_the_optimum(name, rank):
    model = fit(name, 0, solver="bound", rank=rank, tol=1e-8)
    assert (np.diff(model.trace) <= 1e-13).all()
    assert model.objective == pytest.approx(
        fit(name, 0, start=model, tol=1e-10).objective, abs=1e-10
    )


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # the peer, in older SciPy
@given(seeds)
def test_maximum_entropy_matches_the_primal_problem(seed):
    random = np.random.default_rng(seed)
    features = pd.DataFrame(random.normal(size=(9, 3)) * [1, 100, 1], columns=list("abc"))
    prior = random.uniform(0.1, 1, 9)
    means = softmax(random.normal(size=9)) @ features
    found = gm.fit_maxent(features, means[["a"]], means[["b", "c"]], prior=prior)
    rows = np.vstack([np.ones(9), (features / [1, 100, 1]).T])
    limits = [
        optimize.LinearConstraint(rows[:2], [1, means["a"]], [1, means["a"]]),
        optimize.LinearConstraint(rows[2:], means[1:] / [100, 1], np.inf),
    ]
    peer = optimize.minimize(
        lambda p: p @ np.log(p / prior),
        prior / prior.sum(),
        bounds=[(1e-12, 1)] * 9,
        constraints=limits,
        tol=1e-14,
    )
    assert_allclose(found.probabilities, peer.x, atol=1e-5)
    assert_allclose(found.probabilities, softmax(np.log(prior) + features @ found.coef))
    assert (found.coef[["b", "c"]] >= 0).all() and found.converged


def test_maximum_entropy_at_and_past_the_edge():
    die = {"face": [1, 2, 3, 4, 5, 6]}
    assert gm.fit_maxent(die, {"face": 6}).probabilities.iloc[-1] == pytest.approx(1)
    assert_allclose(gm.fit_maxent(die).probabilities, 1 / 6)
    with pytest.raises(gm.InputError, match="cannot all hold"):
        gm.fit_maxent(die, at_least={"face": 6.5})
