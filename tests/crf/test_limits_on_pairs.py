"""Bounds and constraints on transitions and interactions, against SciPy's SLSQP on enumeration."""

from functools import partial
from itertools import pairwise, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logsumexp

import gmstats as gm

from oracles import small_sequences


@pytest.fixture(scope="module")
def data():
    rows = small_sequences(np.random.default_rng(0), 100, 3)
    return rows.assign(year=2000 + rows["z"], up=rows["z"] > 0, g=rows["x"] > 0.3)


def by_name(model):
    table = model.tidy()
    return table.set_index([c for c in ("term", "response", "label") if c in table])["estimate"]


def chain_features(names, rows, labels):
    found = dict.fromkeys(names, 0.0)
    terms = [("Intercept", label, 1) for label in labels]
    terms += [("x", label, x) for label, x in zip(labels, rows["x"])]
    for (before, label), z in zip(pairwise(labels), rows["z"][1:]):
        terms += [(f"previous[{before}]", label, 1), (f"previous[{before}]:z", label, z)]
    for term, label, value in terms:
        if (term, label) in found:
            found[term, label] += value
    return list(found.values())


@pytest.mark.parametrize("lambda_", [0, 0.02])
def test_a_limited_chain_is_slsqps(data, lambda_):
    bounds = {("previous[b]", "c"): (1, None), "previous[c]:z": (-0.01, 0.01)}
    form = {("previous[b]", "b"): 1, ("previous[c]", "c"): -1, ("x", "b"): 2}
    model = gm.fit_crf(
        "y ~ x",
        data,
        lambda_,
        sequence="s",
        transitions="z",
        bounds=bounds,
        constraints=[(form, 0.7, 0.7)],
        tol=1e-8,
    )
    weights = by_name(model)
    names = weights.index.tolist()
    sequences = [rows.to_dict("list") for _, rows in data[["s", "x", "z", "y"]].groupby("s")]
    tables = [
        np.array(
            [
                chain_features(names, rows, labels)
                for labels in product("abc", repeat=len(rows["y"]))
            ]
        )
        for rows in sequences
    ]
    observed = np.sum([chain_features(names, rows, rows["y"]) for rows in sequences], 0)
    by_length = [np.array([t for t in tables if len(t) == 3**k]) for k in (1, 2, 3)]
    ridge = lambda_ * np.array([term != "Intercept" for term, _ in names])

    def objective(w):
        log_z = sum(logsumexp(f @ w, axis=1).sum() for f in by_length if len(f))
        return (log_z - observed @ w) / len(tables) + ridge @ w**2 / 2

    found = optimize.minimize(
        objective,
        np.zeros(len(names)),
        method="SLSQP",
        bounds=[bounds.get(name, bounds.get(name[0], (None, None))) for name in names],
        constraints=optimize.LinearConstraint([form.get(name, 0) for name in names], 0.7, 0.7),
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert model.objective == pytest.approx(found.fun, abs=1e-8)
    assert objective(weights.to_numpy()) == pytest.approx(model.objective, abs=1e-12)
    assert weights["previous[b]", "c"] == 1
    assert weights["previous[c]:z"].abs().max() == 0.01
    assert sum(c * weights[name] for name, c in form.items()) == pytest.approx(0.7, abs=1e-9)


@pytest.mark.parametrize("lambda_", [0, 0.02])
def test_a_limit_holds_on_a_covariate_that_is_far_from_zero(data, lambda_):
    fit = partial(gm.fit_crf, "y ~ x", data, lambda_, sequence="s")
    pinned = fit(transitions="year", bounds={"previous:year": (0, 0)})
    assert (by_name(pinned).filter(like=":year") == 0).all()
    assert pinned.objective == pytest.approx(fit().objective, abs=1e-8)
    if not lambda_:
        assert pinned.aic == pytest.approx(fit().aic, abs=1e-4)


def test_limits_join_the_held_end_effects_of_one_sequence(data):
    fit = partial(gm.fit_crf, "y ~ x", data.assign(s=0), sequence="s")
    plain = fit()
    slack = fit(constraints=[({("previous[b]", "c"): 1, ("previous[c]", "b"): 1}, -50, 50)])
    assert_allclose(slack.tidy()["std_error"], plain.tidy()["std_error"], rtol=1e-3)
    symmetric = fit(
        constraints=[
            ({(f"previous[{a}]", b): 1, (f"previous[{b}]", a): -1}, 0, 0)
            for a, b in ("ab", "ac", "bc")
        ]
    )
    assert_allclose(symmetric.transitions, symmetric.transitions.T, atol=1e-9)
    assert gm.anova(symmetric, plain)["df"].iloc[1] == 1  # the one way round a cycle of three


def test_an_interaction_held_at_zero_is_an_absent_one(data):
    fit = partial(gm.fit_crf, "y + up + g ~ 1", data)
    without = fit(graph=[("y", "up"), ("y", "g")])
    for key in ("up:g", "up[True]", ("up[True]", "g"), ("up[True]", "g", True)):
        held = fit(graph="full", bounds={key: (0, 0)})
        assert held.aic == pytest.approx(without.aic, abs=1e-4)
    graph = [("y", "up"), ("y", "g"), ("up", "g"), ("y", "up", "g")]
    no_triple = fit(graph=graph, bounds={"y:up:g": (0, 0)})
    assert no_triple.aic == pytest.approx(fit(graph="full").aic, abs=1e-4)


def test_limits_on_interactions_last_through_selection_and_a_file(data, tmp_path):
    key = ("y[b]:up[True]", "g", True)
    path = gm.fit_crf(
        "y + up + g ~ f",
        data,
        [0.1, 0.01],
        graph=[("y", "up", "g")],
        l1_ratio=0.5,
        bounds={key: (0.5, None)},
        constraints=[({key: 1, ("y[a]:up[False]", "g", False): 1}, 2, 2)],
    )
    path.select("cv", folds=2, seed=0).save(tmp_path / "model")
    weights = by_name(gm.load(tmp_path / "model"))
    assert weights[key] >= 0.5
    assert weights[key] + weights["y[a]:up[False]", "g", False] == pytest.approx(2)


def test_a_weight_that_the_model_lacks_is_refused(data):
    with pytest.raises(gm.InputError, match="No interaction is named"):
        gm.fit_crf("y + up + g ~ 1", data, graph="full", bounds={("up[True]", "y"): (0, 1)})
    with pytest.raises(gm.InputError, match=r"previous\[d\]"):
        gm.fit_crf("y ~ x", data, sequence="s", bounds={"previous[d]": (0, 1)})
    with pytest.raises(gm.InputError, match="fixed at zero"):
        gm.fit_crf("y ~ x", data, sequence="s", bounds={("previous[a]", "a"): (1, 2)})
