"""Conditional random fields beside CRFsuite and scikit-learn."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.special import log_softmax

import gmstats as gm

import harness
import peers
import shared_data
from comparison import COLUMNS, compare

RIDGE_SHAPES = [(100, 160), (300, 500), (1000, 1900), (5000, 300)]


def as_items(words: pd.DataFrame) -> list[Any]:
    terms = shared_data.TAGGER_TERMS
    features = pd.DataFrame({term: f"{term}=" + words[term] for term in terms}).assign(bias="bias")
    return [rows.to_numpy().tolist() for _, rows in features.groupby(words["sentence"], sort=False)]


def train_crfsuite(words: pd.DataFrame, response: str, file: str) -> peers.Run:
    """Its training alone, with the same weights and objective."""
    if not find_spec("pycrfsuite"):
        return peers.absent("CRFsuite")
    import pycrfsuite

    trainer, items = pycrfsuite.Trainer(verbose=False), as_items(words)
    for sentence, (_, labels) in zip(items, words.groupby("sentence", sort=False)[response]):
        trainer.append(sentence, labels.tolist())
    trainer.set_params({"c2": 0.5, "feature.possible_states": 1, "feature.possible_transitions": 1})
    seconds = harness.timed(lambda: trainer.train(file))[0]
    return peers.finished(
        "CRFsuite", seconds, trainer.logparser.last_iteration["loss"] / len(items)
    )


def objective_error(optimum: float, result: Any) -> float:
    return abs(getattr(result, "objective", result) / optimum - 1)


def tagging_row(model: gm.CRFModel, file: str) -> list[Any]:
    test, run = shared_data.corpus("ud_ewt_test"), peers.absent("CRFsuite")

    def predict(n_jobs: int = -1) -> Any:
        with joblib.parallel_config(n_jobs=n_jobs):
            return model.predict(test)

    calls: list[Callable[[], Any]] = [predict, partial(predict, 1)]
    if find_spec("pycrfsuite"):
        import pycrfsuite

        tagger, items = pycrfsuite.Tagger(), as_items(test)
        tagger.open(file)
        calls.append(lambda: [tagger.tag(sentence) for sentence in items])
    seconds, serial, *peer = harness.timed_in_turns(calls, 10)
    if peer:
        wrong = (np.concatenate(calls[-1]()) != test["upos"]).mean()
        run = peers.finished("CRFsuite", peer[0], wrong)
    memory, tags = harness.traced(predict)
    times = seconds, serial, run.seconds / seconds
    errors = run.result or np.nan, (tags != test["upos"]).mean()
    return ["ud_ewt_test, tagging", run.report, *times, *errors, "", memory]


def chain_rows() -> Iterator[list[Any]]:
    for name, response in [("uner_ewt_dev", "label"), ("ud_ewt_dev", "upos")]:
        words = shared_data.corpus(name)
        formula = f"{response} ~ " + "+".join(shared_data.TAGGER_TERMS)
        options = {"sequence": "sentence", "penalize_intercept": True}
        fit = partial(gm.fit_crf, formula, words, 1 / words["sentence"].nunique(), **options)
        model = fit(tol=1e-7)
        with tempfile.NamedTemporaryFile() as file:
            run = train_crfsuite(words, response, file.name)
            yield compare(name, [run], fit, partial(objective_error, model.objective))
            if response == "upos":
                yield tagging_row(model, file.name)


def ridge_row(name: str, frame: pd.DataFrame, lambda_: float) -> list[Any]:
    runs = [peers.absent("scikit-learn")]
    if find_spec("sklearn"):
        from sklearn.linear_model import LogisticRegression
        from sklearn.metrics import log_loss

        X, y, runs = frame.drop(columns="class").to_numpy(), frame["class"].to_numpy(), []
        for solver in ("newton-cg", "lbfgs"):
            peer = LogisticRegression(C=1 / (lambda_ * len(y)), solver=solver)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                seconds = harness.timed(partial(peer.fit, X, y))[0]
            objective = log_loss(y, peer.predict_proba(X)) + lambda_ / 2 * (peer.coef_**2).sum()
            runs.append(peers.finished(solver, seconds, objective))
    fit = partial(gm.fit_crf, "class ~ .", frame, lambda_)
    error = partial(objective_error, fit(tol=1e-10).objective)
    return compare(f"{name}, {lambda_}", runs, fit, error)


def classes(n: int, p: int) -> pd.DataFrame:
    """Correlated predictors, of which the first 20 decide among four classes."""
    random = np.random.default_rng(0)
    X = random.normal(size=(n, p)) + random.normal(size=(n, 3)) @ random.normal(0, 0.5, (3, p))
    y = (X[:, :20] @ random.normal(0, 0.5, (20, 4)) + random.gumbel(size=(n, 4))).argmax(axis=1)
    return pd.DataFrame(X).assign(**{"class": y})


def ridge_rows() -> Iterator[list[Any]]:
    yield ridge_row("srbct", shared_data.read("srbct"), 0.1)
    for n, p in RIDGE_SHAPES:
        yield ridge_row(f"simulated, {n:,} x {p:,}", classes(n, p), 0.001)


def lasso_row(name: str, frame: pd.DataFrame) -> list[Any]:
    """Twenty lambdas down to 2% of the largest, on standardised predictors."""
    predictors = frame.drop(columns="class")
    predictors = (predictors - predictors.mean()) / predictors.std(ddof=0)
    X = predictors.to_numpy()
    y = pd.factorize(frame["class"], sort=True)[0]
    Y = np.eye(y.max() + 1)[y]
    lambdas = np.abs(X.T @ Y).max() / len(X) * np.geomspace(1, 0.02, 20)
    run = peers.r("glmnet_multinomial", np.column_stack([y, X]), lambdas)
    data = predictors.assign(**{"class": y})
    fit = partial(gm.fit_crf, "class ~ .", data, lambdas, l1_ratio=1)
    optimum = fit(tol=1e-10)[-1].objective

    def error(result: Any) -> float:
        if isinstance(result, gm.Path):
            return objective_error(optimum, result[-1])
        coef = result.reshape(Y.shape[1], -1).T
        loss = -(Y * log_softmax(coef[0] + X @ coef[1:], axis=1)).sum() / len(X)
        return objective_error(optimum, loss + lambdas[-1] * np.abs(coef[1:]).sum())

    return compare(name, [run], fit, error)


def lasso_rows() -> Iterator[list[Any]]:
    yield lasso_row("srbct", shared_data.read("srbct"))
    yield lasso_row("simulated, 3,000 x 180", classes(3000, 180))


def main() -> None:
    peers.versions("glmnet", python_packages="python-crfsuite scikit-learn")
    harness.table(
        "Chains (error: relative, of the objective; or share of wrong tags)", COLUMNS, chain_rows()
    )
    harness.table("Multinomial ridge (error: relative, of the objective)", COLUMNS, ridge_rows())
    harness.table("Multinomial lasso paths (error: of the last objective)", COLUMNS, lasso_rows())
