import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

import gmstats as gm
from gmstats.ising.conditioning import gibbs
from gmstats.network.gibbs import MIXED

from oracles import ising_distribution, random_ising, seeds


@pytest.mark.kernel
@given(seeds, st.sampled_from([0, 0.2, 0.5, 1]), st.sampled_from([1, 200]))
def test_exact_quantities_match_enumeration(seed, density, size):
    random = np.random.default_rng(seed)
    J, h = random_ising(random, int(random.integers(2, 11)), density, size)
    model, (states, chances, log_z) = gm.IsingModel(J, h), ising_distribution(J, h)
    assert model.log_partition() == pytest.approx(log_z)
    assert_allclose(model.marginals(), chances @ states, atol=1e-10)
    assert_allclose(model.moments(), (states.T * chances) @ states, atol=1e-10)
    scores = states @ h + ((states @ J) * states).sum(axis=1) / 2
    assert model.log_likelihood(states[:3]) == pytest.approx((scores[:3] - log_z).sum())
    agrees = (states[:, 0] == 1) & (states[:, 1] == 0)
    given = np.exp(scores[agrees] - scores[agrees].max())
    assert_allclose(model.marginals({0: 1, 1: 0}), given @ states[agrees] / given.sum(), atol=1e-10)


def test_conditionals_and_spins_match_enumeration():
    J, h = random_ising(np.random.default_rng(0), 4, 1)
    model, (states, chances, _) = gm.IsingModel(J, h), ising_distribution(J, h)
    flipped = chances[np.arange(16)[:, None] ^ [8, 4, 2, 1]]
    own = chances[:, None] / (chances[:, None] + flipped)
    assert_allclose(model.predict_proba(states), np.where(states, own, 1 - own))
    assert model.pseudo_log_likelihood(states) == pytest.approx(np.log(own).sum())
    (K, g), spins = model.to_spins(), 2 * states - 1
    weights = np.exp(spins @ g + ((spins @ K.to_numpy()) * spins).sum(axis=1) / 2)
    assert_allclose(weights / weights.sum(), chances)


def frequencies(draws):
    return np.bincount(np.asarray(draws) @ 2 ** np.arange(draws.shape[1])[::-1], minlength=32)


def test_both_samplers_have_the_exact_probabilities():
    J, h = random_ising(np.random.default_rng(1), 5, 0.8, 0.8)
    chances = ising_distribution(J, h)[1]
    exact = gm.IsingModel(J, h).sample(20_000, seed=1)
    chains, r_hat = gibbs(sparse.csr_array(J), h, 20_000, np.random.default_rng(1))
    assert r_hat < MIXED
    for draws in [exact, chains]:
        assert stats.chisquare(frequencies(draws), 20_000 * chances).pvalue > 0.001
    held = gm.IsingModel(J, h).sample(20_000, {0: 1}, seed=1)
    assert (
        stats.chisquare(frequencies(held)[16:], 20_000 * chances[16:] / chances[16:].sum())[1]
        > 0.001
    )


def complete(p, coupling):
    return gm.IsingModel(coupling * (1 - np.eye(p)), np.full(p, -coupling * (p - 1) / 2))


def test_a_wide_graph_is_sampled_but_never_approximated():
    model = complete(40, 0.03)
    for query in [model.log_partition, model.marginals, model.moments]:
        with pytest.raises(gm.InputError, match=r"treewidth is about 39"):
            query()
    ones = np.arange(41)
    chances = stats.binom.pmf(ones, 40, 0.5) * np.exp(0.03 * ones * (ones - 40) / 2)
    totals = model.sample(8000, seed=0).sum(axis=1)
    assert totals.var() == pytest.approx(chances @ (ones - 20) ** 2 / chances.sum(), rel=0.06)
    assert model.marginals(dict.fromkeys(range(30), 1))[35] > 0.5


def test_chains_that_have_not_mixed_are_reported():
    with pytest.warns(gm.ConvergenceWarning, match="not mixed"):
        complete(40, 1.0).sample(10, seed=0)


def test_predictions_and_samples_use_the_data_levels(votes):
    model = gm.fit_ising(votes, 0.05)
    assert (model.coding == "y").all()
    assert (model.sample(50, {"crime": " Y"}, seed=0)["crime"] == "y").all()
    gappy = votes.head(3).assign(el_salvador_aid=[None, "y", "n"])
    predicted = model.predict(gappy)
    neighbours = model.couplings["el_salvador_aid"] != 0
    assert predicted.iloc[0].isna().equals(neighbours)
    assert set(pd.unique(predicted.iloc[1])) == {"y", "n"}
