"""The size and power of `compare` and `edge_tests`, by simulation. Nothing here is timed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import gmstats as gm

import harness

LEVEL = 0.05
N_PERMUTATIONS = 19  # the fewest at which a permutation test can have exactly that level
N_NODES = 10


def chain(middle: float) -> gm.GaussianModel:
    """Return a chain whose partial correlations are 0.3, but for the one in its middle."""
    links = np.full(N_NODES - 1, 0.3)
    links[N_NODES // 2] = middle
    return gm.GaussianModel(np.eye(N_NODES) - np.diag(links, 1) - np.diag(links, -1))


def by_ebic(rows: pd.DataFrame) -> gm.GaussianModel:
    return gm.fit_glasso(rows, n_lambdas=20).select()


def by_ranks(rows: pd.DataFrame) -> gm.GaussianModel:
    return gm.fit_glasso(rows, 0.1, correlation="spearman")


def by_ising(rows: pd.DataFrame) -> gm.IsingModel:
    return gm.fit_ising(rows > 0, 0.02)


@dataclass(frozen=True)
class Groups:
    """A design for `compare`. The second group's middle edge is `middle`, and the first's 0.3."""

    name: str
    fit: Callable[[pd.DataFrame], Any] = by_ebic
    sizes: tuple[int, int] = (250, 250)
    middle: float = 0.3
    shift: float = 0.0
    scale: float = 1.0
    paired: bool = False

    def p_values(self, random: np.random.Generator) -> pd.Series:
        n_first, n_second = self.sizes
        first = chain(0.3).sample(n_first, seed=random)
        second = chain(self.middle).sample(n_second, seed=random)
        if self.paired:
            second = 0.6 * first + 0.8 * second  # the same network, correlated 0.6 over time
        a = self.fit(first)
        b = self.fit(self.scale * second + self.shift)
        return gm.compare(a, b, N_PERMUTATIONS, self.paired, seed=random, n_jobs=1).tests["p_value"]


GROUPS = [
    Groups("Gaussian, no difference"),
    Groups("Gaussian, other means and scales", sizes=(125, 375), shift=2, scale=3),
    Groups("Gaussian, paired", paired=True),
    Groups("Spearman, other means", fit=by_ranks, shift=1),
    Groups("Ising, no difference", fit=by_ising),
    Groups("Gaussian, one edge absent", middle=0),
    Groups("Gaussian, one edge absent", sizes=(500, 500), middle=0),
    Groups("Ising, one edge reversed", fit=by_ising, middle=-0.3),
]


def comparison_rows(n_null: int, n_different: int) -> Iterator[list[Any]]:
    for number, groups in enumerate(GROUPS):
        random = np.random.default_rng(number)
        n_trials = n_null if groups.middle == 0.3 else n_different
        p_values = pd.DataFrame([groups.p_values(random) for _ in range(n_trials)])
        sizes = " + ".join(map(str, groups.sizes))
        yield [groups.name, sizes, n_trials, *(p_values <= LEVEL).mean()]


@dataclass(frozen=True)
class Edges:
    """A design for `edge_tests`, on the neighbourhood graph."""

    n: int
    p: int
    gaps: float = 0.0  # the share of cells that are missing
    weight_spread: float = 0.0  # the standard deviation of the log of survey weights

    def rates(self, random: np.random.Generator) -> list[float]:
        truth = gm.simulate.gaussian("neighborhood", self.p, seed=random)
        data = truth.sample(self.n, seed=random)
        data = data.mask(random.random(data.shape) < self.gaps)
        weights = random.lognormal(0, self.weight_spread, self.n)
        table = gm.edge_tests(data, weights=weights, missing="pairwise", n_jobs=1)
        is_edge = truth.partial_correlation.to_numpy()[table["source"], table["target"]] != 0
        rejects = table["p_value"] <= LEVEL
        discovers = table["p_adjusted"] <= LEVEL
        false_share = discovers[~is_edge].sum() / max(1, discovers.sum())
        found = discovers[is_edge].mean()
        return [rejects[~is_edge].mean(), rejects[is_edge].mean(), false_share, found]


EDGES = [
    Edges(200, 30),
    Edges(200, 300),
    Edges(50, 100),
    Edges(200, 30, gaps=0.1),
    Edges(80, 100, gaps=0.05),
    Edges(200, 30, weight_spread=0.5),
]


def edge_rows(n_trials: int) -> Iterator[list[Any]]:
    for number, design in enumerate(EDGES):
        random = np.random.default_rng(number)
        rates = np.mean([design.rates(random) for _ in range(n_trials)], axis=0)
        rows = f"{design.gaps:.0%} missing" if design.gaps else "complete"
        yield [design.n, design.p, "survey weights" if design.weight_spread else rows, *rates]


def main(n_null: int = 200, n_different: int = 50, n_edge_trials: int = 30) -> None:
    harness.table(
        "Size and power of edge_tests",
        "n | p | Rows | Size | Power | False discovery rate | Edges discovered",
        edge_rows(n_edge_trials),
    )
    harness.table(
        "Size and power of compare",
        "Groups | Rows | Trials | Structure | Global strength",
        comparison_rows(n_null, n_different),
    )
