import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import covariance
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import gmstats as gm
from gmstats.estimators import CRFClassifier, GraphicalLasso, GraphicalLassoCV

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
TIGHT = {"tol": 1e-9, "max_iter": 1000}


@pytest.fixture
def rows():
    return gm.simulate.gaussian("toeplitz", 8).sample(80, seed=0).to_numpy() + 0.2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator", [GraphicalLasso(), GraphicalLassoCV(), CRFClassifier()], ids=repr
)
def test_scikit_learns_own_checks(estimator):
    outcomes = check_estimator(estimator, on_fail=None)
    failed = {it["check_name"]: it["exception"] for it in outcomes if it["status"] == "failed"}
    assert len(outcomes) > 35 and not failed


@pytest.mark.parametrize("options", [{}, {"assume_centered": True}, {"covariance": "precomputed"}])
def test_the_graphical_lasso_is_scikit_learns(rows, options):
    X = np.cov(rows.T) if "covariance" in options else rows
    ours = GraphicalLasso(0.05, **TIGHT, **options).fit(X)
    theirs = covariance.GraphicalLasso(0.05, enet_tol=1e-12, **TIGHT, **options).fit(X)
    for name in ["location_", "covariance_", "precision_"]:
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    assert ours.costs_[-1][0] == pytest.approx(theirs.costs_[-1][0])
    assert ours.score(rows) == pytest.approx(theirs.score(rows))
    assert_allclose(ours.mahalanobis(rows), theirs.mahalanobis(rows), rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"alphas": [0.2, 0.05, 0.01], "cv": 3}])
def test_cross_validation_is_scikit_learns(rows, options):
    ours = GraphicalLassoCV(**TIGHT, **options).fit(rows)
    theirs = covariance.GraphicalLassoCV(enet_tol=1e-12, **TIGHT, **options).fit(rows)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    for name, column in theirs.cv_results_.items():
        assert_allclose(ours.cv_results_[name], column, rtol=1e-5, err_msg=name)


def test_a_mean_of_zero_is_assumed_in_the_folds_too(rows):
    train, test = np.arange(50), np.arange(50, 80)
    options = {"assume_centered": True, **TIGHT}
    search = GraphicalLassoCV(alphas=[0.05], cv=[(train, test)], **options).fit(rows)
    expected = GraphicalLasso(0.05, **options).fit(rows[train]).score(rows[test])
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


@pytest.mark.parametrize("estimator", [GraphicalLasso, GraphicalLassoCV])
@pytest.mark.parametrize(("name", "value"), [("mode", "lars"), ("enet_tol", 1e-3), ("eps", 1e-9)])
def test_an_argument_that_is_not_honoured_is_refused_by_name(rows, estimator, name, value):
    with pytest.raises(gm.InputError, match=f"{name}="):
        estimator(**{name: value}).fit(rows)


def test_a_constant_feature_is_named(measures):
    with pytest.raises(gm.InputError, match="'ash' is constant"):
        GraphicalLasso().fit(measures.assign(ash=1))


def test_the_classifier_is_logistic_regression(wine, measures):
    ours = make_pipeline(StandardScaler(), CRFClassifier(lambdas=0.1, tol=1e-9))
    theirs = make_pipeline(StandardScaler(), LogisticRegression(C=10 / len(wine), tol=1e-10))
    labels = np.array(["z", "a", "m"])[wine["class"] - 1]
    assert_allclose(
        ours.fit(measures, labels).predict_proba(measures),
        theirs.fit(measures, labels).predict_proba(measures),
        atol=1e-6,
    )
    assert np.array_equal(ours.predict(measures), theirs.predict(measures))


def test_a_formula_on_sequences_in_a_search(weather):
    X, y = weather.drop(columns="weather")[:400], weather["weather"][:400] == "sun"
    classifier = CRFClassifier("temp_max + lag(precipitation)", sequence="month")
    search = GridSearchCV(classifier, {"lambdas": [1e4, 0.01]}, cv=GroupKFold(3))
    search.fit(X, y, groups=X["month"])
    direct = gm.fit_crf("y ~ temp_max + lag(precipitation)", X.assign(y=y), 0.01, sequence="month")
    assert search.best_params_ == {"lambdas": 0.01}
    assert np.array_equal(search.predict(X), direct.predict(X))


def test_several_lambdas_are_cross_validated(wine):
    classifier = CRFClassifier("hue + ash", [1e3, 1e-3], random_state=0).fit(wine, wine["class"])
    assert classifier.model_.lambda_ == 1e-3 and classifier.model_.selection.criterion == "cv"


def test_the_classifier_refuses_gaps_and_a_response_in_the_formula():
    X, y = pd.DataFrame({"y": [0.5, 1.5, 0.2, 1.0]}), ["a", "b", "a", "b"]
    with pytest.raises(gm.InputError, match="Row 1"):
        CRFClassifier().fit(X, y).predict(X.mask(X > 1))
    with pytest.raises(gm.InputError, match="only terms"):
        CRFClassifier("label ~ y").fit(X, y)


def test_scikit_learn_is_optional():
    hidden = "import sys; sys.modules['sklearn'] = None; import gmstats; print('fine')"
    command = [sys.executable, "-c", f"{hidden}; import gmstats.estimators"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.stdout == "fine\n" and "needs scikit-learn" in run.stderr
