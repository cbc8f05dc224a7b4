"""The network solvers against each other."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gmstats as gm

import harness
import shared_data


def density_rows() -> Iterator[list[Any]]:
    S = shared_data.stock_returns().iloc[:, :150].corr()
    for lambda_ in (0.3, 0.1, 0.03, 0.015, 0.008, 0.003):
        fits = [
            partial(gm.fit_glasso, cov=S, lambdas=lambda_, solver=s)
            for s in ("bcd", "sice", "proximal", "auto")
        ]
        yield [
            lambda_,
            f"{len(fits[0]().edges()) / (150 * 149 / 2):.0%}",
            *(harness.timed(fit, 0.3)[0] for fit in fits),
        ]


def exact_path_rows() -> Iterator[list[Any]]:
    for name in ("ability", "epi"):
        seconds, path = harness.timed(
            partial(gm.fit_ising, shared_data.read(name), method="exact", n_lambdas=20)
        )
        yield [name, len(path), len(path[-1].edges()), seconds, path.stop_reason or ""]


def main() -> None:
    columns = "Lambda | Pairs that are edges | bcd | sice | proximal | auto"
    harness.table("Gaussian solvers on 150 stocks, seconds", columns, density_rows())
    harness.table(
        "Exact paths of 20 lambdas", "Data | Finished | Edges | Seconds | End", exact_path_rows()
    )
