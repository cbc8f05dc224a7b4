"""Jebara and Choromanska (2012), section 7: is the bound quicker, and are its local optima better?

As in the paper, every weight is penalised, and a method is done once it is within 1e-4 of the
optimum. Each method is given the same objective, and returns its values after each iteration.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import log_softmax

import gmstats as gm
from gmstats.crf.objective.penalised import Objective, Result
from gmstats.crf.solvers.minimise import SolverOptions, minimise
from gmstats.crf.training import trainer
from gmstats.support.parallel import serial_blas

import harness
import shared_data
from experiments import reporting
from experiments.reporting import Timing

NEAR = 1e-4
TOL = 3e-5  # This is well past NEAR on all these problems.
MOST_ITERATIONS = 100
N_REPLICATES = 10
UCI = ["bupa", "wine", "ionosphere", "hepatitis"]
TAGGER = "label ~ lower + suffix + capital"

Method = Callable[[Objective, int], list[float]]


class Case(NamedTuple):
    name: str
    lambda_: float

    def __str__(self) -> str:
        return f"{self.name}, lambda {self.lambda_:g}"


class Problem(NamedTuple):
    objective: Objective
    minimum: float


@cache
def standardised(name: str) -> pd.DataFrame:
    """Return a table whose response is y, with the column's mean in each gap."""
    frame = shared_data.read(name)
    y = frame.pop("selector" if name == "bupa" else "class")
    frame = frame.loc[:, frame.std() > 0]
    return pd.concat([y.rename("y"), ((frame - frame.mean()) / frame.std()).fillna(0)], axis=1)


@cache
def corpus() -> pd.DataFrame:
    return shared_data.corpus("uner_ewt_dev")


def fit_by(solve: Callable[..., Result], *arguments: Any, **options: Any) -> gm.CRFModel:
    """Call `fit_crf`, with `solve(objective, theta)` in place of its solver."""
    with mock.patch.object(trainer, "minimise", lambda goal, theta, *_: solve(goal, theta)):
        return gm.fit_crf(*arguments, n_jobs=1, **options)


def problem_of(case: Case, seed: int) -> Problem:
    """Return the problem of nine tenths of a table's rows, or of 100 of a corpus's sentences."""
    options = {"lambdas": case.lambda_, "penalize_intercept": True, "tol": 1e9}
    spy = mock.Mock(wraps=partial(minimise, options=SolverOptions(tol=options["tol"])))
    if case.name == "text":
        words = corpus()
        chosen = words["sentence"].drop_duplicates().sample(100, random_state=seed)
        fit_by(spy, TAGGER, words[words["sentence"].isin(chosen)], sequence="sentence", **options)
    else:
        fit_by(spy, "y ~ .", standardised(case.name).sample(frac=0.9, random_state=seed), **options)
    objective, start = spy.call_args.args
    return Problem(objective, minimise(objective, start, SolverOptions(tol=TOL / 10)).trace[-1])


def ours(solver: Any, rank: int | None, objective: Objective, max_iter: int) -> list[float]:
    options = SolverOptions(solver=solver, rank=rank, tol=TOL, max_iter=max_iter)
    return minimise(objective, np.zeros(len(objective.scale)), options).trace


def by_scipy(method: str, objective: Objective, theta: Any, max_iter: int) -> Result:
    def value_and_gradient(theta: Any) -> tuple[float, Any]:
        point = objective.at(theta)
        return point.value, point.gradient

    trace = [objective.at(theta).value]
    found = optimize.minimize(
        value_and_gradient,
        theta,
        jac=True,
        method=method,
        tol=1e-9 if method == "L-BFGS-B" else TOL,  # its test is on the change in the objective
        callback=lambda intermediate_result: trace.append(intermediate_result.fun),
        options={"maxiter": max_iter},
    )
    return Result(found.x, trace, objective.at(found.x).violation, found.nit)


