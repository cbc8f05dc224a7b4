"""The bootstrap, StARS, stepwise selection and the comparison of groups, beside R's packages."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gmstats as gm

import harness
import peers
import shared_data

PATIENCE = 900  # seconds, for the peers that take minutes


class Job(NamedTuple):
    """A task on both sides. Each gives one number, so that the answers can be compared too."""

    name: str
    ours: Callable[..., float]  # It takes n_jobs.
    theirs: Callable[[], peers.Run]


def bootstrap_job() -> Job:
    """The answer is the sum of the edges' absolute mean weights."""
    items = shared_data.bfi_items()
    model = gm.fit_glasso(items).select()

    def ours(n_jobs: int | None = None) -> float:
        return gm.bootstrap(model, 1000, seed=1, n_jobs=n_jobs).samples().mean().abs().sum()

    return Job("1,000 bootstraps of bfi", ours, partial(peers.r, "qgraph_bootstrap", items))


def stars_job() -> Job:
    """The answer is the chosen lambda."""
    returns = shared_data.stock_returns()
    lambdas = np.abs(np.triu(returns.corr(), 1)).max() * np.geomspace(1, 0.1, 10)  # huge's default
    path = gm.fit_glasso(returns, lambdas, penalize_diagonal=True)

    def ours(n_jobs: int | None = None) -> float:
        return path.select("stars", seed=1, n_jobs=n_jobs).lambda_

    return Job("StARS on sp500", ours, partial(peers.r, "huge_stars", returns, lambdas, PATIENCE))


def comparison_job(n_permutations: int = 1000) -> Job:
    """The answer is the statistic of global strength. Both sides test edges and strengths too."""
    people = shared_data.read("bfi").dropna()
    items = people.iloc[:, :25]

    def ours(n_jobs: int | None = None) -> float:
        a, b = (gm.fit_glasso(rows).select() for _, rows in items.groupby(people["gender"]))
        result = gm.compare(a, b, n_permutations, seed=1, n_jobs=n_jobs)
        result.edges()
        result.centrality(["strength", "expected_influence"])
        return result.tests.loc["global_strength", "statistic"]

    with_group = items.join(people["gender"])
    theirs = partial(peers.r, "NetworkComparisonTest", with_group, [n_permutations], PATIENCE)
    return Job(f"{n_permutations:,} permutations of bfi", ours, theirs)


def stepwise_job(n_items: int = 25) -> Job:
    """The answer is the deviance plus log n for each edge, so lower is better."""
    items = shared_data.read("bfi").dropna().iloc[:, :n_items]

    def ours(n_jobs: int | None = None) -> float:
        model = gm.fit_glasso(items, n_jobs=n_jobs).select("bic", refit=True, stepwise=True)
        return excess_bic(items, model.partial_correlation.to_numpy())

    def theirs() -> peers.Run:
        run = peers.r("qgraph_stepwise", items)
        if run.result is None:
            return run
        return run._replace(result=[excess_bic(items, run.result.reshape(n_items, n_items))])

    return Job("Stepwise selection on bfi", ours, theirs)


def excess_bic(data: pd.DataFrame, weights: np.ndarray) -> float:
    graph = data.columns.to_numpy()[np.argwhere(np.triu(weights, 1))]
    saturated = gm.fit_glasso(data, 0).log_likelihood(data)
    deviance = 2 * (saturated - gm.fit_glasso(data, 0, graph=graph, tol=1e-10).log_likelihood(data))
    return deviance + len(graph) * np.log(len(data))


def parallel_jobs() -> list[Job]:
    return [bootstrap_job(), stars_job(), comparison_job()]


def rows(jobs: list[Job]) -> Iterator[list[Any]]:
    for job in jobs:
        run = job.theirs()
        seconds, answer = harness.timed(job.ours)
        if run.result is None:
            yield [job.name, run.report, seconds, "", "", f"{answer:.6g}"]
        else:
            ratio = run.seconds / seconds
            yield [job.name, run.report, seconds, ratio, f"{run.result[0]:.6g}", f"{answer:.6g}"]


def main() -> None:
    columns = "Case | Peer, s | gmstats, s | Ratio | Peer's answer | Ours"
    harness.table("Resampling", columns, rows([*parallel_jobs(), stepwise_job()]))
