"""Mixed networks beside R's mgm: time, growth with size, and the recovery of true edges."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gmstats as gm

import harness
import peers
import shared_data

# Each design gives the numbers of levels (0 for a continuous variable), the rows and the variables.
DESIGNS = [
    ((0, 2, 0, 4), 250, 12),
    ((0, 2, 0, 4), 1000, 12),
    ((0, 0, 0, 2), 500, 12),
    ((3,), 500, 12),
    ((0, 3), 400, 20),
    ((0, 5), 1000, 12),
    ((0, 2, 3), 150, 10),
    ((2,), 300, 15),
    ((0,), 100, 20),
]
SIZES = [(10_000, 300), (100_000, 300), (10_000, 30), (1_000, 300), (1_000, 3_000)]


class MgmFit(NamedTuple):
    seconds: float
    is_edge: Any


def run_mgm(frames: list[pd.DataFrame], categorical: list[Any]) -> list[MgmFit] | None:
    """Return mgm's fit of each frame, or None if it is not installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{k}.csv" for k in range(len(frames))]
        for frame, file in zip(frames, files):
            kinds = ["c" if name in categorical else "g" for name in frame]
            frame.to_csv(file, index=False, header=[f"{kind}{j}" for j, kind in enumerate(kinds)])
        call = ["Rscript", str(Path(__file__).with_suffix(".R")), *files]
        finished = subprocess.run(call, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        if finished.returncode == 3:
            return None
        finished.check_returncode()
        results = [np.fromfile(f"{file}.result") for file in files]
    p = frames[0].shape[1]
    return [MgmFit(float(found[0]), found[1:].reshape(p, p) != 0) for found in results]


def fit_and_select(frame: pd.DataFrame, categorical: list[Any]) -> gm.MixedModel:
    return gm.fit_mixed(frame, categorical=categorical).select("ebic")


def speed(n_rows: int | None = None) -> Iterator[list[Any]]:
    bfi = shared_data.read("bfi").iloc[:n_rows]
    cases = {
        "bfi, gender and education as categories": (bfi.dropna(), ["gender", "education"]),
        "bfi, ten items as categories": (bfi.iloc[:, :10].dropna(), list(bfi.columns[:10])),
    }
    for name, (frame, categorical) in cases.items():
        seconds, model = harness.timed(partial(fit_and_select, frame, categorical))
        fits = run_mgm([frame], categorical)
        if fits is None:
            yield [name, "absent", seconds, "", "", len(model.edges())]
        else:
            (peer,) = fits
            n_edges = peer.is_edge.sum() // 2
            yield [name, peer.seconds, seconds, peer.seconds / seconds, n_edges, len(model.edges())]


def large_fit(n: int, p: int) -> list[Any]:
    truth = gm.simulate.mixed(p, 2, seed=1)
    frame = truth.sample(n, seed=1)
    seconds, path = harness.timed(lambda: gm.fit_mixed(frame), budget=0)
    found = gm.metrics.edge_roc(truth, path.select("ebic")).iloc[0]
    recovered = f"{found['true_positive_rate']:.0%} of {p}, among {found['edges']:.0f}"
    return [seconds, len(path), len(path[-1].edges()), recovered]


def growth(sizes: list[tuple[int, int]] = SIZES) -> Iterator[list[Any]]:
    for n, p in sizes:
        row, gigabytes = harness.in_own_process(partial(large_fit, n, p))
        yield [f"{n:,} x {p:,}", gigabytes, *row]


def adjacency(model: gm.MixedModel, p: int) -> Any:
    edges = model.edges()
    is_edge = np.zeros((p, p), bool)
    is_edge[edges["source"].to_numpy(int), edges["target"].to_numpy(int)] = True
    return is_edge | is_edge.T


def accuracy(truths: list[Any], estimates: list[Any]) -> str:
    """Give the recall, precision and F1 of the edges, pooled over the data sets."""
    n_found = np.sum(np.logical_and(truths, estimates))
    n_true = np.sum(truths)
    n_chosen = np.sum(estimates)
    f1 = 2 * n_found / (n_true + n_chosen)
    return f"{n_found / n_true:.2f} / {n_found / max(n_chosen, 1):.2f} / {f1:.2f}"


def recovery(n_repeats: int = 5) -> Iterator[list[Any]]:
    for n_levels, n, p in DESIGNS:
        models = [gm.simulate.mixed(p, 2, seed, n_levels=n_levels) for seed in range(n_repeats)]
        frames = [model.sample(n, seed=seed) for seed, model in enumerate(models)]
        truths = [adjacency(model, p) for model in models]
        fits = run_mgm(frames, list(models[0].levels))
        by_mgm = accuracy(truths, [fit.is_edge for fit in fits]) if fits else "absent"
        row = [n_levels, f"{n:,} x {p}", by_mgm]
        paths = [gm.fit_mixed(frame) for frame in frames]
        for gamma in (0.25, 0.5):
            chosen = [adjacency(path.select("ebic", gamma=gamma), p) for path in paths]
            row.append(accuracy(truths, chosen))
        yield row


def print_recovery() -> None:
    harness.table(
        "Edges of mixed networks: recall / precision / F1",
        "Levels | Rows x variables | mgm | gmstats, gamma=0.25 | gmstats, gamma=0.5",
        recovery(),
    )


def main() -> None:
    peers.versions("mgm glmnet")
    harness.table(
        "A mixed path and its choice by EBIC",
        "Case | mgm, s | gmstats, s | Ratio | mgm's edges | Ours",
        speed(),
    )
    harness.table(
        "Mixed paths at size",
        "Rows x variables | Peak, GB | Path, s | Lambdas | Last edges | True edges that EBIC finds",
        growth(),
    )
    print_recovery()
