"""Fitted models against sums over every labelling, built from their public tables."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

import gmstats as gm

from oracles import binary_rows, chain_distribution, seeds, small_sequences

pytestmark = pytest.mark.kernel
LABELS = np.array(list("abc"))


def labellings(model, rows, forbid):
    """The probability of each labelling of one sequence, hidden states summed out."""
    design = np.column_stack([np.ones(len(rows)), rows["x"], rows["f"] == "u", rows["f"] == "v"])
    width = model.coef.shape[1]
    m = model.latent
    blocks = model.transitions.to_numpy().reshape(-1, width, width)
    covariates = np.column_stack([np.ones(len(rows)), rows["z"]])[:, : len(blocks)]
    transitions = np.tensordot(covariates, blocks, 1)
    if forbid:
        transitions[:, :m, -m:] = -np.inf
    paths, totals = chain_distribution(design @ model.coef.to_numpy(), transitions)
    chances = pd.Series(softmax(totals)).groupby(["".join(LABELS[p // m]) for p in paths]).sum()
    return chances[chances > 0].sort_values(ascending=False)


def agreeing(chances, known):
    return chances[chances.index.str.fullmatch("".join(known.fillna(".")))]


@settings(max_examples=16)
@given(seeds, st.sampled_from(["1", "z"]), st.booleans(), st.sampled_from([1, 1, 2]))
def test_chains(seed, transitions, forbid, latent):
    random = np.random.default_rng(seed)
    data = small_sequences(random, 8)
    data.loc[(data["y"] == "c") & (data.groupby("s")["y"].shift() == "a"), "y"] = None
    data = pd.concat(
        [data, pd.DataFrame({"s": 99, "y": list("abc"), "x": 0, "f": list("uvu"), "z": 1})]
    )
    data = data.reset_index(drop=True)
    data["known"] = data["y"].mask(random.random(len(data)) < 0.6)
    options = {"transitions": transitions, "forbid": [("a", "c")] * forbid, "latent": latent}
    model = gm.fit_crf("y ~ x + f", data, 0.02, sequence="s", n_starts=1, seed=0, **options)
    marginals = model.predict_proba(data, "known")
    best = model.predict(data, "known")
    ranked = model.k_best(data, 4)
    total = 0
    for _, rows in data.groupby("s"):
        chances = labellings(model, rows, forbid)
        total += np.log(agreeing(chances, rows["y"]).sum())
        possible = agreeing(chances, rows["known"])
        assert possible["".join(best[rows.index])] == pytest.approx(possible.iloc[0])
        for t, row in enumerate(rows.index):
            expected = possible.groupby(possible.index.str[t]).sum() / possible.sum()
            assert_allclose(marginals.loc[row], expected.reindex(LABELS, fill_value=0), atol=1e-10)
        for rank, block in ranked.loc[rows.index].groupby("rank"):
            if rank > len(chances):
                assert block["label"].isna().all() and (block["probability"] == 0).all()
            else:
                assert_allclose(block["probability"], chances.iloc[rank - 1])
                assert chances["".join(block["label"])] == pytest.approx(chances.iloc[rank - 1])
    assert model.log_likelihood(data) == pytest.approx(total)
    squares = (model.coef.iloc[1:] ** 2).sum().sum() + (model.transitions**2).sum().sum()
    assert model.objective == pytest.approx(-total / 9 + 0.01 * squares)


@settings(max_examples=9)
@given(seeds, st.sampled_from(["full", "tree", [("c", "a")]]))
def test_graphs(seed, graph):
    random = np.random.default_rng(seed)
    levels = {"a": [0, 1], "b": ["p", "q", "r"], "c": [False, True]}
    data = pd.DataFrame(
        {name: random.permutation(values * (30 // len(values))) for name, values in levels.items()}
    )
    data = data.assign(x=random.normal(size=30), b=data["b"].mask(data.index < 3))
    model = gm.fit_crf("a + b + c ~ x", data, 0.05, graph=graph)
    joint = pd.DataFrame(product(*levels.values()), columns=list(levels))
    scores = np.zeros((30, len(joint)))
    for (name, label), (intercept, slope) in model.coef.items():
        scores += np.outer(intercept + slope * data["x"], joint[name] == label)
    for source, first, target, second, weight in model.interactions.itertuples(index=False):
        scores += weight * ((joint[source] == first) & (joint[target] == second)).to_numpy()
    chances = softmax(scores, axis=1)
    for (name, label), found in model.predict_proba(data).items():
        assert_allclose(found, chances[:, joint[name] == label].sum(axis=1))
    assert (
        model.predict(data).to_numpy().tolist() == joint.iloc[chances.argmax(1)].to_numpy().tolist()
    )
    ranked = model.k_best(data, 13)["probability"].to_numpy().reshape(13, 30)
    assert_allclose(ranked.T, np.pad(-np.sort(-chances), ((0, 0), (0, 1))), atol=1e-12)
    agrees = {
        name: (data[[name]].to_numpy() == joint[name].to_numpy()) | data[[name]].isna().to_numpy()
        for name in levels
    }
    assert model.log_likelihood(data) == pytest.approx(
        np.log((chances * np.all(list(agrees.values()), 0)).sum(1)).sum()
    )
    given_b = chances * agrees["b"]
    found = model.predict_proba(data, given=data[["b"]])["a", 1]
    assert_allclose(found, given_b[:, joint["a"] == 1].sum(axis=1) / given_b.sum(axis=1))


def test_choice_sets_of_unequal_size(trips):
    trips = trips[(trips["choice"] == 1) | (np.arange(len(trips)) % 5 > 0)].sample(
        frac=1, random_state=0
    )
    trips = trips.assign(
        prior=np.log(trips["time"]), choice=trips["choice"].map({0: "no", 1: "Yes"})
    )
    model = gm.fit_crf(
        "choice ~ cost + wait", trips, choice_set="person", offset="prior", tol=1e-10
    )
    scores = trips[["cost", "wait"]] @ model.coef + trips["prior"]
    chances = np.exp(scores - scores.groupby(trips["person"]).transform(logsumexp))
    assert_allclose(model.predict_proba(trips), chances)
    assert_allclose(((trips["choice"] == "Yes") - chances) @ trips[["cost", "wait"]], 0, atol=1e-5)
    rank = chances.groupby(trips["person"]).rank(ascending=False)
    assert (model.predict(trips) == "Yes").equals(rank == 1)
    assert (model.k_best(trips, 2)["label"].iloc[len(trips) :] == "Yes").equals(rank == 2)


def test_a_full_graph_without_covariates_is_the_exact_ising_fit():
    data = pd.DataFrame(binary_rows(np.random.default_rng(1), 400, 5), columns=list("abcde"))
    field = gm.fit_crf("a + b + c + d + e ~ 1", data, graph="full", tol=1e-10)
    network = gm.fit_ising(data, 0, method="exact", tol=1e-10)
    ones = field.interactions.query("source_label == 1 and target_label == 1")
    assert_allclose(
        ones["estimate"], network.couplings.to_numpy()[np.triu_indices(5, 1)], atol=1e-6
    )
    assert field.objective == pytest.approx(network.objective)


def test_chow_liu_finds_a_chain():
    flips = np.random.default_rng(0).random((2000, 4)) < [0.5, 0.2, 0.2, 0.2]
    data = pd.DataFrame(np.cumsum(flips, axis=1) % 2, columns=list("cadb"))
    pairs = gm.fit_crf("a + b + c + d ~ 1", data, graph="tree").interactions
    assert set(pairs["source"] + pairs["target"]) == {"ac", "ad", "bd"}


@pytest.mark.parametrize("solver", ["lbfgs", "bound"])
def test_two_hidden_states_solve_xor(solver):
    random = np.random.default_rng(0)
    corners = random.choice([-1, 1], (200, 2))
    data = pd.DataFrame(corners + random.normal(0, 0.2, (200, 2)), columns=["u", "v"])
    data["y"] = corners.prod(axis=1) > 0

    def fit(latent):
        return gm.fit_crf(
            "y ~ u + v", data, 0.001, latent=latent, seed=1, n_starts=2, solver=solver
        )

    assert (fit(1).predict(data) == data["y"]).mean() < 0.8
    assert (fit(2).predict(data) == data["y"]).all()
    assert fit(2).coef.equals(fit(2).coef) and fit(2).coef.columns.nlevels == 2
