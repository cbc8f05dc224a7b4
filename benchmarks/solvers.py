"""The network solvers against each other and against the papers' own methods."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import gmstats as gm
from gmstats.inputs.penalty import times
from gmstats.ising.solvers.exact import Exact
from gmstats.support.parallel import Team, serial_blas

import baselines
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


def exact_passes(model: gm.IsingModel) -> int:
    problem = model._problem
    solver = Exact(problem.data, problem.data.independence(), 20, Team(1))
    solver.solve(times(model.lambda_, problem._weights()), 1e-6, None)
    return solver.n_passes


def ising_rows() -> Iterator[list[Any]]:
    for p in (20, 40, 60):
        X = gm.simulate.ising(p, 3, seed=p).sample(1000, seed=p).to_numpy(float)
        lambda_ = np.sort(np.abs(np.triu(np.cov(X.T), 1)).ravel())[
            -3 * p // 2
        ]  # about the true size
        exact, model = harness.timed(partial(gm.fit_ising, X, lambda_, method="exact"), 0.5)
        pseudo, own = harness.timed(partial(gm.fit_ising, X, lambda_), 0.5)
        with serial_blas:
            grafted, (objective, n_passes) = harness.timed(partial(baselines.grafting, X, lambda_))
            diagonal, (value, _) = harness.timed(
                partial(baselines.diagonal_pseudo, X, lambda_), 0.5
            )
        excess = max(model.objective - objective, own.objective - value)
        yield [
            p,
            len(model.edges()),
            exact,
            exact_passes(model),
            grafted,
            n_passes,
            grafted / exact,
            pseudo,
            diagonal,
            excess,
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
    columns = (
        "p | Edges | Exact, s | Passes | Grafting, s | Passes | Ratio | Pseudo, s | Paper's "
        "pseudo, s | Our objective less theirs, at worst"
    )
    harness.table("Ising solvers, n = 1,000", columns, ising_rows())
    harness.table(
        "Exact paths of 20 lambdas", "Data | Finished | Edges | Seconds | End", exact_path_rows()
    )
