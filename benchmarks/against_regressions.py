"""Multinomial and logistic regressions beside scikit-learn, glmnet, skglm and celer."""

import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import log_softmax

import gmstats as gm

import harness
import peers
import shared_data
from comparison import COLUMNS, compare, objective_error

RIDGE_SHAPES = [(100, 160), (300, 500), (1000, 1900), (5000, 300)]


def ridge_row(name: str, frame: pd.DataFrame, lambda_: float) -> list[Any]:
    runs = [peers.absent("scikit-learn")]
    if find_spec("sklearn"):
        from sklearn.linear_model import LogisticRegression
        from sklearn.metrics import log_loss

        X, y, runs = frame.drop(columns="class").to_numpy(), frame["class"].to_numpy(), []
        # For two classes it has one weight, the difference between our two.
        strength = lambda_ / 2 if len(set(y)) == 2 else lambda_
        for solver in ("newton-cg", "lbfgs"):
            peer = LogisticRegression(C=1 / (strength * len(y)), solver=solver)
            run = peers.here(solver, partial(peer.fit, X, y))
            objective = log_loss(y, peer.predict_proba(X)) + strength / 2 * (peer.coef_**2).sum()
            runs.append(run._replace(result=objective))
    fit = partial(gm.fit_crf, "class ~ .", frame, lambda_)
    error = partial(objective_error, fit(tol=1e-10).objective)
    return compare(f"{name}, {lambda_}", runs, fit, error)


def classes(
    n: int, p: int, n_classes: int = 4, *, n_factors: int = 3, rarity: float = 0
) -> pd.DataFrame:
    """Predictors with common factors, of which the first 20 decide among the classes.

    The odds of class k fall with k to the power of `rarity`.
    """
    random = np.random.default_rng(0)
    X = random.normal(size=(n, p))
    X += random.normal(size=(n, n_factors)) @ random.normal(0, 0.5, (n_factors, p))
    scores = X[:, :20] @ random.normal(0, 0.5, (20, n_classes))
    scores -= rarity * np.log(1 + np.arange(n_classes))
    y = (scores + random.gumbel(size=scores.shape)).argmax(axis=1)
    return pd.DataFrame(X).assign(**{"class": y})


def ridge_rows() -> Iterator[list[Any]]:
    yield ridge_row("srbct, as `read_csv` stores it", shared_data.read("srbct"), 0.1)
    yield ridge_row("srbct, after `copy()`", shared_data.read("srbct").copy(), 0.1)
    for n, p in RIDGE_SHAPES:
        yield ridge_row(f"simulated, {n:,} x {p:,}", classes(n, p), 0.001)
    yield ridge_row("wine, standardised", standardised(gm.datasets.load("wine")), 0.01)
    uneven = classes(2000, 30, 30, rarity=2)
    yield ridge_row("simulated, 2,000 x 30, 30 uneven classes", uneven, 0.01)
    independent = classes(500, 300, 2, n_factors=0)
    yield ridge_row("simulated, 500 x 300, independent, 2 classes", independent, 0.1)


def standardised(frame: pd.DataFrame) -> pd.DataFrame:
    predictors = frame.drop(columns="class")
    predictors = (predictors - predictors.mean()) / predictors.std(ddof=0)
    return predictors.assign(**{"class": frame["class"]})


def words() -> pd.DataFrame:
    """Whether a posting of `news20_w100` has its commonest word, from the other 99."""
    postings = shared_data.read("news20_w100")
    return postings.rename(columns={postings.sum().idxmax(): "class"})


def skglm_path(X: Any, y: Any, lambdas: Any) -> Any:
    from skglm import SparseLogisticRegression

    peer = SparseLogisticRegression(warm_start=True)
    for peer.alpha in lambdas:
        peer.fit(X, y)
    return np.append(peer.intercept_, peer.coef_)


