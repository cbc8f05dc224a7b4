"""One large connected component, by the sparse solver.

`main` runs the usual tables. The long runs are separate: `python benchmarks/connected.py million`,
and likewise `large`, `growth`, `random`, `genes`, `first_call` and `cluster`. A number after the
name scales every size, as in `python benchmarks/connected.py large 0.05`.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy import sparse

import gmstats as gm
from gmstats.support.parallel import Team, serial_blas

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import harness
import shared_data

# Each network has enough rows, and a lambda low enough, for its fit to be one component.
ROWS = {"chain": 200, "tight chain": 100, "lattice": 500, "scale-free": 400, "random": 500}
LAMBDAS = {"chain": 0.5, "tight chain": 0.68, "lattice": 0.3, "scale-free": 0.48, "random": 0.27}
CORRELATIONS = {"chain": 0.75, "tight chain": 0.88}  # of neighbours
SOLVERS = ("auto", "sparse", "bcd")


def tree_rows(parents: Any, rho: float, n: int, random: np.random.Generator) -> Any:
    """Each variable is correlated with an earlier one, its parent."""
    X = random.standard_normal((len(parents), n))
    X[1:] *= np.sqrt(1 - rho**2)
    for child in range(1, len(parents)):
        X[child] += rho * X[parents[child]]
    return X.T


def graph_rows(ends: Any, p: int, n: int, random: np.random.Generator) -> Any:
    """The precision is the graph's Laplacian, plus a tenth on the diagonal."""
    links = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(p, p)).tocsr()
    links = links + links.T
    precision = sparse.diags_array(links.sum(axis=1) + 0.1) - links
    return gm.GaussianModel(precision).sample(n, seed=random).to_numpy()


def network_rows(kind: str, p: int) -> Any:
    random = np.random.default_rng(0)
    if kind in CORRELATIONS:
        return tree_rows(np.arange(p) - 1, CORRELATIONS[kind], ROWS[kind], random)
    if kind == "scale-free":  # each new variable joins an earlier one in proportion to its degree
        ends = [0]
        for child, draw in enumerate(random.random(p - 1), start=1):
            ends += [ends[int(draw * len(ends))], child]
        return tree_rows([0, *ends[1::2]], 0.65, ROWS[kind], random)
    if kind == "lattice":
        side = int(np.ceil(np.sqrt(p)))
        grid = np.arange(side**2).reshape(side, side)
        pairs = [(grid[:-1], grid[1:]), (grid[:, :-1], grid[:, 1:])]
        ends = np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
        return graph_rows(ends, side**2, ROWS[kind], random)
    ring = np.column_stack([np.arange(p), (np.arange(p) + 1) % p])
    matching = random.permutation(p)[: p // 2 * 2].reshape(-1, 2)  # so each has three neighbours
    return graph_rows(np.vstack([ring, matching]), p, ROWS[kind], random)


def bare_product(X: Any, most_seconds: float = 20) -> float:
    """The seconds for the upper triangle of X'X in double precision, on all cores.

    A product that would take longer is timed on its first tiles, and scaled up.
    """
    root = np.ascontiguousarray(X.T)
    tiles = (
        (root[i : i + 1024], root[j : j + 1024])
        for i in range(0, len(root), 1024)
        for j in range(0, i + 1, 1024)
    )
    team = Team(None)
    n_entries = 0
    start = time.perf_counter()
    with serial_blas:
        while time.perf_counter() - start < most_seconds and (some := list(islice(tiles, 64))):
            n_entries += sum(team.map(lambda pair: (pair[0] @ pair[1].copy().T).size, some))
    return (time.perf_counter() - start) * len(root) ** 2 / 2 / n_entries


def fit_network(kind: str, p: int) -> list[Any]:
    X = network_rows(kind, p)
    seconds, model = harness.timed(partial(gm.fit_glasso, X, LAMBDAS[kind]), 0)
    largest = int((model.components() == 0).sum())
    sizes = [f"{count:,}" for count in (*X.shape, largest, len(model.edges()))]
    return [kind, *sizes, f"{model.optimality:.0e}", seconds, seconds / bare_product(X)]


def network_table(title: str, cases: list[tuple[str, int]]) -> None:
    def rows() -> Iterator[list[Any]]:
        for kind, p in cases:
            row, peak = harness.in_own_process(partial(fit_network, kind, p))
            yield [*row, peak]

    columns = "Network | n | p | Largest component | Edges | Optimality | Seconds"
    harness.table(title, f"{columns} | Bare products | Peak of the process, GB", rows())


def large(scale: float = 1) -> None:
    cases = [(kind, int(100_000 * scale)) for kind in ("chain", "lattice", "scale-free")]
    network_table("One large component", cases)


def growth(scale: float = 1) -> None:
    kinds = ("chain", "lattice", "scale-free")
    cases = [(kind, int(p * scale)) for kind in kinds for p in (10_000, 25_000, 50_000)]
    network_table("Growth of one component", cases)


def random(scale: float = 1) -> None:
    """A random graph has no small separators, so its fill grows with the square of p."""
    network_table("A random graph", [("random", int(p * scale)) for p in (5000, 10_000, 20_000)])


def million(scale: float = 1) -> None:
    network_table("A connected million", [("tight chain", int(1_000_000 * scale))])


def genes(scale: float = 1) -> None:
    colon = shared_data.colon_genes()
    srbct = shared_data.read("srbct").select_dtypes("float")

    def rows() -> Iterator[list[Any]]:
        for name, X, lambdas in [
            ("colon", colon, (0.9, 0.85, 0.8, 0.7)),
            ("srbct", srbct, (0.7, 0.65, 0.6, 0.5)),
        ]:
            X = X.iloc[:, : int(scale * X.shape[1])]
            for lambda_ in lambdas:
                fits = [partial(gm.fit_glasso, X, lambda_, solver=s) for s in SOLVERS]
                times, models = zip(*(harness.timed(fit, 1) for fit in fits))
                largest = int((models[0].components() == 0).sum())
                yield [name, lambda_, largest, len(models[0].edges()), *times]

    columns = f"Data | Lambda | Largest component | Edges | {' | '.join(SOLVERS)}"
    harness.table("Genes at sparse lambdas, seconds", columns, rows())


def first_call(scale: float = 1) -> None:
    X = shared_data.colon_genes().iloc[:, : int(2000 * scale)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.DataWarning)
        seconds, path = harness.timed(partial(gm.fit_glasso, X), 0)
    row = [len(path), len(path[-1].edges()), seconds]
    harness.table("The default path of colon", "Lambdas | Last edges | Seconds", [row])


def cluster(scale: float = 1) -> None:
    from distributed import Client, LocalCluster

    X = network_rows("lattice", int(25_000 * scale))
    fit = partial(gm.fit_glasso, X, LAMBDAS["lattice"])
    threads, expected = harness.timed(fit, 0)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **local) as workers,
        Client(workers),
        joblib.parallel_config(backend="dask"),
    ):
        processes, found = harness.timed(fit, 0)
    is_same = found.edges().equals(expected.edges()) and found.optimality == expected.optimality
    columns = "p | Threads, s | Two processes, s | The same edges and certificate"
    harness.table("A lattice on a cluster", columns, [[X.shape[1], threads, processes, is_same]])


def main() -> None:
    for table in (large, growth, random, genes, first_call, cluster):
        table()


if __name__ == "__main__":
    globals()[sys.argv[1]](*map(float, sys.argv[2:]))
