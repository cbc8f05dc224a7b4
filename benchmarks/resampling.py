"""The bootstrap and StARS beside qgraph and huge, on one core and on all."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import gmstats as gm

import harness
import peers
import shared_data


def rows() -> Iterator[list[Any]]:
    items, returns = shared_data.bfi_items(), shared_data.stock_returns()
    model = gm.fit_glasso(items).select()
    lambdas = np.abs(np.triu(returns.corr(), 1)).max() * np.geomspace(1, 0.1, 10)  # huge's default

    def stars(n_jobs: int | None) -> float:
        path = gm.fit_glasso(returns, lambdas, penalize_diagonal=True, n_jobs=n_jobs)
        return path.select("stars", seed=1).lambda_

    def resample(n_jobs: int | None) -> float:
        return gm.bootstrap(model, 1000, seed=1, n_jobs=n_jobs)._edges["mean"].abs().sum()

    for case, call, run, summarise in [
        (
            "1,000 bootstraps of bfi (summed mean edges)",
            resample,
            peers.r("qgraph_bootstrap", items),
            lambda means: np.abs(means).sum() / 2,
        ),
        (
            "StARS on sp500 (chosen lambda)",
            stars,
            peers.r("huge_stars", returns, lambdas, 75),
            np.sum,
        ),
    ]:
        (ours, answer), (serial, _) = (
            harness.timed(lambda n=n, call=call: call(n)) for n in (None, 1)
        )
        ratio, theirs = (
            ("", "") if run.result is None else (run.seconds / ours, summarise(run.result))
        )
        yield [case, run.report, ours, ratio, serial, serial / ours, theirs, answer]


def main() -> None:
    columns = (
        "Case | Peer, s | gmstats, s | Ratio | One core, s | Gain from cores | Peer's answer | Ours"
    )
    harness.table("Resampling", columns, rows())