def celer_path(X: Any, y: Any, lambdas: Any) -> Any:
    """It has no intercept, and sums the losses where we take their mean."""
    from celer import celer_path

    return np.append(0, celer_path(X, 2.0 * y - 1, "logreg", alphas=lambdas * len(y))[1][:, -1])


def python_peer(name: str, X: Any, y: Any, lambdas: Any) -> peers.Run:
    if not find_spec(name):
        return peers.absent(name)
    is_sparse = np.count_nonzero(X) < 0.1 * X.size
    design = sparse.csc_matrix(X) if is_sparse else np.array(X, order="F")  # celer writes to it
    path = partial({"skglm": skglm_path, "celer": celer_path}[name], design, y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path(lambdas[:3])  # skglm compiles on its first call
    return peers.here(name, partial(path, lambdas))


def lasso_row(name: str, frame: pd.DataFrame, has_intercept: bool = True) -> list[Any]:
    """Twenty lambdas down to 2% of the largest."""
    X = frame.drop(columns="class").to_numpy(float)
    y = pd.factorize(frame["class"], sort=True)[0]
    Y = np.eye(y.max() + 1)[y]
    residuals = Y - (Y.mean(axis=0) if has_intercept else 1 / Y.shape[1])
    lambdas = np.abs(X.T @ residuals).max() / len(X) * np.geomspace(1, 0.02, 20)
    if not has_intercept:
        runs = [python_peer("celer", X, y, lambdas)]
    else:
        runs = [peers.r("glmnet_classes", np.column_stack([y, X]), lambdas)]
        if Y.shape[1] == 2:
            runs.append(python_peer("skglm", X, y, lambdas))
    formula = "class ~ ." if has_intercept else "class ~ 0 + ."
    fit = partial(gm.fit_crf, formula, frame, lambdas, l1_ratio=1)
    optimum = fit(tol=1e-10)[-1].objective

    def error(result: Any) -> float:
        if isinstance(result, gm.Path):
            return objective_error(optimum, result[-1])
        coef = result.reshape(-1, 1 + X.shape[1]).T
        if Y.shape[1] == 2:  # The peers give only the second class's weights.
            coef = np.hstack([0 * coef, coef])
        loss = -(Y * log_softmax(coef[0] + X @ coef[1:], axis=1)).sum() / len(X)
        return objective_error(optimum, loss + lambdas[-1] * np.abs(coef[1:]).sum())

    return compare(name, runs, fit, error)


def multinomial_lasso_rows() -> Iterator[list[Any]]:
    srbct = standardised(shared_data.read("srbct"))
    yield lasso_row("srbct, as `read_csv` stores it", srbct)
    yield lasso_row("srbct, after `copy()`", srbct.copy())
    for n, p, n_classes in [(3000, 180, 4), (500, 5000, 3), (2000, 100, 10)]:
        name = f"simulated, {n:,} x {p:,}, {n_classes} classes"
        yield lasso_row(name, standardised(classes(n, p, n_classes)))


def logistic_lasso_rows() -> Iterator[list[Any]]:
    colon = shared_data.colon_genes().assign(**{"class": shared_data.read("colon")["tissue"]})
    for name, frame in [
        ("colon", standardised(colon)),
        ("news20_w100", words()),
        ("simulated, 10,000 x 300", standardised(classes(10_000, 300, 2))),
        ("simulated, 1,000 x 5,000", standardised(classes(1000, 5000, 2))),
    ]:
        yield lasso_row(name, frame)
        yield lasso_row(f"{name}, no intercept", frame, has_intercept=False)


def main() -> None:
    warnings.simplefilter("ignore", pd.errors.PerformanceWarning)  # about read_csv's storage
    peers.versions("glmnet", python_packages="scikit-learn skglm celer")
    harness.table("Multinomial ridge (error: relative, of the objective)", COLUMNS, ridge_rows())
    for title, rows in [("Multinomial", multinomial_lasso_rows), ("Logistic", logistic_lasso_rows)]:
        harness.table(f"{title} lasso paths (error: of the last objective)", COLUMNS, rows())