def textbook(method: str, objective: Objective, max_iter: int) -> list[float]:
    return by_scipy(method, objective, np.zeros(len(objective.scale)), max_iter).trace


def steepest_descent(objective: Objective, max_iter: int) -> list[float]:
    point = objective.at(np.zeros(len(objective.scale)))
    trace = [point.value]
    step = 1.0
    while point.violation > TOL and len(trace) <= max_iter:
        new = objective.at(point.theta - step * point.gradient)
        if new.value <= point.value - 1e-4 * step * (point.gradient @ point.gradient):
            point = new
            trace.append(point.value)
            step *= 1.5
        else:
            step /= 2
    return trace


METHODS: dict[str, Method] = {
    "Bound, published": partial(ours, "paper", None),
    "L-BFGS, plain": partial(textbook, "L-BFGS-B"),
    "Conjugate gradient": partial(textbook, "CG"),
    "Steepest descent": steepest_descent,
    "Bound, ours": partial(ours, "bound", None),
    "L-BFGS, ours": partial(ours, "lbfgs", None),
}
CASES = [
    Case("srbct", 10),
    Case("text", 10),
    *(Case(name, 1) for name in UCI),
    Case("ionosphere", 0.01),
    Case("srbct", 0.1),
    Case("text", 0.1),
]
DRAWN = [CASES[0], CASES[1], CASES[-3], CASES[-1]]


def excesses(problem: Problem, method: Method) -> Any:
    """Return the objective's excess over its minimum, at the start and after each iteration."""
    with serial_blas:
        return np.array(method(problem.objective, MOST_ITERATIONS)) - problem.minimum


def replicated(problems: list[Problem], method: Method) -> list[Any]:
    """Return the excesses on each problem, as far as the first that never comes near."""
    curves = []
    for problem in problems:
        curves.append(excesses(problem, method))
        if curves[-1].min() > NEAR:
            break
    return curves


def iterations(curves: list[Any]) -> str:
    if curves[-1].min() > NEAR:
        return f"over {MOST_ITERATIONS}"
    return reporting.with_error((np.argmax(curve <= NEAR) for curve in curves), 1)


def race() -> None:
    """Print the iterations of the paper's Table 1, and draw the first replicate's convergence."""
    figure, grid = reporting.panels(1, len(DRAWN), sharey=True)
    rows = []
    for case in CASES:
        problems = [problem_of(case, seed) for seed in range(N_REPLICATES)]
        cells = []
        for number, (name, method) in enumerate(METHODS.items()):
            curves = replicated(problems, method)
            cells.append(iterations(curves))
            if case in DRAWN:
                steps = np.arange(1, len(curves[0]))
                reporting.line(grid[DRAWN.index(case)], steps, curves[0][1:], number, name)
        rows.append([str(case), *cells])
    for case, ax in zip(DRAWN, grid):
        ax.set(title=str(case), xlabel="Iterations", xscale="log", yscale="log", ylim=(1e-7, 30))
        ax.xaxis.set_minor_formatter("")
    grid[0].set_ylabel("Objective above its minimum")
    reporting.save(figure, "jebara_choromanska_convergence")
    harness.table(f"Iterations to within {NEAR}", f"Problem | {' | '.join(METHODS)}", rows)


def rank_rows() -> Iterator[list[str]]:
    for case in (Case("srbct", 10), Case("ionosphere", 1)):
        problems = [problem_of(case, seed) for seed in range(3)]
        methods = [partial(ours, "paper", rank) for rank in (1, 4, None)]
        yield [str(case), *(iterations(replicated(problems, method)) for method in methods)]


