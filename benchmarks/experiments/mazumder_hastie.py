"""Mazumder and Hastie (2012), section 4: what does screening by connected components save?"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from scipy.sparse.csgraph import connected_components

import gmstats as gm

import harness
import shared_data
from experiments import reporting
from experiments.reporting import Timing

BLOCK_SIZE = 100
LARGEST_NOISE = 0.8  # outside the blocks
LAMBDA = 0.81  # just past the noise, so that the blocks are the components
LARGEST_COMPONENT = 1500  # where the figure's range of lambda ends
N_REPLICATES = 20


def noisy_blocks(n_blocks: int, block_size: int, seed: int) -> Any:
    """Return the paper's synthetic matrix: blocks of ones, plus a positive definite noise."""
    ones = np.kron(np.eye(n_blocks), np.ones((block_size, block_size)))
    root = np.random.default_rng(seed).normal(size=ones.shape)
    noise = root @ root.T
    return ones + LARGEST_NOISE * noise / np.abs(noise[ones == 0]).max()


def fit(S: Any, lambda_: float, *, screen: bool) -> gm.GaussianModel:
    return gm.fit_glasso(
        cov=S, lambdas=lambda_, standardize=False, penalize_diagonal=True, screen=screen
    )


def components(is_edge: Any) -> Any:
    return connected_components(is_edge, directed=False)[1]


def theorem_rows() -> Iterator[list[Any]]:
    """Fit without screening, and compare the components with those of the thresholded matrix."""
    for lambda_ in (0.6, 0.7, LAMBDA, 1.5):
        n_equal = 0
        n_components = []
        for seed in range(N_REPLICATES):
            S = noisy_blocks(n_blocks=8, block_size=10, seed=seed)
            fitted = components(fit(S, lambda_, screen=False).precision.to_numpy() != 0)
            n_equal += np.array_equal(fitted, components(np.abs(S) > lambda_))
            n_components.append(fitted.max() + 1)
        yield [lambda_, reporting.with_error(n_components, 1), f"{n_equal} of {N_REPLICATES}"]


def microarrays() -> dict[str, pd.DataFrame]:
    return {
        "colon": shared_data.colon_genes(),
        "srbct": shared_data.read("srbct").drop(columns="class"),
    }


def budget_rows() -> Iterator[list[Any]]:
    for (name, genes), most in product(microarrays().items(), (100, 500)):
        screen = gm.screen(genes)
        lambda_ = screen.lambda_for(most)
        sizes = screen.components(lambda_).value_counts().astype(float)
        saving = genes.shape[1] ** 3 / (sizes**3).sum()
        yield [name, most, lambda_, int((sizes > 1).sum()), int((sizes == 1).sum()), saving]


def draw_component_sizes() -> None:
    """Draw the paper's Figure 1."""
    figure, grid = reporting.panels(1, 2, sharex=True)
    figure.set_size_inches(8, 3.2)
    for (name, genes), ax in zip(microarrays().items(), grid):
        screen = gm.screen(genes)
        for lambda_ in np.linspace(screen.lambda_for(LARGEST_COMPONENT), screen.lambda_for(2), 45):
            n_of_size = screen.components(lambda_).value_counts().value_counts()
            dots = ax.scatter(
                n_of_size.index,
                np.full(len(n_of_size), lambda_),
                c=n_of_size,
                norm=LogNorm(1, 2500),
                marker="s",
                s=9,
            )
        ax.set(title=f"{name}, {genes.shape[1]:,} genes", xscale="log", xlabel="Size of component")
    grid[0].set_ylabel("Lambda")
    figure.colorbar(dots, ax=grid, label="Components of that size")
    reporting.save(figure, "mazumder_hastie_components")


def timings() -> Iterator[Timing]:
    for n_blocks in (2, 5, 20):
        matrices = [noisy_blocks(n_blocks, BLOCK_SIZE, seed) for seed in range(3)]
        screened = [partial(fit, S, LAMBDA, screen=True) for S in matrices]
        whole = [partial(fit, S, LAMBDA, screen=False) for S in matrices]
        yield Timing(
            problem=f"Screening, {n_blocks} blocks of {BLOCK_SIZE}",
            published=reporting.seconds(screened),
            rival=f"{reporting.seconds(whole)}, unscreened",
            default="the same",
        )


def main() -> None:
    harness.table(
        "Unscreened fits whose components are the thresholded matrix's",
        "Lambda | Components | Equal",
        theorem_rows(),
    )
    harness.table(
        "Components within a budget",
        "Data | Largest allowed | Lambda | With an edge | Isolated | p^3 over the sum of cubes",
        budget_rows(),
    )
    draw_component_sizes()
