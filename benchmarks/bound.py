"""The accelerated bound against L-BFGS, and what hidden states and graphs add."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gmstats as gm

import harness
import shared_data
from experiments.jebara_choromanska import UCI, standardised

TOL = 1e-5


def race(fit: Callable[..., gm.CRFModel], **options: Any) -> str:
    """Return the iterations and the seconds of a whole fit."""
    seconds, model = harness.timed(partial(fit, tol=TOL, **options), budget=0.5)
    return f"{model.n_iter}, {seconds:.3g} s"


def race_rows() -> Iterator[list[Any]]:
    for name, lambda_ in [("srbct", 10), ("srbct", 0.1), *((name, 0.01) for name in UCI)]:
        fit = partial(gm.fit_crf, "y ~ .", standardised(name), lambda_)
        yield [name, lambda_, race(fit, solver="bound"), race(fit, solver="lbfgs")]
    for name, response in [("ud_ewt_dev", "upos"), ("uner_ewt_dev", "label")]:
        words = shared_data.corpus(name).query("sentence <= 200")
        formula = f"{response} ~ lower + suffix + capital"
        fit = partial(gm.fit_crf, formula, words, 0.01, sequence="sentence")
        yield [f"{name}, 200 sentences", 0.01, race(fit, solver="bound"), race(fit, solver="lbfgs")]


def rank_rows() -> Iterator[list[Any]]:
    for name, lambda_ in [("srbct", 10), ("ionosphere", 0.01)]:
        fit = partial(gm.fit_crf, "y ~ .", standardised(name), lambda_, solver="bound")
        yield [name, *(race(fit, rank=rank) for rank in (None, 1, 4, 16, 64))]


def latent_rows() -> Iterator[list[Any]]:
    for name in UCI:
        data = standardised(name)
        is_test = np.random.default_rng(0).random(len(data)) < 0.3
        fits = (
            gm.fit_crf("y ~ .", data[~is_test], 0.01, latent=m, seed=0, n_starts=3)
            for m in (1, 2, 3, 4)
        )
        yield [name, *(model.log_likelihood(data[is_test]) / is_test.sum() for model in fits)]


def graph_rows() -> Iterator[list[Any]]:
    songs = shared_data.read("emotions")
    features = songs.iloc[:, :72]
    moods = songs.columns[72:]
    songs = pd.concat([(features - features.mean()) / features.std(), songs[moods]], axis=1)
    train = songs[songs.index % 3 > 0]
    test = songs[songs.index % 3 == 0]
    fit = partial(gm.fit_crf, " + ".join(f"`{mood}`" for mood in moods) + " ~ .", train, 0.05)
    for name, graph in [("independent", []), ("tree", "tree"), ("full", "full")]:
        model = fit(graph=graph)
        is_right = model.predict(test) == test[moods]
        yield [
            name,
            model.log_likelihood(test) / len(test),
            is_right.all(axis=1).mean(),
            is_right.mean(axis=None),
        ]


def main() -> None:
    warnings.simplefilter("error", gm.ConvergenceWarning)
    columns = "Data | Lambda | Bound | L-BFGS"
    harness.table("CRF solvers: iterations, and time", columns, race_rows())
    harness.table("The bound's rank", "Data | No rank | 1 | 4 | 16 | 64", rank_rows())
    harness.table(
        "Held-out log-likelihood of a row, by hidden states", "Data | 1 | 2 | 3 | 4", latent_rows()
    )
    harness.table(
        "Graphs on emotions, held out",
        "Graph | Log-likelihood | All six right | Labels right",
        graph_rows(),
    )
