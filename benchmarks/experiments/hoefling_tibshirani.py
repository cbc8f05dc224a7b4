"""Höfling and Tibshirani (2009), section 5: what do approximate Ising fits lose, and save?"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import gmstats as gm
from gmstats.junction.tree import JunctionTree

import baselines
import harness
from experiments import reporting
from experiments.reporting import Timing


class Size(NamedTuple):
    p: int
    n: int
    mean_degree: int

    def __str__(self) -> str:
        return f"p = {self.p}, n = {self.n}"

    @property
    def edges(self) -> Any:
        """The numbers of edges at which the methods are compared."""
        return np.linspace(0, 1.5 * self.p, 13)


SIZES = [Size(20, 100, 3), Size(40, 200, 4), Size(60, 300, 4)]
METHODS: dict[str, dict[str, str]] = {
    "Exact": {"method": "exact"},
    "Pseudo-likelihood": {"method": "pseudo"},
    "Nodewise, min": {"method": "nodewise", "rule": "min"},
    "Nodewise, max": {"method": "nodewise", "rule": "max"},
}
MEASURES = ["true_positive_rate", "false_positive_rate", "kl"]
N_REPLICATES = 20
N_RACES = 5


def sample(size: Size, seed: int) -> tuple[gm.IsingModel, pd.DataFrame]:
    truth = gm.simulate.ising(size.p, size.mean_degree, seed=seed)
    return truth, truth.sample(size.n, seed=1000 + seed)


def divergences(truth: gm.IsingModel, moments: Any, path: Any) -> list[float]:
    """Do as `metrics.kl_divergence` does, but with the true moments found only once."""

    def expected_log_density(model: gm.IsingModel) -> float:
        on_edges = np.vdot(model.couplings, moments) / 2
        return model.thresholds @ moments.diagonal() + on_edges - model.log_partition()

    of_truth = expected_log_density(truth)
    return [of_truth - expected_log_density(model) for model in path]


def replicate(size: Size, seed: int) -> Iterator[dict[str, Any]]:
    """Yield each method's measures, interpolated along its path to the same numbers of edges."""
    truth, rows = sample(size, seed)
    moments = truth.moments().to_numpy()
    for name, options in METHODS.items():
        path = gm.fit_ising(rows, max_edges=int(size.edges[-1]), n_jobs=1, **options)
        found = gm.metrics.edge_roc(truth, path).assign(kl=divergences(truth, moments, path))
        by_edges = found.groupby("edges").mean()
        curves = {
            measure: np.interp(size.edges, by_edges.index, by_edges[measure], right=np.nan)
            for measure in MEASURES
        }
        yield {"p": size.p, "method": name, **curves}


def simulate() -> pd.DataFrame:
    return pd.DataFrame(
        record
        for size, seed in product(SIZES, range(N_REPLICATES))
        for record in replicate(size, seed)
    )


def curves_of(results: pd.DataFrame, size: Size, method: str, measure: str) -> Any:
    """Return one row a replicate, and one column for each number of edges."""
    is_chosen = (results["p"] == size.p) & (results["method"] == method)
    return np.array(results.loc[is_chosen, measure].tolist())


def accuracy_rows(results: pd.DataFrame) -> Iterator[list[str]]:
    """Yield the exact fit's measure at 1.5 p edges, and each other method's excess over it."""
    for (measure, title), size in product([("true_positive_rate", "TPR"), ("kl", "KL")], SIZES):
        exact, *others = (curves_of(results, size, name, measure)[:, -1] for name in METHODS)
        excesses = [reporting.with_error(other - exact, 4, sign="+") for other in others]
        yield [title, str(size), reporting.with_error(exact, 3), *excesses]


def report(results: pd.DataFrame) -> None:
    columns = f"Measure | Size | {' | '.join(METHODS)}"
    harness.table("Accuracy, and the excess over the exact fit", columns, accuracy_rows(results))
    figure, grid = reporting.panels(3, len(SIZES))
    for size, (roc, kl, excess) in zip(SIZES, grid.T):
        for number, name in enumerate(METHODS):
            curves = partial(curves_of, results, size, name)
            false_positives = np.nanmean(curves("false_positive_rate"), axis=0)
            reporting.band(roc, false_positives, curves("true_positive_rate"), number, name)
            reporting.band(kl, size.edges, curves("kl"), number, name)
            above_exact = curves("kl") - curves_of(results, size, "Exact", "kl")
            reporting.band(excess, size.edges, above_exact, number, name)
        roc.set(title=str(size), xlabel="False positive rate")
        kl.set_xlabel("Edges")
        excess.set_xlabel("Edges")
    for ax, label in zip(
        grid[:, 0], ["True positive rate", "KL divergence", "KL less the exact fit's"]
    ):
        ax.set_ylabel(label)
    reporting.save(figure, "hoefling_tibshirani_accuracy")


def racers(size: Size, seed: int) -> dict[str, Callable[[], Any]]:
    """Return each solver's fit from a cold start, at a lambda that gives about p edges."""
    _, rows = sample(size, seed)
    *_, last = gm.fit_ising(rows, max_edges=size.p)
    fit = partial(gm.fit_ising, rows, last.lambda_, n_jobs=1)
    return {
        "exact, published": partial(fit, method="exact", solver="paper"),
        "grafting": partial(baselines.grafting, rows.to_numpy(float), last.lambda_),
        "exact, default": partial(fit, method="exact"),
        "pseudo, published": partial(fit, solver="paper"),
        "nodewise": partial(fit, method="nodewise"),
        "pseudo, default": fit,
    }


def count_passes(fit: Callable[[], Any]) -> int:
    with mock.patch.object(
        JunctionTree, "infer", autospec=True, side_effect=JunctionTree.infer
    ) as infer:
        fit()
    return sum(len(call.args[1]) for call in infer.call_args_list)


def work_rows() -> Iterator[list[str]]:
    for size in SIZES:
        races = [racers(size, seed) for seed in range(N_RACES)]
        passes = [
            reporting.with_error((count_passes(race[name]) for race in races), 0)
            for name in ("exact, published", "grafting", "exact, default")
        ]
        steps = [
            reporting.with_error((race[name]().n_iter for race in races), 0)
            for name in ("pseudo, published", "pseudo, default")
        ]
        yield [str(size), *passes, *steps]


def timings() -> Iterator[Timing]:
    for size in (SIZES[0], SIZES[-1]):
        races = [racers(size, seed) for seed in range(N_RACES)]
        seconds = {name: reporting.seconds(race[name] for race in races) for name in races[0]}
        for method, rival in [("exact", "grafting"), ("pseudo", "nodewise")]:
            yield Timing(
                problem=f"Ising, {method}, p = {size.p}",
                published=seconds[f"{method}, published"],
                rival=f"{seconds[rival]}, {rival}",
                default=seconds[f"{method}, default"],
            )


def main() -> None:
    report(simulate())
    harness.table(
        "Passes over a junction tree for the exact fit, and steps for the pseudo-likelihood",
        "Size | Exact, published | Grafting | Exact, default | Pseudo, published | Pseudo, default",
        work_rows(),
    )
