"""Maurya (2014), section 4: does the joint penalty estimate better than its two rivals?

All four estimates are the graphical lasso with a free diagonal of S + c I. They differ in c alone.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gmstats as gm

import harness
from experiments import reporting

DESIGNS = ["hub", "neighborhood", "block", "toeplitz"]
TAUS = [0.02, 0.1, 0.3]
DIAGONAL_PENALTIES = np.linspace(0, 0.6, 13)
N_GROUPS = 5  # of hubs and of blocks
N_TEST_ROWS = 200


class Size(NamedTuple):
    n: int
    p: int
    n_replicates: int


class Method(NamedTuple):
    name: str
    penalize_diagonal: bool
    taus: list[float] | None


SIZES = [Size(50, 50, 20), Size(50, 100, 10), Size(200, 50, 10)]
METHODS = [
    Method("SPICE", penalize_diagonal=False, taus=None),
    Method("Joint, free diagonal", penalize_diagonal=False, taus=TAUS),
    Method("Graphical lasso", penalize_diagonal=True, taus=None),
    Method("Joint, penalised diagonal", penalize_diagonal=True, taus=TAUS),
]
LOSSES = {"KL divergence": 2, "Relative error, %": 2, "Squared error": 1}  # and their digits


def replicate(design: str, size: Size, seed: int) -> Iterator[dict[str, Any]]:
    """Tune each method by StARS on one sample, and yield its losses."""
    truth = gm.simulate.gaussian(design, size.p, seed=seed, group_size=size.p // N_GROUPS)
    rows = truth.sample(size.n, seed=1000 + seed)
    test = truth.sample(N_TEST_ROWS, seed=2000 + seed)
    for method in METHODS:
        path = gm.fit_glasso(
            rows,
            penalize_diagonal=method.penalize_diagonal,
            n_lambdas=15,
            lambda_min_ratio=0.2,
            n_jobs=1,
        )
        model = path.select("stars", taus=method.taus, seed=seed, n_jobs=1)
        record = {
            "design": design,
            "size": f"n = {size.n}, p = {size.p}",
            "seed": seed,
            "method": method.name,
            "c": model.tau + (model.lambda_ if method.penalize_diagonal else 0),
            "KL divergence": gm.metrics.kl_divergence(truth, model),
            "Relative error, %": 100 * gm.metrics.relative_error(truth, model, test),
            "Squared error": gm.metrics.squared_error(truth, model),
        }
        if method.name == "SPICE":
            fits = (gm.fit_glasso(rows, model.lambda_, tau=c, n_jobs=1) for c in DIAGONAL_PENALTIES)
            record["by c"] = [gm.metrics.kl_divergence(truth, fit) for fit in fits]
        yield record


def simulate() -> pd.DataFrame:
    return pd.DataFrame(
        record
        for size, design in product(SIZES, DESIGNS)
        for seed in range(size.n_replicates)
        for record in replicate(design, size, seed)
    )


def by_method(results: pd.DataFrame, loss: str) -> pd.DataFrame:
    """Return one row a replicate and one column a method."""
    return results.pivot(index="seed", columns="method", values=loss)


def loss_rows(results: pd.DataFrame, loss: str) -> Iterator[list[str]]:
    """Yield SPICE's loss, and each other method's excess over it on the same samples."""
    digits = LOSSES[loss]
    for (size, design), cell in results.groupby(["size", "design"], sort=False):
        losses = by_method(cell, loss)
        excesses = [losses[method.name] - losses["SPICE"] for method in METHODS[1:]]
        cells = [reporting.with_error(excess, digits, sign="+") for excess in excesses]
        yield [size, design, reporting.with_error(losses["SPICE"], digits), *cells]


def verdict_rows(results: pd.DataFrame) -> Iterator[list[str]]:
    """Count the settings where a joint penalty is ahead or behind by two standard errors."""
    for joint, rival in product(METHODS[1::2], METHODS[::2]):
        cells = []
        for loss in LOSSES:
            z_scores = []
            for _, cell in results.groupby(["size", "design"]):
                losses = by_method(cell, loss)
                excess = losses[joint.name] - losses[rival.name]
                z_scores.append(excess.mean() / excess.sem())
            z = np.array(z_scores)
            cells.append(f"{sum(z < -2)} / {sum(abs(z) <= 2)} / {sum(z > 2)}")
        yield [joint.name, rival.name, *cells]


def draw_losses(results: pd.DataFrame) -> None:
    sizes = results["size"].unique()
    figure, grid = reporting.panels(len(LOSSES), len(sizes), sharex=True, sharey="row")
    for (loss, size), ax in zip(product(LOSSES, sizes), grid.flat):
        of_size = results[results["size"] == size]
        for position, design in enumerate(DESIGNS):
            losses = by_method(of_size[of_size["design"] == design], loss)
            for number, method in enumerate(METHODS[1:], 1):
                excess = 100 * (losses[method.name] - losses["SPICE"]) / losses["SPICE"].mean()
                ax.bar(
                    position + 0.27 * (number - 2),
                    excess.mean(),
                    width=0.27,
                    yerr=2 * excess.sem(),
                    color=reporting.PALETTE[number],
                    label=method.name,
                )
        ax.axhline(0, color="black", lw=0.8)
        ax.set_xticks(range(len(DESIGNS)), DESIGNS, rotation=25, ha="right")
    for ax, size in zip(grid[0], sizes):
        ax.set_title(size)
    for ax, loss in zip(grid[:, 0], LOSSES):
        ax.set_ylabel(f"{loss.removesuffix(', %')},\n% above SPICE's")
    reporting.save(figure, "maurya_losses")


def draw_diagonal(results: pd.DataFrame) -> None:
    """Draw the divergence against c at SPICE's lambda, and where each method's own fit lies."""
    smallest = results[results["size"] == results["size"].iloc[0]]
    figure, grid = reporting.panels(1, len(DESIGNS))
    for design, ax in zip(DESIGNS, grid):
        cell = smallest[smallest["design"] == design]
        curves = np.array(cell["by c"].dropna().tolist())
        ax.plot(DIAGONAL_PENALTIES, curves.mean(axis=0), color="grey", label="At SPICE's lambda")
        for number, method in enumerate(METHODS):
            fits = cell[cell["method"] == method.name]
            centre = fits[["c", "KL divergence"]].mean()
            ax.plot(*centre, "os^D"[number], color=reporting.PALETTE[number], label=method.name)
        ax.set(title=design, xlabel="Penalty on the diagonal, c")
    grid[0].set_ylabel("KL divergence")
    reporting.save(figure, "maurya_diagonal")


def report(results: pd.DataFrame) -> None:
    names = " | ".join(method.name for method in METHODS)
    for loss in LOSSES:
        title = f"{loss}: SPICE's, and the others' excess over it"
        harness.table(title, f"Size | Design | {names}", loss_rows(results, loss))
    harness.table(
        "Settings where the joint penalty is ahead / level / behind",
        f"Form | Against | {' | '.join(LOSSES)}",
        verdict_rows(results),
    )
    draw_losses(results)
    draw_diagonal(results)


def main() -> None:
    report(simulate())
