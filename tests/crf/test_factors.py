"""Factors over three or more responses, against a list of all the labellings."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

import gmstats as gm
from gmstats.crf.structures.base import Units
from gmstats.crf.structures.graphs import Graphs

pytestmark = pytest.mark.filterwarnings("ignore:.*at the end of the grid")
LABELS = {"a": ["no", "yes"], "b": [0, 1, 2], "c": ["u", "v"], "d": [False, True], "e": ["p", "q"]}
LABELLINGS = pd.DataFrame(product(*LABELS.values()), columns=list(LABELS))
FORMULA = "a + b + c + d + e ~ x"
GRAPHS = {
    "triple and edges": [("c", "a", "b"), ("c", "d"), ("a", "b")],
    "loop of triples": [("a", "b", "c"), ("c", "d", "e"), ("e", "a")],
    "nested": [("a", "b", "d", "e"), ("b", "d", "e")],
}


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    chances = softmax(random.normal(0, 0.5, len(LABELLINGS)))
    rows = LABELLINGS.iloc[random.choice(len(chances), 1500, p=chances)].reset_index(drop=True)
    return rows.assign(x=random.normal(size=len(rows)) + rows["b"] + rows["d"])


def features(model, x):
    """Build each labelling's features, rows by labellings by weights, from the names in tidy()."""
    columns = []
    for weight in model.tidy().itertuples():
        value = (LABELLINGS[weight.response] == weight.label).to_numpy(float)
        if weight.term not in ("Intercept", "x"):
            for part in weight.term.split(":"):
                value = value * (LABELLINGS[part[0]].astype(str) == part[2:-1]).to_numpy()
        columns.append(np.outer(x if weight.term == "x" else np.ones(len(x)), value))
    return np.stack(columns, axis=2)


def chances_of(model, x):
    return softmax(features(model, x) @ model.tidy()["estimate"].to_numpy(), axis=1)


@pytest.mark.parametrize("lambda_", [0, 0.01])
@pytest.mark.parametrize("name", GRAPHS)
def test_the_fit_is_optimal_and_predicts_as_enumeration_does(data, name, lambda_):
    model = gm.fit_crf(FORMULA, data, lambda_, graph=GRAPHS[name], tol=1e-9)
    table = model.tidy()
    f = features(model, data["x"])
    chances = chances_of(model, data["x"])
    observed = data.merge(LABELLINGS.reset_index(), how="left")["index"]
    residuals = chances - np.eye(len(LABELLINGS))[observed]
    gradient = np.einsum("ij,ijk->k", residuals, f) / len(data)
    gradient += lambda_ * table["estimate"] * (table["term"] != "Intercept")
    assert np.abs(gradient).max() < 1e-8
    assert model.log_likelihood(data) == pytest.approx(np.log(chances[data.index, observed]).sum())

    new = data[["x"]].head(20)
    marginals = model.predict_proba(new)
    for response, label in marginals:
        expected = chances[:20] @ (LABELLINGS[response] == label)
        assert_allclose(marginals[response, label], expected, atol=1e-12)
    best = LABELLINGS.iloc[chances[:20].argmax(axis=1)]
    assert (model.predict(new).to_numpy() == best.to_numpy()).all()


