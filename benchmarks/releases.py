"""This build beside another, on the calls of the other benchmarks, to catch a slowdown.

    python benchmarks/releases.py FOLDER [WORD ...]

FOLDER holds the other build's `gmstats` package, and the words pick cases. Each build runs in a
process of its own, and they take turns, since a machine's speed drifts.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from scipy.signal import lfilter

import gmstats as gm

import against_regressions
import harness
import scale
import shared_data

Case = Callable[[], Callable[[], Any]]  # prepares the data, and returns the call to time
SECONDS_A_CASE = 6
MOST_TURNS = 60


@cache
def correlations(name: str) -> Any:
    if name == "chain":
        data = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(1000, 1000)))
    else:
        data = shared_data.stock_returns() if name == "sp500" else shared_data.colon_genes()
    S = np.corrcoef(data.T)
    return (S + S.T) / 2


def glasso(name: str, lambda_: float, n_lambdas: int) -> Callable[[], Any]:
    S = correlations(name)
    lambdas = np.geomspace(lambda_, np.abs(np.triu(S, 1)).max(), n_lambdas)
    return partial(gm.fit_glasso, cov=S, lambdas=lambdas, penalize_diagonal=True)


def genes(name: str, lambda_: float) -> Callable[[], Any]:
    X = shared_data.colon_genes() if name == "colon" else shared_data.read(name)
    return partial(gm.fit_glasso, X.select_dtypes("float"), lambda_)


def one_solver(solver: str, lambda_: float) -> Callable[[], Any]:
    return partial(
        gm.fit_glasso, cov=correlations("sp500")[:150, :150], lambdas=lambda_, solver=solver
    )


def ebic() -> Callable[[], Any]:
    items = shared_data.bfi_items()
    return lambda: gm.fit_glasso(items).select()


def bits(name: str) -> Any:
    if name == "simulated":
        return gm.simulate.ising(300, 3, seed=0).sample(500, seed=0)
    if name == "senate109":
        return (shared_data.read("senate109_votes") == "yea").astype(int)
    return shared_data.read(name).dropna()


def ising(name: str, method: str) -> Callable[[], Any]:
    data = bits(name)
    largest = np.abs(np.triu(np.cov(data.to_numpy(float).T, ddof=0), 1)).max()
    return partial(gm.fit_ising, data, largest * np.geomspace(1, 0.02, 20), method=method, tol=1e-5)


def small_ising(p: int, method: str) -> Callable[[], Any]:
    X = gm.simulate.ising(p, 3, seed=p).sample(1000, seed=p).to_numpy(float)
    lambda_ = np.sort(np.abs(np.triu(np.cov(X.T), 1)).ravel())[-3 * p // 2]
    return partial(gm.fit_ising, X, lambda_, method=method)


def chain(name: str, response: str) -> Callable[[], Any]:
    words = shared_data.corpus(name)
    formula = f"{response} ~ " + "+".join(shared_data.TAGGER_TERMS)
    lambda_ = 1 / words["sentence"].nunique()
    return partial(
        gm.fit_crf, formula, words, lambda_, sequence="sentence", penalize_intercept=True
    )


def tagging() -> Callable[[], Any]:
    return partial(chain("ud_ewt_dev", "upos")().predict, shared_data.corpus("ud_ewt_test"))


def ridge(frame: Callable[[], Any], lambda_: float, solver: str = "auto") -> Callable[[], Any]:
    return partial(gm.fit_crf, "class ~ .", frame(), lambda_, solver=solver)


def bootstrap() -> Callable[[], Any]:
    return partial(gm.bootstrap, ebic()(), 1000, seed=1)


def stars() -> Callable[[], Any]:
    returns = shared_data.stock_returns()
    lambdas = np.abs(np.triu(returns.corr(), 1)).max() * np.geomspace(1, 0.1, 10)
    return partial(gm.fit_glasso(returns, lambdas, penalize_diagonal=True).select, "stars", seed=1)


def cases() -> Iterator[tuple[str, Case]]:
    for name, lambda_, n_lambdas in [
        *(("sp500", lambda_, 1) for lambda_ in (0.3, 0.1, 0.03)),
        ("sp500", 0.1, 30),
        *(("colon", lambda_, 1) for lambda_ in (0.8, 0.6)),
        ("colon", 0.8, 30),
        ("chain", 0.35, 1),
    ]:
        yield f"glasso, {name}, {n_lambdas} to {lambda_}", partial(glasso, name, lambda_, n_lambdas)
    for solver in ("bcd", "sice", "proximal", "auto"):
        for lambda_ in (0.3, 0.008):
            yield f"glasso, 150 stocks, {solver}, {lambda_}", partial(one_solver, solver, lambda_)
    yield "glasso, colon, default path", lambda: partial(gm.fit_glasso, shared_data.colon_genes())
    for name, lambdas in [("colon", (0.9, 0.85, 0.8, 0.7)), ("srbct", (0.7, 0.65, 0.6, 0.5))]:
        for lambda_ in lambdas:
            yield f"genes, {name}, {lambda_}", partial(genes, name, lambda_)
    yield "EBIC, bfi", ebic
    yield "eLasso, epi", lambda: partial(gm.fit_elasso, bits("epi"))
    for name in ("epi", "senate109", "news20_w100", "simulated"):
        for method in ("nodewise", "pseudo"):
            yield f"Ising, {name}, {method}", partial(ising, name, method)
    for p in (20, 60):
        for method in ("exact", "pseudo"):
            yield f"Ising, p = {p}, {method}", partial(small_ising, p, method)
    yield (
        "Ising, ability, exact",
        lambda: partial(gm.fit_ising, bits("ability"), method="exact", n_lambdas=20),
    )
    yield "chain, uner_ewt", partial(chain, "uner_ewt_dev", "label")
    yield "chain, ud_ewt", partial(chain, "ud_ewt_dev", "upos")
    yield "tagging, ud_ewt", tagging
    srbct = partial(shared_data.read, "srbct")
    yield "ridge, srbct", partial(ridge, srbct, 0.1)
    yield "bound, srbct", partial(ridge, srbct, 10, "bound")
    yield (
        "bound, ionosphere",
        partial(ridge, partial(gm.datasets.load, "ionosphere"), 0.01, "bound"),
    )
    for n, p in against_regressions.RIDGE_SHAPES:
        yield f"ridge, {n} x {p}", partial(ridge, partial(against_regressions.classes, n, p), 0.001)
    yield "bootstrap, bfi", bootstrap
    yield "StARS, sp500", stars
    for n, p in [(50_000, 100), (200, 5000), (200, 50_000)]:
        yield (
            f"large, Gaussian, {n} x {p}",
            lambda n=n, p=p: partial(gm.fit_glasso, scale.blocks(n, p), 0.45),
        )
    for n, p, share in [(100_000, 50, 0.1), (10_000, 500, 0.05)]:
        make = partial(scale.sparse_bits, n, p, share)
        yield f"large, Ising, {n} x {p}", lambda make=make: partial(gm.fit_ising, make(), 0.003)
    for n, p in [(100_000, 50), (2000, 2000)]:
        yield (
            f"large, rows, {n} x {p}",
            lambda n=n, p=p: partial(gm.fit_crf, "`0` ~ .", scale.blocks(n, p) > 0, 0.01),
        )
    yield (
        "large, chain, 250,000 tokens",
        lambda: partial(gm.fit_crf, "y ~ w + v", scale.tokens(250_000), 8e-5, sequence="s"),
    )


def serve() -> None:
    """For each case's name on the standard input, print the seconds of one call."""
    warnings.simplefilter("ignore", gm.DataWarning)
    known = dict(cases())
    prepared = {}
    for line in sys.stdin:
        name = line.strip()
        if name not in prepared:
            prepared = {name: known[name]()}
        start = time.perf_counter()
        prepared[name]()
        print(time.perf_counter() - start, flush=True)


def start(folder: Path) -> Any:
    environment = os.environ | {"PYTHONPATH": str(folder)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, __file__], env=environment, text=True, **pipes)


def seconds(build: Any, name: str) -> float:
    print(name, file=build.stdin, flush=True)
    return float(build.stdout.readline())


def row(builds: list[Any], name: str) -> list[Any]:
    """Return the best time of each build over alternating turns, and their ratio."""
    turns: list[list[float]] = []
    while len(turns) < 2 or (np.sum(turns) < SECONDS_A_CASE and len(turns) < MOST_TURNS):
        turns.append([seconds(build, name) for build in builds])
    theirs, ours = np.min(turns, axis=0).tolist()
    return [name, theirs, ours, ours / theirs]


def compare(other: Path, words: list[str]) -> None:
    names = [name for name, _ in cases() if not words or any(word in name for word in words)]
    with start(other) as theirs, start(Path(__file__).parents[1]) as ours:
        rows = (row([theirs, ours], name) for name in names)
        harness.table("Beside another build", "Case | Other, s | This, s | This / other", rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        compare(Path(sys.argv[1]), sys.argv[2:])
    else:
        serve()
