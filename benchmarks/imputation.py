"""What `missing="impute"` gains over dropping rows, and the edges that it finds in noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import gmstats as gm

import harness

P = 20
FITS: dict[str, Any] = {
    "Gaussian": gm.fit_glasso,
    "Ising": gm.fit_ising,
    "eLasso": gm.fit_elasso,
    "Mixed": gm.fit_mixed,
}
LAMBDAS = {"Gaussian": [0.04], "Ising": [0.01], "eLasso": [], "Mixed": [0.04]}


def draw(family: str, n: int, seed: int, *, is_noise: bool = False) -> pd.DataFrame:
    if family == "Gaussian":
        truth = gm.GaussianModel(np.eye(P)) if is_noise else gm.simulate.gaussian("random", P, seed)
        return truth.sample(n, seed=seed)
    simulate = gm.simulate.mixed if family == "Mixed" else gm.simulate.ising
    return simulate(P, 0 if is_noise else 3, seed).sample(n, seed=seed)


def with_gaps(frame: pd.DataFrame, share: float, seed: int) -> pd.DataFrame:
    """Remove cells at random: three times as often where the first column, kept whole, is high."""
    first = frame.iloc[:, :1].to_numpy(float)
    chances = np.where(first > first.mean(), 3.0, 1.0)
    is_missing = (
        np.random.default_rng([seed, 1]).random(frame.shape) < share * chances / chances.mean()
    )
    is_missing[:, 0] = False
    return frame.mask(is_missing)


def distance(first: Any, second: Any) -> float:
    """Return the Euclidean distance between two networks' edge weights."""
    weights = [net.edges().set_index(["source", "target"])["weight"] for net in (first, second)]
    return float(np.linalg.norm(weights[0].sub(weights[1], fill_value=0)))


def errors(n_repeats: int = 5, n: int = 1000) -> Iterator[list[Any]]:
    for family, fit in FITS.items():
        row = [family]
        for share in (0.05, 0.1, 0.2, 0.3):
            imputed, dropped = [], []
            for seed in range(n_repeats):
                whole = draw(family, n, seed)
                gappy = with_gaps(whole, share, seed)
                target = fit(whole, *LAMBDAS[family])
                model = fit(gappy, *LAMBDAS[family], missing="impute", seed=seed)
                imputed.append(distance(model, target))
                dropped.append(distance(fit(gappy, *LAMBDAS[family]), target))
            row.append(f"{np.mean(imputed):.2f} / {np.mean(dropped):.2f}")
        yield row


def edges_in_noise(n_repeats: int = 3, n: int = 500) -> Iterator[list[Any]]:
    for family, fit in FITS.items():
        for share in (0, 0.05, 0.3):
            frames = [draw(family, n, seed, is_noise=True) for seed in range(n_repeats)]
            frames = [with_gaps(frame, share, seed) for seed, frame in enumerate(frames)]
            if family == "eLasso":
                sizes = [len(fit(frame, missing="impute", seed=1).edges()) for frame in frames]
                yield [family, f"{share:.0%}", np.mean(sizes), "", ""]
                continue
            grid = {"n_lambdas": 20, "lambda_min_ratio": 0.2}
            paths = [fit(frame, missing="impute", seed=1, **grid) for frame in frames]
            means = [
                np.mean(
                    [len(path.select(criterion, n_subsamples=10, seed=1).edges()) for path in paths]
                )
                for criterion in ("ebic", "cv", "stars")
            ]
            yield [family, f"{share:.0%}", *means]


def main() -> None:
    harness.table(
        "Distance from the fit to the complete data: imputing / dropping rows",
        "Fit | 5% missing | 10% | 20% | 30%",
        errors(),
    )
    harness.table(
        "Mean edges among 190 pairs of independent variables",
        "Fit | Missing | EBIC | Cross-validation | StARS",
        edges_in_noise(),
    )