def mixture_log_likelihood(train: pd.DataFrame, test: pd.DataFrame) -> float:
    """Fit two Gaussians to each label by EM, and score the labels of the test rows."""
    from sklearn.mixture import GaussianMixture

    scores = []
    for _, rows in train.groupby("y"):
        mixture = GaussianMixture(2, reg_covar=0.1, random_state=0).fit(rows.drop(columns="y"))
        scores.append(mixture.score_samples(test.drop(columns="y")) + np.log(len(rows)))
    labels = np.searchsorted(np.unique(train["y"]), test["y"])
    return log_softmax(scores, axis=0)[labels, np.arange(len(test))].mean()


def local_optima(name: str, seed: int) -> dict[str, float]:
    """Return each method's held-out log-likelihood of a row, from one split and one start."""
    data = standardised(name)
    test = data.sample(frac=0.3, random_state=seed)
    train = data.drop(test.index)
    options = {"lambdas": 0.01, "latent": 2, "n_starts": 1, "seed": seed, "tol": 1e-4}

    def rival(method: str, objective: Objective, theta: Any) -> Result:
        return by_scipy(method, objective, theta, max_iter=5000)

    models = {
        "Bound": gm.fit_crf("y ~ .", train, solver="bound", n_jobs=1, **options),
        "BFGS": fit_by(partial(rival, "BFGS"), "y ~ .", train, **options),
        "Newton": fit_by(partial(rival, "Newton-CG"), "y ~ .", train, **options),
    }
    if name == "bupa":  # On the others the published steps take minutes in all.
        models["Published"] = gm.fit_crf("y ~ .", train, solver="paper", n_jobs=1, **options)
    scores = {method: model.log_likelihood(test) / len(test) for method, model in models.items()}
    return scores | {"EM": mixture_log_likelihood(train, test)}


def latent_rows() -> Iterator[list[str]]:
    for name in UCI:
        scores = pd.DataFrame(local_optima(name, seed) for seed in range(N_REPLICATES))
        bound = scores.pop("Bound")
        gains = [
            reporting.with_error(scores[other] - bound, 3, sign="+") if other in scores else ""
            for other in ("Published", "BFGS", "Newton", "EM")
        ]
        yield [name, reporting.with_error(bound, 3), *gains]


def corpus_rows() -> Iterator[list[Any]]:
    """Fit all the sentences, at the paper's lambda."""
    fit = partial(gm.fit_crf, TAGGER, corpus(), 10, sequence="sentence", penalize_intercept=True)
    models = {solver: fit(solver=solver, n_jobs=1) for solver in ("paper", "bound", "lbfgs")}
    for solver, model in models.items():
        is_near = model.trace - models["lbfgs"].objective <= NEAR
        yield [solver, np.argmax(is_near), model.n_iter, (np.diff(model.trace) > 0).sum()]


def timings() -> Iterator[Timing]:
    """Time each method for just the iterations that it needs."""
    for case in (Case("srbct", 10), Case("text", 10), Case("wine", 1), Case("ionosphere", 0.01)):
        problems = [problem_of(case, seed) for seed in range(3)]
        cells = []
        for name in ("Bound, published", "L-BFGS, plain", "L-BFGS, ours"):
            method = METHODS[name]
            needed = [int(np.argmax(excesses(each, method) <= NEAR)) for each in problems]
            objectives = [problem.objective for problem in problems]
            with serial_blas:
                cells.append(reporting.seconds(map(partial(partial, method), objectives, needed)))
        yield Timing(f"Bound, {case}", cells[0], f"{cells[1]}, plain L-BFGS", cells[2])


def main() -> None:
    warnings.simplefilter("error", gm.ConvergenceWarning)
    race()
    harness.table("Iterations by the bound's rank", "Problem | 1 | 4 | Full", rank_rows())
    harness.table(
        "Held-out log-likelihood with hidden states, and the others' excess over it",
        "Data | Bound, ours | Bound, published | BFGS | Newton | Mixture by EM",
        latent_rows(),
    )
    harness.table(
        "Iterations on a whole corpus",
        f"Solver | To within {NEAR} | To the certificate | That went uphill",
        corpus_rows(),
    )
