"""What `missing="impute"` gains over dropping rows, and the edges that it finds in noise."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gmstats as gm

import harness

P = 20
SHARES_IN_NOISE = (0, 0.05, 0.3)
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


def chosen_edges(family: str, seed: int, n: int = 500) -> list[list[int]]:
    """Count what each criterion finds in one sample of noise, at each share of missing cells."""
    warnings.simplefilter("ignore")  # that the network is empty
    noise = draw(family, n, seed, is_noise=True)
    counts = []
    for share in SHARES_IN_NOISE:
        fit = partial(
            FITS[family], with_gaps(noise, share, seed), missing="impute", seed=1, n_jobs=1
        )
        if family == "eLasso":
            models = [fit()]
        else:
            select = partial(
                fit(n_lambdas=20, lambda_min_ratio=0.2).select, n_subsamples=10, seed=1
            )
            models = [select(criterion) for criterion in ("ebic", "cv", "stars")]
        counts.append([len(model.edges()) for model in models])
    return counts


def edges_in_noise(n_repeats: int = 100) -> Iterator[list[Any]]:
    for family in FITS:
        samples = (delayed(chosen_edges)(family, seed) for seed in range(n_repeats))
        counts = np.array(Parallel(n_jobs=-1)(samples))
        for criterion, found in zip(["EBIC", "Cross-validation", "StARS"], counts.T):
            changes = [
                f"{added.mean():+.2f} ({added.std(ddof=1) / np.sqrt(n_repeats):.2f})"
                for added in found[1:] - found[0]
            ]
            yield [family, criterion, f"{found[0].mean():.2f}", *changes]


def main() -> None:
    harness.table(
        "Distance from the fit to the complete data: imputing / dropping rows",
        "Fit | 5% missing | 10% | 20% | 30%",
        errors(),
    )
    harness.table(
        "Mean edges among 190 pairs of independent variables",
        "Fit | Criterion | Without gaps | Change at 5% missing | At 30%",
        edges_in_noise(),
    )
