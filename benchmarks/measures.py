"""Centralities beside R's igraph, and the drawing of large networks.

Only released calls are used, so `python benchmarks/run.py measures` also times an older build that
is first on PYTHONPATH.
"""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import joblib
import matplotlib.pyplot as plt
import numpy as np

import gmstats as gm

import harness
import peers
import shared_data

Networks = dict[str, gm.GaussianModel]


def networks() -> Networks:
    returns = shared_data.stock_returns()
    genes = shared_data.colon_genes()
    cases = [("sp500", returns, 0.3), ("sp500", returns, 0.1), ("colon", genes, 0.9)]
    cases.append(("colon", genes, 0.8))
    return {f"{name} at {lambda_}": gm.fit_glasso(data, lambda_) for name, data, lambda_ in cases}


def igraph_centralities(model: gm.GaussianModel) -> peers.Run:
    """Time the same four measures in igraph. The result is the betweenness."""
    names = model.components().index
    edges = model.edges()
    ends = [names.get_indexer(edges[end]) + 1 for end in ("source", "target")]
    return peers.r("igraph_centralities", np.column_stack([*ends, edges["weight"]]), [len(names)])


def centrality_rows(models: Networks) -> Iterator[list[Any]]:
    for name, model in models.items():
        run = igraph_centralities(model)
        with joblib.parallel_config(n_jobs=1):
            on_one_core, _ = harness.timed(model.centrality)
        seconds, table = harness.timed(model.centrality)
        row = [name, len(model.edges()), run.report, on_one_core, seconds]
        if run.result is None:
            yield [*row, "", ""]
        else:
            yield [*row, run.seconds / seconds, np.abs(table["betweenness"] - run.result).max()]


def draw(model: gm.GaussianModel) -> None:
    figure = model.plot().figure
    figure.savefig(io.BytesIO(), format="png")
    plt.close(figure)


def drawing_rows(models: Networks) -> Iterator[list[Any]]:
    draw(gm.GaussianModel([[2, -1], [-1, 2]]))  # this loads the fonts
    for name, model in models.items():
        seconds, _ = harness.timed(partial(draw, model))
        yield [name, len(model.components()), len(model.edges()), seconds]


def main(models: Networks | None = None) -> None:
    plt.switch_backend("Agg")
    models = models or networks()
    harness.table(
        "Strength, expected influence, closeness and betweenness",
        "Network | Edges | Peer, s | One core, s | All cores, s | Ratio | Gap in betweenness",
        centrality_rows(models),
    )
    peers.versions("igraph")
    harness.table(
        "From a model to a PNG file", "Network | Nodes | Edges | Seconds", drawing_rows(models)
    )
