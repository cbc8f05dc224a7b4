"""Bound majorization against gradient methods, and what hidden states and graphs add."""

import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import gmstats as gm
from gmstats.crf.solvers.minimise import SolverOptions, minimise
from gmstats.support.parallel import serial_blas

import harness
import shared_data

LIMIT = 8  # seconds for one method on one problem
TOL = 1e-5


def standardised(name: str) -> pd.DataFrame:
    """The response becomes y; gaps get the column's mean."""
    frame = shared_data.read(name)
    y = frame.pop("selector" if name == "bupa" else "class")
    frame = frame.loc[:, frame.std() > 0]
    return pd.concat([y.rename("y"), ((frame - frame.mean()) / frame.std()).fillna(0)], axis=1)


def objective_of(model: gm.CRFModel) -> Any:
    return model._problem._trainer()._objective(
        model.lambda_, np.zeros(model._metadata.n_weights, bool)
    )


class Stop(Exception):
    pass


def steepest_descent(objective: Any, theta: Any) -> int:
    point, step, n_iter = objective.at(theta), 1.0, 0
    while point.violation > TOL:
        new = objective.at(point.theta - step * point.gradient)
        if new.value <= point.value - 1e-4 * step * (point.gradient @ point.gradient):
            point, step, n_iter = new, 1.5 * step, n_iter + 1
        else:
            step /= 2
    return n_iter


def conjugate_gradients(objective: Any, theta: Any) -> int:
    options = {"gtol": TOL / objective.scale.max(), "maxiter": 10**6}
    return minimize(
        lambda x: objective.at(x)[1:3], theta, jac=True, method="CG", options=options
    ).nit


def race(model: gm.CRFModel, method: Any) -> str:
    """Iterations and seconds from zero to the same certificate, on the same likelihood code."""
    objective = objective_of(model)
    collect, start = objective.likelihood._collect, time.perf_counter()

    def within_limit(*parts: Any) -> Any:
        if time.perf_counter() > start + LIMIT:
            raise Stop
        return collect(*parts)

    objective.likelihood._collect = within_limit
    try:
        with serial_blas:
            n_iter = method(objective, np.zeros(len(objective.scale)))
    except Stop:
        return f"over {LIMIT} s"
    return f"{n_iter}, {time.perf_counter() - start:.3g} s"


def ours(solver: str, rank: int | None = None) -> Any:
    options = SolverOptions(solver=solver, rank=rank, tol=TOL)
    return lambda objective, theta: minimise(objective, theta, options).n_iter


def race_rows() -> Iterator[list[Any]]:
    methods = [ours("bound"), ours("lbfgs"), conjugate_gradients, steepest_descent]
    for name, lambda_ in [
        ("srbct", 10),
        ("srbct", 0.1),
        *((n, 0.01) for n in ("bupa", "wine", "ionosphere", "hepatitis")),
    ]:
        data = (
            shared_data.read(name).rename(columns={"class": "y"})
            if name == "srbct"
            else standardised(name)
        )
        model = gm.fit_crf("y ~ .", data, lambda_, tol=1e9)
        yield [name, lambda_, *(race(model, method) for method in methods)]
    for name, response in [("ud_ewt_dev", "upos"), ("uner_ewt_dev", "label")]:
        words = shared_data.corpus(name).query("sentence <= 200")
        model = gm.fit_crf(
            f"{response} ~ lower + suffix + capital", words, 0.01, sequence="sentence", tol=1e9
        )
        yield [f"{name}, 200 sentences", 0.01, *(race(model, method) for method in methods)]


def rank_rows() -> Iterator[list[Any]]:
    for name, lambda_ in [("srbct", 10), ("ionosphere", 0.01)]:
        model = gm.fit_crf("y ~ .", standardised(name), lambda_, tol=1e9)
        yield [name, *(race(model, ours("bound", rank)) for rank in (None, 1, 4, 16, 64))]


def latent_rows() -> Iterator[list[Any]]:
    for name in ("bupa", "wine", "ionosphere", "hepatitis"):
        data = standardised(name)
        is_test = np.random.default_rng(0).random(len(data)) < 0.3
        fits = (
            gm.fit_crf("y ~ .", data[~is_test], 0.01, latent=m, seed=0, n_starts=3)
            for m in (1, 2, 3, 4)
        )
        yield [name, *(model.log_likelihood(data[is_test]) / is_test.sum() for model in fits)]


def graph_rows() -> Iterator[list[Any]]:
    songs = shared_data.read("emotions")
    features, moods = songs.iloc[:, :72], songs.columns[72:]
    songs = pd.concat([(features - features.mean()) / features.std(), songs[moods]], axis=1)
    train, test = songs[songs.index % 3 > 0], songs[songs.index % 3 == 0]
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
    columns = "Data | Lambda | Bound | L-BFGS | Conjugate gradient | Steepest descent"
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
