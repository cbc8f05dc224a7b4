"""Gaussian and Ising networks beside their peers."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import expit

import gmstats as gm

import harness
import peers
import shared_data
from comparison import COLUMNS, compare
from oracles import glasso_objective, violation


def scikit_learn(S: Any, lambda_: float) -> peers.Run:
    try:
        from sklearn.covariance import graphical_lasso
    except ImportError:
        return peers.absent("scikit-learn")
    shifted = S + lambda_ * np.eye(len(S))
    return peers.here("scikit-learn", lambda: graphical_lasso(shifted, lambda_)[1])


def pyhuge_path(S: Any, lambdas: Any) -> Any:
    from pyhuge import huge_glasso

    last = huge_glasso(S, lambdas, verbose=False, input_type="covariance").icov[-1]
    return last.toarray() if sparse.issparse(last) else np.asarray(last)


def glasso_row(name: str, S: Any, lambda_: float, n_lambdas: int) -> list[Any]:
    lambdas = np.geomspace(lambda_, np.abs(np.triu(S, 1)).max(), n_lambdas)[::-1]
    runs = [peers.r("glassoFast", S, lambdas)]
    limit = min(
        runs[0].seconds, 600
    )  # a later peer is stopped once it is slower than an earlier one
    runs.append(peers.python("pyhuge", partial(pyhuge_path, S, lambdas), limit))
    limit = min(limit, runs[-1].seconds)
    runs += [peers.r(job, S, lambdas, limit) for job in ("QUIC", "huge")]
    if n_lambdas == 1 and lambda_ == 0.3:  # the slow peers, on the easiest case only
        runs += [peers.r("glasso", S, lambdas, 30), scikit_learn(S, lambda_)]
    fit = partial(gm.fit_glasso, cov=S, lambdas=lambdas, penalize_diagonal=True)
    optimum = gm.fit_glasso(cov=S, lambdas=lambda_, penalize_diagonal=True, tol=1e-10).objective

    def error(result: Any) -> float:
        T = (
            result[-1].precision.to_numpy()
            if isinstance(result, gm.Path)
            else result.reshape(S.shape)
        )
        return abs(glasso_objective(S, (T + T.T) / 2, np.full(S.shape, lambda_)) / optimum - 1)

    case = f"{name}, {lambda_}" if n_lambdas == 1 else f"{name}, {n_lambdas} lambdas to {lambda_}"
    return compare(case, runs, fit, error)


def glasso_rows() -> Iterator[list[Any]]:
    for name, data, singles, end in [
        ("sp500", shared_data.stock_returns(), [0.3, 0.1, 0.03], 0.1),
        ("colon", shared_data.colon_genes(), [0.8, 0.6], 0.8),
    ]:
        S = np.corrcoef(data.T)
        S = (S + S.T) / 2
        yield from (glasso_row(name, S, lambda_, 1) for lambda_ in singles)
        yield glasso_row(name, S, end, 30)
    chain = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(1000, 1000)))
    yield glasso_row("simulated chain", np.corrcoef(chain.T), 0.35, 1)


def ebic_row() -> list[Any]:
    items = shared_data.bfi_items()
    exact = gm.fit_glasso(items, tol=1e-12).select().partial_correlation.to_numpy().ravel()

    def error(result: Any) -> float:
        return np.abs(np.ravel(getattr(result, "partial_correlation", result)) - exact).max()

    return compare(
        "bfi", [peers.r("qgraph", items)], lambda **o: gm.fit_glasso(items, **o).select(), error
    )


def ising_error(X: Any, lambda_: float, result: Any) -> float:
    """The largest violation of the optimality conditions at the last lambda."""
    is_pseudo = isinstance(result, gm.Path) and not hasattr(result[-1], "nodewise_couplings")
    if is_pseudo:
        coef = np.column_stack([result[-1].couplings, result[-1].thresholds])
    elif isinstance(result, gm.Path):
        coef = np.column_stack([result[-1].nodewise_couplings, result[-1].nodewise_thresholds])
    else:
        coef = result.reshape(X.shape[1], -1)
    slopes = coef[:, :-1]
    gradient = (expit(X @ slopes.T + coef[:, -1]) - X).T @ X / len(X)
    gradient = (gradient + gradient.T) / 2 if is_pseudo else gradient
    return violation(gradient, slopes, np.where(np.eye(len(coef)), np.inf, lambda_))


def ising_rows() -> Iterator[list[Any]]:
    for name, frame in [
        ("epi", shared_data.read("epi").dropna() - 1),
        ("senate109", (shared_data.read("senate109_votes") == "yea").astype(int)),
        ("news20_w100", shared_data.read("news20_w100")),
        ("simulated, 500 x 300", gm.simulate.ising(300, 3, seed=0).sample(500, seed=0)),
    ]:
        X = frame.to_numpy(float)
        lambdas = np.abs(np.triu(np.cov(X.T, ddof=0), 1)).max() * np.geomspace(1, 0.02, 20)
        runs = [peers.r("glmnet_sparse", X, lambdas)]
        runs.append(peers.r("glmnet", X, lambdas, min(runs[0].seconds, 600)))
        for method in ("nodewise", "pseudo"):
            fit = partial(gm.fit_ising, frame, lambdas, method=method)
            yield compare(
                f"{name}, {method}", runs, fit, partial(ising_error, X, lambdas[-1]), 1e-5
            )


def elasso_row() -> list[Any]:
    items = shared_data.read("epi").dropna() - 1
    exact = gm.fit_elasso(items, tol=1e-10).couplings.to_numpy().ravel()

    def error(result: Any) -> float:
        return np.abs(np.ravel(getattr(result, "couplings", result)) - exact).max()

    return compare("epi", [peers.r("IsingFit", items)], partial(gm.fit_elasso, items), error)


def main() -> None:
    peers.versions("glassoFast QUIC huge glasso qgraph glmnet IsingFit", "pyhuge scikit-learn")
    harness.table(
        "Graphical lasso (error: relative, of the last objective)", COLUMNS, glasso_rows()
    )
    harness.table("EBIC network, 100 lambdas (error: largest in an edge)", COLUMNS, [ebic_row()])
    harness.table("Ising, 20 lambdas (error: violation at the last)", COLUMNS, ising_rows())
    harness.table("eLasso (error: largest in an edge)", COLUMNS, [elasso_row()])
