"""Covariances against differences of the public log-likelihood, and their coverage."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("error::gmstats.DataWarning")


def pairs_as_sequence_and_graph(panel):
    """Two binary labels in a unit are one model as a chain, as a graph and as four classes."""
    long = panel(0, 300, 2)
    wide = pd.DataFrame({"one": long["b"][::2].tolist(), "two": long["b"][1::2].tolist()})
    return long.assign(g=long["s"] // 10), wide.assign(g=wide.index // 10, both=wide.sum(axis=1))


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster": "g"}])
def test_a_log_odds_ratio_has_one_error_in_every_structure(panel, options):
    long, wide = pairs_as_sequence_and_graph(panel)
    classes = gm.fit_crf("both ~ 1", wide, tol=1e-10).vcov(**options)
    expected = np.array([-1, -1, 1]) @ classes @ [-1, -1, 1]
    if "cluster" not in options:
        assert expected == pytest.approx((1 / wide["both"].value_counts()).sum())
    graph = gm.fit_crf("one + two ~ 1", wide, graph="full", tol=1e-10).vcov(**options)
    assert graph.iloc[-1, -1] == pytest.approx(expected)
    chain = gm.fit_crf("b ~ 1", long, sequence="s", tol=1e-10)
    contrast = np.zeros(3)
    for k, (term, label) in enumerate(chain.vcov().index):
        if term.startswith("previous"):
            contrast[k] = 1 if term[-2] == label else -1
    assert contrast @ chain.vcov(**options) @ contrast == pytest.approx(expected)


def with_weights(model, weights):
    changed = model._values.weights.copy()
    changed[model._values.free] = weights
    return model._with(_values=model._values._replace(weights=changed))


@pytest.mark.parametrize(
    ("formula", "options"),
    [("b ~ x", {"sequence": "s", "transitions": "z"}), ("b + c ~ x", {"graph": "full"})],
)
def test_the_sandwich_of_units_with_missing_labels(panel, formula, options):
    data = panel(1, 60, 5).assign(c=lambda rows: rows["y"] == "a", g=lambda rows: rows["s"] % 10)
    data["b"] = data["b"].mask(data.index % 7 == 0)
    model = gm.fit_crf(formula, data, tol=1e-10, **options)
    estimates = model.tidy()["estimate"].to_numpy()
    scores = np.zeros((10, len(estimates)))
    for k, step in enumerate(1e-5 * np.eye(len(estimates))):
        ahead, behind = (with_weights(model, estimates + sign * step) for sign in (1, -1))
        for g, rows in data.groupby("g"):
            scores[g, k] = (ahead.log_likelihood(rows) - behind.log_likelihood(rows)) / 2e-5
    bread = model.vcov().to_numpy()
    expected = bread @ scores.T @ scores @ bread * 10 / 9
    assert_allclose(model.vcov(cluster="g"), expected, atol=1e-7)


def test_clustered_intervals_cover_and_plain_ones_do_not():
    random = np.random.default_rng(0)
    cluster = np.arange(600) // 10
    is_covered = []
    for _ in range(100):
        # Most rows of a cluster share their noise, so each row alone still follows the logit.
        x = random.normal(size=60)[cluster]
        is_shared = random.random(600) < 0.7
        noise = np.where(is_shared, random.logistic(size=60)[cluster], random.logistic(size=600))
        model = gm.fit_crf("y ~ x", {"x": x, "y": 0.5 * x + noise > 0})
        variances = [model.vcov(**options).iloc[1, 1] for options in ({}, {"cluster": cluster})]
        is_covered.append(abs(model.coef.iloc[1, 1] - 0.5) < 1.96 * np.sqrt(variances))
    plain, clustered = np.mean(is_covered, axis=0)
    assert plain < 0.7
    assert 0.9 < clustered < 0.99


def test_a_cluster_is_a_name_or_values_by_label_or_position(panel):
    import polars

    data = panel(2).assign(g=lambda rows: rows["s"] % 20).sample(frac=1, random_state=0)
    data.loc[0, "x"] = np.nan
    with pytest.warns(gm.DataWarning, match="Dropped 1"):
        model = gm.fit_crf("pick ~ x", data, choice_set="s")
    groups = data["g"].copy()
    data["g"] = 0
    expected = model.vcov(cluster="g")
    for cluster in [
        groups.to_numpy(),
        groups.sort_index(),
        list(groups),
        polars.Series(list(groups)),
    ]:
        assert_allclose(model.vcov(cluster=cluster), expected)
    assert "clustered by 'g' (20 clusters)" in str(model.summary(cluster="g"))
    assert f"{np.sqrt(expected.iloc[0, 0]):.4g}" in str(model.summary(cluster="g"))
    assert_allclose(model.vcov(cluster="s"), model.vcov(robust=True) * 149 / 148)
    for cluster, message in [
        ("gg", "Did you mean 'g'"),
        ("t", "whole choice sets"),
        (groups.to_numpy()[1:], "each of the 600 rows"),
        (groups.mask(groups == 3), "is missing"),
        (np.ones(600), "at least two"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            model.vcov(cluster=cluster)
    with pytest.warns(gm.DataWarning, match="only 2 clusters"):
        model.vcov(cluster=groups % 2)


REQUESTS = [
    lambda model: model.vcov(),
    lambda model: model.tidy(robust=True),
    lambda model: model.summary(cluster="s"),
    lambda model: model.marginal_effects(),
    lambda model: gm.anova(model),
]


def test_a_fit_without_a_covariance_says_why(panel):
    data = panel(3)
    penalised = gm.fit_crf("y ~ x", data, 0.1)
    more = [
        lambda model: model.aic,
        lambda model: model.bic,
        lambda model: model.tidy(level=0.9),
        lambda model: model.tidy(exponentiate=True),
        lambda model: gm.anova(model, model),
    ]
    for request in REQUESTS + more:
        with pytest.raises(gm.InputError, match=r"unpenalised.*shrinks"):
            request(penalised)
    with pytest.warns(gm.DataWarning, match="Separation"):
        separated = gm.fit_crf("b ~ x", data.assign(b=data["x"] > 0))
    hidden = gm.fit_crf("b ~ 1", data, latent=2, seed=0, n_starts=1)
    for request in REQUESTS:
        with pytest.raises(gm.InputError, match="Separation"):
            request(separated)
        with pytest.raises(gm.InputError, match="Hidden states"):
            request(hidden)


def test_the_covariance_survives_a_save(panel, tmp_path):
    data = panel(4)
    model = gm.fit_crf("y ~ x + f", data, sequence=["s"])
    model.save(tmp_path / "model")
    loaded = gm.load(tmp_path / "model")
    assert loaded.vcov().equals(model.vcov())
    assert (loaded.aic, loaded.bic, loaded.formula) == (model.aic, model.bic, "y ~ x + f")
    assert_allclose(
        loaded.marginal_effects(data)["std_error"], model.marginal_effects()["std_error"]
    )
    smaller = gm.fit_crf("y ~ x", data, sequence="s")
    assert gm.anova(smaller, loaded).equals(gm.anova(smaller, model))
    for request in REQUESTS[1:4]:
        with pytest.raises(gm.InputError, match="training data"):
            request(loaded)


def test_a_version_1_file_says_what_it_lacks():
    model = gm.load(Path(__file__).parents[2] / "saved" / "version-1" / "crf-choices.gm")
    assert model.tidy(level=0.5)["std_error"].gt(0).all()
    assert f"{model.aic:.2f}" in str(model.summary())
    for request in [*REQUESTS, lambda model: gm.anova(model, model)]:
        with pytest.raises(gm.InputError, match="older version"):
            request(model)
