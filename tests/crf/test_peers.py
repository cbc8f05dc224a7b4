"""Fits to the bundled data against R's committed answers, statsmodels and CRFsuite."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

R = json.loads((Path(__file__).parents[1] / "peers" / "crf.json").read_text())
LOGIT = "vote ~ party_id + age + factor(education) + party_id:age"


def check(model, answer, rtol=1e-6):
    table = model.tidy()
    assert_allclose(table["estimate"], answer["estimate"], rtol=rtol)
    assert_allclose(table["std_error"], answer["std_error"], rtol=rtol)
    assert -model.objective * model.n_obs == pytest.approx(answer["log_likelihood"], rel=1e-10)
    assert model.aic == pytest.approx(answer["aic"], rel=1e-10)


def assert_same_covariance(found, expected):
    scale = np.sqrt(np.diag(np.asarray(expected)))
    assert_allclose(found / np.outer(scale, scale), expected / np.outer(scale, scale), atol=1e-6)


def test_a_logit_matches_glm_and_sandwich(survey):
    model = gm.fit_crf(LOGIT, survey, tol=1e-11)
    check(model, R["logit"])
    assert model.bic == pytest.approx(R["logit"]["bic"])
    assert_same_covariance(model.vcov(robust=True), R["logit"]["robust"])
    assert_same_covariance(model.vcov(cluster="income"), R["logit"]["clustered"])
    test = gm.anova(gm.fit_crf("vote ~ party_id + age", survey), model).iloc[1]
    for name in ["df", "statistic", "p_value"]:
        assert test[name] == pytest.approx(R["logit"][name])


def test_an_offset_matches_glm(survey):
    check(gm.fit_crf("vote ~ party_id + age + offset(log(income))", survey, tol=1e-11), R["offset"])


def test_a_reference_label_matches_multinom(wine):
    model = gm.fit_crf("C(`class`, Treatment(2)) ~ alcohol + malic_acid + hue", wine, tol=1e-11)
    check(model, R["multinomial"], rtol=1e-4)  # nnet's quasi-Newton method stops sooner


def test_choices_match_clogit(trips):
    model = gm.fit_crf("choice ~ mode + cost + wait", trips, choice_set="person", tol=1e-11)
    check(model, R["choices"])
    assert_same_covariance(model.vcov(robust=True), R["choices"]["robust"])


def test_a_multinomial_matches_statsmodels(survey):
    import statsmodels.formula.api as smf

    survey["party"] = np.digitize(survey["party_id"], [2, 5])
    formula = "party ~ age + income + self_placement"
    model = gm.fit_crf(formula, survey, tol=1e-11)
    by_term = np.arange(8).reshape(2, 4).T.ravel()
    for options, kind in [({}, "nonrobust"), ({"robust": True}, "HC0")]:
        peer = smf.mnlogit(formula, survey).fit(disp=False, cov_type=kind)
        expected = np.asarray(peer.cov_params())[np.ix_(by_term, by_term)]
        assert_same_covariance(model.vcov(**options), expected)
        effects = model.marginal_effects(**options)
        peer_effects = peer.get_margeff()
        assert_allclose(effects["estimate"], peer_effects.margeff.ravel(), rtol=1e-6)
        assert_allclose(effects["std_error"], peer_effects.margeff_se.ravel(), rtol=1e-5)
    assert model.bic == pytest.approx(peer.bic)
    assert f"McFadden's R squared  {peer.prsquared:.4f}" in str(model.summary())


def test_a_logit_matches_statsmodels(survey):
    import statsmodels.formula.api as smf

    survey["dole"] = (survey["vote"] == "Dole") * 1
    survey["is_old"] = survey["age"] > 60
    formula = "dole ~ is_old + party_id + income"
    model = gm.fit_crf(formula, survey, tol=1e-11)
    peer = smf.logit(formula, survey).fit(disp=False)
    odds = model.tidy(level=0.9, exponentiate=True)
    assert_allclose(odds[["conf_low", "conf_high"]], np.exp(peer.conf_int(0.1)), rtol=1e-6)
    assert_allclose(odds["std_error"], peer.bse, rtol=1e-6)
    effects = model.marginal_effects().query("label == 1")
    peer_effects = peer.get_margeff(dummy=True)
    assert effects["variable"].tolist() == ["is_old[True]", "party_id", "income"]
    assert_allclose(effects["estimate"], peer_effects.margeff, rtol=1e-6)
    assert_allclose(effects["std_error"], peer_effects.margeff_se, rtol=1e-5)

    clustered = smf.logit(formula, survey).fit(
        disp=False, cov_type="cluster", cov_kwds={"groups": survey["age"]}
    )
    small_sample = (len(survey) - 1) / (len(survey) - 4)
    assert_same_covariance(model.vcov(cluster="age") * small_sample, clustered.cov_params())

    formula = "dole ~ C(education) + party_id"
    peer = smf.logit(formula, survey).fit(disp=False).wald_test_terms(scalar=True).table.iloc[1:]
    tests = gm.anova(gm.fit_crf(formula, survey, tol=1e-11))
    assert_allclose(tests[["statistic", "p_value", "df"]], peer.astype(float), rtol=1e-5)


def test_a_chain_matches_crfsuite(weather, tmp_path):
    import pycrfsuite

    weather["sky"] = np.where(weather["precipitation"] > 0, "wet", "dry")
    months = [days for _, days in weather.groupby("month")]
    items = [days[["sky", "wind"]].assign(bias=1.0).to_dict("records") for days in months]
    trainer = pycrfsuite.Trainer(verbose=False)
    for features, days in zip(items, months):
        trainer.append(features, days["weather"].tolist())
    all_pairs = {"feature.possible_states": 1, "feature.possible_transitions": 1}
    trainer.set_params({"c2": 2, "epsilon": 1e-9, "delta": 0, **all_pairs})
    trainer.train(str(tmp_path / "model"))
    model = gm.fit_crf(
        "weather ~ sky + wind", weather, 4 / 48, sequence="month", penalize_intercept=True, tol=1e-9
    )
    assert 48 * model.objective == pytest.approx(trainer.logparser.last_iteration["loss"], rel=1e-8)
    tagger = pycrfsuite.Tagger()
    tagger.open(str(tmp_path / "model"))
    tagger.set(items[0])
    found = model.predict_proba(months[0])
    expected = pd.DataFrame(
        {label: [tagger.marginal(label, t) for t in range(31)] for label in found}
    )
    assert_allclose(found, expected, atol=1e-5)
    assert model.predict(months[0]).tolist() == tagger.tag()