@pytest.mark.kernel
def test_the_k_best_and_the_bound_match_enumeration():
    random = np.random.default_rng(1)
    sizes = np.array([2, 3, 2, 2, 3])
    structure = Graphs(sizes, np.array([[3, 4]]), [(0, 1, 2), (0, 2, 4), (1, 2, 3, 4)])
    joint = np.array(list(product(*map(range, sizes))))
    unary = [np.eye(size)[labels] for size, labels in zip(sizes, joint.T)]
    tables = [
        (joint[:, None, table.responses] == table.labels).all(axis=2)
        for table in structure.tables()
    ]
    f = np.hstack([*unary, *tables])
    theta = random.normal(size=f.shape[1])
    scores, pairs = np.split(theta, [structure.width])
    unit = Units(np.array([0, 1]), np.ones(1))

    labels, totals = structure.best(scores[None].copy(), pairs, unit, 10)
    order = np.argsort(-f @ theta)[:10]
    assert (labels[:, 0] == joint[order]).all()
    assert_allclose(totals[:, 0], f[order] @ theta)

    multiply = structure.bound(scores[None].copy(), pairs, unit)
    sigma = np.eye(len(theta))
    for row in sigma:
        row[structure.width :] = multiply(row[None, : structure.width], row[structure.width :])
    assert_allclose(sigma, sigma.T, atol=1e-12)
    chances = softmax(f @ theta)
    assert np.linalg.eigvalsh(sigma - np.cov(f.T, aweights=chances, ddof=0))[0] > -1e-12
    for step in random.normal(size=(300, len(theta))) * np.logspace(-2, 1, 300)[:, None]:
        bound = logsumexp(f @ theta) + chances @ f @ step + step @ sigma @ step / 2
        assert logsumexp(f @ (theta + step)) <= bound


def test_one_factor_without_predictors_is_the_saturated_model(data):
    for formula in ("a + b + c ~ 1", "a + b + c ~ 0"):
        model = gm.fit_crf(formula, data, graph=[("a", "b", "c")])
        counts = data.groupby(["a", "b", "c"]).size()
        assert len(model.tidy()) == len(counts) - 1
        assert model.log_likelihood(data) == pytest.approx(counts @ np.log(counts / len(data)))


@pytest.mark.parametrize("name", GRAPHS)
def test_the_order_of_labels_and_responses_does_not_matter(data, name):
    model = gm.fit_crf(FORMULA, data, graph=GRAPHS[name])
    renamed = data.assign(a=data["a"].replace("no", "zero"), b=(data["b"] + 1) % 3)
    other = gm.fit_crf("e + c + a + d + b ~ x", renamed, graph=iter(GRAPHS[name][::-1]))
    assert other.aic == pytest.approx(model.aic, abs=1e-4)


def test_a_three_way_interaction_is_tested_against_the_pairs(data):
    pairwise = gm.fit_crf("a + b + c ~ x", data, graph="full")
    triple = gm.fit_crf("a + b + c ~ x", data, graph=[("a", "b", "c")])
    assert gm.anova(pairwise, triple)["df"].iloc[1] == 2
    both = gm.fit_crf("a + b + c ~ x", data, graph=[("a", "b"), ("a", "b", "c")])
    assert gm.anova(both).set_index("term")["df"].to_dict() == {"x": 4, "a:b": 2, "a:b:c": 5}


def test_a_selected_model_with_missing_labels_is_saved_whole(data, tmp_path):
    gappy = data.head(300).assign(a=data["a"].mask(data.index % 5 == 0))
    graph = GRAPHS["triple and edges"]
    path = gm.fit_crf(FORMULA, gappy, [0.02, 0.005], graph=graph, l1_ratio=1)
    for model in (path.select("bic"), path.select("cv", folds=2, seed=0)):
        model.save(tmp_path / "model")
        for copy in (gm.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
            assert copy.predict_proba(data[["x"]]).equals(model.predict_proba(data[["x"]]))
            assert copy.tidy().equals(model.tidy())
    assert "2 edges and 1 larger factor" in str(model.summary())
    assert model.interactions.iloc[-1, :4].tolist() == [("a", "b"), ("yes", 2), "c", "v"]
    assert model.tidy().query("response == 'd'")["label"].astype(str).isin(["False", "True"]).all()
    assert model.tidy().iloc[-1, :3].tolist() == ["a[yes]:b[2]", "c", "v"]


@pytest.mark.parametrize(
    ("graph", "message"), [([("a", "b", "a")], "twice"), ([("a", "b", "z")], "response in graph")]
)
def test_a_bad_factor_is_refused(data, graph, message):
    with pytest.raises(gm.InputError, match=message):
        gm.fit_crf(FORMULA, data, graph=graph)
