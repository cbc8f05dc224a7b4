"""A mixed model's predictions, samples and files."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import gmstats as gm
from gmstats.core import archive
from gmstats.mixed import sampling

RANDOM = np.random.default_rng(0)
H = {"a": RANDOM.normal(size=3), "b": RANDOM.normal(size=2), "xy": np.array([0.3, -0.2])}
AB, AX, BY = RANDOM.normal(size=(3, 2)), RANDOM.normal(0, 0.5, 3), RANDOM.normal(0, 0.5, 2)
PRECISION = np.array([[2.0, -0.6], [-0.6, 0.8]])
MODEL = gm.MixedModel(
    {"a": dict(zip("pqr", H["a"])), "x": 0.3, "b": dict(enumerate(H["b"])), "y": -0.2},
    {("a", "b"): AB, ("x", "a"): AX, ("b", "y"): BY, ("y", "x"): 0.6},
    {"x": 2, "y": 0.8},
)


def log_density(a, x, b, y):
    numbers = np.array([x, y])
    of_levels = H["a"][a] + H["b"][b] + AB[a, b] + AX[a] * x + BY[b] * y
    return of_levels + H["xy"] @ numbers - numbers @ PRECISION @ numbers / 2


@pytest.fixture
def penguins():
    return gm.datasets.load("penguins").dropna()


def test_conditionals_are_those_of_the_joint_density():
    row = pd.DataFrame({"a": ["q"], "x": [0.7], "b": [0], "y": [-1.2]})
    of_a = softmax([log_density(a, 0.7, 0, -1.2) for a in range(3)])
    of_b = softmax([log_density(1, 0.7, b, -1.2) for b in range(2)])
    means = np.array([0.3 + AX[1] - 0.6 * 1.2, -0.2 + BY[0] + 0.6 * 0.7]) / [2, 0.8]
    assert_allclose(MODEL.predict_proba(row).iloc[0], [*of_a, *of_b])
    assert_allclose(MODEL.predict(row)[["x", "y"]].iloc[0], means)
    of_numbers = stats.norm.logpdf([0.7, -1.2], means, np.sqrt([1 / 2, 1 / 0.8])).sum()
    assert MODEL.pseudo_log_likelihood(row) == pytest.approx(np.log(of_a[1] * of_b[0]) + of_numbers)
    edges = MODEL.edges().set_index(["source", "target"])
    assert edges.loc[("x", "y"), "weight"] == pytest.approx(0.6 / np.sqrt(1.6))
    assert edges["signed"].to_dict() == {pair: "a" not in pair for pair in edges.index}


def test_samples_have_the_exact_probabilities_and_moments():
    states = list(product(range(3), range(2)))
    pulls = np.array([H["xy"] + [AX[a], BY[b]] for a, b in states])
    means = np.linalg.solve(PRECISION, pulls.T).T
    chances = softmax([log_density(a, x, b, y) for (a, b), (x, y) in zip(states, means)])
    rows = MODEL.sample(30_000, seed=1)
    groups = rows.groupby(["a", "b"])
    assert stats.chisquare(groups.size(), 30_000 * chances).pvalue > 0.001
    errors = (groups.mean() - means) * np.sqrt(groups.size().to_numpy())[:, None]
    assert (errors.abs() < 3.5 * np.sqrt(np.linalg.inv(PRECISION).diagonal())).all(axis=None)
    residuals = rows[["x", "y"]] - groups.transform("mean")
    assert_allclose(residuals.cov(), np.linalg.inv(PRECISION), atol=0.03)


def test_conditional_samples_have_the_exact_probabilities():
    rows = MODEL.sample(30_000, given={"y": 1.5, "b": 1}, seed=1)
    means = (0.3 + AX + 0.6 * 1.5) / 2
    chances = softmax([log_density(a, means[a], 1, 1.5) for a in range(3)])
    assert (rows["y"] == 1.5).all() and (rows["b"] == 1).all()
    assert stats.chisquare(rows.groupby("a").size(), 30_000 * chances).pvalue > 0.001
    normal = stats.norm(means[0], 0.5**0.5)
    assert stats.kstest(rows["x"][rows["a"] == "p"], normal.cdf).pvalue > 0.001
    for given in [{"a": "z"}, {"x": "wide"}, {"x": None}, {"y": np.inf}]:
        with pytest.raises(gm.InputError, match="is never"):
            MODEL.sample(1, given)


def test_gibbs_chains_have_the_exact_probabilities():
    couplings = np.block([[np.zeros((3, 3)), AB], [AB.T, np.zeros((2, 2))]])
    thresholds = np.concatenate([H["a"], H["b"]])
    draws = sampling.gibbs(np.array([3, 2]), couplings, thresholds, 8000, np.random.default_rng(1))
    chances = softmax(H["a"][:, None] + H["b"] + AB).ravel()
    assert not draws.notes()
    assert stats.chisquare(np.bincount(draws.states @ [2, 1]), 8000 * chances).pvalue > 0.001


def test_chains_that_have_not_mixed_and_a_missing_density_are_reported():
    alike = {(a, b): 2 * np.eye(4) for a in range(14) for b in range(a)}
    potts = gm.MixedModel({j: dict.fromkeys("abcd", 0) for j in range(14)}, alike)
    with pytest.warns(gm.ConvergenceWarning, match="not mixed"):
        potts.sample(10, seed=0)
    indefinite = gm.MixedModel({"x": 0, "y": 0}, {("x", "y"): 1.5})
    with pytest.raises(gm.InputError, match="not positive definite"):
        indefinite.sample(1)
    assert indefinite.sample(999, {"x": 2}, seed=0)["y"].mean() == pytest.approx(3, abs=0.1)


def test_a_fit_is_rebuilt_from_its_public_parameters(penguins):
    model = gm.fit_mixed(penguins, 0.1)
    pairs = zip(model.edges()["source"], model.edges()["target"])
    blocks = {pair: model.interaction(*pair).iloc[::-1] for pair in pairs}
    twin = gm.MixedModel(model.thresholds, blocks, model.precisions)
    assert_allclose(twin.predict_proba(penguins), model.predict_proba(penguins), atol=1e-9)
    expected = model.pseudo_log_likelihood(penguins)
    assert twin.pseudo_log_likelihood(penguins) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("interactions", "precisions", "message"),
    [
        ({("x", "a"): [1, 2]}, None, r"shape \(1, 3\)"),
        ({("x", "a"): [1, 2, 3], ("a", "x"): [1, 2, 3]}, None, "each pair of variables once"),
        ({("x", "z"): 1}, None, "Unknown variable"),
        ({}, {"a": 1}, "has no precision"),
        ({}, {"x": 0}, "precision of 'x'"),
    ],
)
def test_bad_parameters_are_refused(interactions, precisions, message):
    with pytest.raises(gm.InputError, match=message):
        gm.MixedModel({"x": 0, "a": dict.fromkeys("pqr", 0)}, interactions, precisions)


def test_a_gap_or_an_unseen_level_spoils_only_its_neighbours():
    rows = pd.DataFrame({"a": ["q", None, "new"], "x": 0.7, "b": 0, "y": -1.2}, index=[5, 3, 1])
    with pytest.warns(gm.DataWarning, match="never saw 'a=new'"):
        predicted = MODEL.predict(rows)
    assert predicted.isna().to_numpy().tolist() == [[0, 0, 0, 0], [0, 1, 1, 0], [0, 1, 1, 0]]
    assert predicted.loc[5].tolist() == MODEL.predict(rows.head(1)).iloc[0].tolist()


def test_predictability_and_plots(penguins):
    model = gm.fit_mixed(penguins, 0.05)
    predicted, scores = model.predict(penguins), model.predictability()
    residuals = penguins["body_mass"] - predicted["body_mass"]
    assert scores["body_mass"] == pytest.approx(1 - residuals.var() / penguins["body_mass"].var())
    accuracy = (predicted["sex"] == penguins["sex"]).mean()
    commonest = penguins["sex"].value_counts(normalize=True).max()
    assert scores["sex"] == pytest.approx((accuracy - commonest) / (1 - commonest))
    for kind in ["network", "heatmap", "centrality"]:
        assert model.plot(kind).has_data()


def test_saved_paths_predict_and_sample_as_they_did(penguins, tmp_path):
    path = gm.fit_mixed(penguins.assign(big=penguins["body_mass"] > 4000), [2, 0.1])
    path.save(tmp_path / "path.gm")
    loaded = gm.load(tmp_path / "path.gm")
    rows = path[1].sample(20, seed=1)
    assert loaded.path_table().equals(path.path_table())
    assert loaded[1].sample(20, seed=1).equals(rows)
    assert loaded[1].predict(rows).equals(path[1].predict(rows))
    assert repr(loaded[1].summary()) == repr(path[1].summary())


@pytest.mark.parametrize("key", ["rows", "blocks", "thresholds", "precisions", "shares", "scale"])
@pytest.mark.parametrize(
    "damage", [lambda found: found[1:], lambda found: found * 0 - 10**18 * 1e40]
)
def test_damaged_files_are_refused(tmp_path, key, damage):
    MODEL.save(tmp_path / "model.gm")
    with open(tmp_path / "model.gm", "rb") as stream:
        document = archive.read(stream)
    part = document["layout"] if key in ("shares", "scale") else document["models"][0]["values"]
    part[key] = damage(part[key])
    archive.write(tmp_path / "model.gm", document)
    with pytest.raises(gm.InputError, match="damaged"):
        gm.load(tmp_path / "model.gm")
