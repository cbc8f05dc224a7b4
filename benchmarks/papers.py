"""The experiments of the five papers, for docs/experiments.md."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

import gmstats as gm
from gmstats.crf.solvers.minimise import SolverOptions, minimise
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers import sice
from gmstats.gaussian.solvers.block import Block, Iterate, invert
from gmstats.gaussian.solvers.start import cold_start
from gmstats.support.parallel import Team, serial_blas

import bound
import harness
import shared_data


def ising_accuracy() -> Iterator[list[Any]]:
    """Means over five networks of mean degree 3, from 500 rows, at p / 2, p and 2 p edges."""
    for p, method in product((20, 40, 60), ("exact", "pseudo", "nodewise")):
        found, times = [], []
        for seed in range(5):
            truth = gm.simulate.ising(p, 3, seed=seed)
            train, test = truth.sample(500, seed=seed), truth.sample(2000, seed=100 + seed)
            seconds, path = harness.timed(
                partial(gm.fit_ising, train, method=method, max_edges=2 * p), 0
            )
            roc = gm.metrics.edge_roc(truth, path)
            curves = [
                roc["true_positive_rate"],
                [m.log_likelihood(test) / 2000 for m in path],
                [gm.metrics.kl_divergence(truth, m) for m in path],
            ]
            sizes = [p / 2, p, 2 * p]
            found.append([np.interp(sizes, roc["edges"], curve, right=np.nan) for curve in curves])
            times.append(seconds)
        means = np.mean(found, axis=0)
        yield [p, method, *(" / ".join(f"{x:.3f}" for x in row) for row in means), np.mean(times)]


def screening() -> Iterator[list[Any]]:
    """All-ones blocks of 100 plus noise whose largest entry outside them is 0.8."""
    for n_blocks in (2, 5, 10, 20):
        ones = np.kron(np.eye(n_blocks), np.ones((100, 100)))
        noise = np.random.default_rng(0).normal(size=ones.shape)
        noise = noise @ noise.T
        S = ones + 0.8 * noise / np.abs(noise[ones == 0]).max()
        fit = partial(gm.fit_glasso, cov=S, lambdas=0.81, standardize=False, penalize_diagonal=True)
        screened, whole = (
            harness.timed(partial(fit, screen=flag), 0.5)[0] for flag in (True, False)
        )
        yield [n_blocks, screened, whole, whole / screened]


def colon_components() -> Iterator[list[Any]]:
    found = gm.screen(shared_data.colon_genes())
    for lambda_ in (0.97, 0.94, 0.92, 0.9, 0.88, 0.85, 0.8):
        sizes = found.components(lambda_).value_counts()
        yield [lambda_, sizes.iloc[0], sizes.iloc[1], (sizes > 1).sum(), (sizes == 1).sum()]


def divergences(truth: gm.GaussianModel, n: int, seed: int) -> Iterator[float]:
    """Of the joint penalty, the graphical lasso and SPICE, each tuned by StARS."""
    rows, grid = truth.sample(n, seed=seed), {"n_lambdas": 15, "lambda_min_ratio": 0.2}
    free, penalised = (
        gm.fit_glasso(rows, penalize_diagonal=flag, **grid) for flag in (False, True)
    )
    for path, taus in [(free, [0.02, 0.1, 0.3]), (penalised, None), (free, None)]:
        yield gm.metrics.kl_divergence(truth, path.select("stars", taus=taus, seed=seed))


def joint_penalty() -> Iterator[list[Any]]:
    """Means over three samples."""
    for kind, p in product(["hub", "neighborhood", "toeplitz", "block"], [50, 100, 200]):
        truth, cells = gm.simulate.gaussian(kind, p, seed=p), []
        for n in (50, 100, 200):
            means = np.mean([list(divergences(truth, n, seed)) for seed in range(3)], axis=0)
            cells.append(
                " / ".join(f"**{x:.2f}**" if x == min(means) else f"{x:.2f}" for x in means)
            )
        yield [kind, p, *cells]


def projected_gradient(block: Block, start: Iterate, max_iter: int) -> Iterate:
    L, U, step = block.limits(), start.W - block.S, 1.0
    T, value = invert(start.W)
    for _ in range(max_iter):
        step *= 2
        while True:
            new = np.clip(U + step * T, -L, L)
            new_T, reached = invert(block.S + new)
            if reached >= value + 1e-4 * np.vdot(T, new - U) - 1e-12:
                break
            step /= 2
        U, T, value = new, new_T, reached
    return block.certify(block.S + U, Precision.of_matrix(T * (np.copysign(L, T) == U)), max_iter)


def gap_against_time() -> Iterator[list[Any]]:
    """Runs of growing length; a cell is the first that reaches its gap."""
    for p in (100, 200, 400, 800):
        noise = np.random.default_rng(p).uniform(-0.15, 0.15, (p, p))
        S = gm.simulate.gaussian("random", p, seed=p).covariance.to_numpy() + (noise + noise.T) / 2
        S += (1e-4 - min(0, np.linalg.eigvalsh(S)[0])) * np.eye(p)
        block = Block(S, np.full((1, p), 0.01), 1e-14, Team(1))
        start = cold_start(block, True)
        for name, solve in [("sice", sice.solve), ("projected gradient", projected_gradient)]:
            runs, length = [], 3
            while not runs or (runs[-1][1] > 1e-8 and runs[-1][0] < 15):
                with serial_blas:
                    seconds, result = harness.timed(partial(solve, block, start, length), 0.2)
                runs.append((seconds, result.gap, result.n_iter))
                length += length // 2
            yield [
                p,
                name,
                *(
                    next((f"{t:.3g} ({k})" for t, gap, k in runs if gap <= goal), "not reached")
                    for goal in (1e-2, 1e-5, 1e-8)
                ),
            ]


def mixture_log_likelihood(train: Any, test: Any) -> float:
    from sklearn.mixture import GaussianMixture

    scores = []
    for _, rows in train.groupby("y"):
        mixture = GaussianMixture(2, reg_covar=0.1, n_init=3, random_state=0).fit(rows.iloc[:, 1:])
        scores.append(mixture.score_samples(test.iloc[:, 1:]) + np.log(len(rows)))
    labels = np.searchsorted(np.unique(train["y"]), test["y"])
    return log_softmax(scores, axis=0)[labels, np.arange(len(test))].mean()


def local_optima() -> Iterator[list[Any]]:
    """Two hidden states a label; each method gets the same four starts."""
    for name in ("bupa", "wine", "ionosphere", "hepatitis"):
        data = bound.standardised(name)
        is_test = np.random.default_rng(0).random(len(data)) < 0.3
        model = gm.fit_crf("y ~ .", data[~is_test], 0.01, latent=2, n_starts=1, tol=1e9)
        objective, basis = bound.objective_of(model), model._problem._trainer()._basis

        def by_scipy(method: str, theta: Any, objective: Any = objective) -> Any:
            return minimize(lambda x: objective.at(x)[1:3], theta, jac=True, method=method).x

        def by_bound(theta: Any, objective: Any = objective) -> Any:
            return minimise(objective, theta, SolverOptions(solver="bound", tol=1e-5)).theta

        cells = []
        for method in [by_bound, partial(by_scipy, "BFGS"), partial(by_scipy, "Newton-CG")]:
            with serial_blas:
                ends = [
                    method(theta)
                    for theta in np.random.default_rng(1).normal(0, 0.2, (4, len(objective.scale)))
                ]
            fits = [
                model._with(_values=model._values._replace(weights=basis.to_user(end)))
                for end in ends
            ]
            held_out = np.mean([fit.log_likelihood(data[is_test]) for fit in fits]) / is_test.sum()
            cells.append(
                f"{np.mean([objective.at(end).value for end in ends]):.4f} / {held_out:.3f}"
            )
        yield [name, *cells, mixture_log_likelihood(data[~is_test], data[is_test])]


def main() -> None:
    warnings.simplefilter("error", gm.ConvergenceWarning)
    for title, columns, rows in [
        (
            "Ising methods at p / 2, p and 2 p edges",
            "p | Method | True edges found | Held-out log-likelihood | KL | Path, s",
            ising_accuracy,
        ),
        ("Screening", "Blocks of 100 | Screened, s | Whole, s | Gain", screening),
        (
            "Components of colon",
            "Lambda | Largest | Second | With an edge | Isolated",
            colon_components,
        ),
        (
            "KL of joint penalty / glasso / SPICE",
            "Design | p | n = 50 | n = 100 | n = 200",
            joint_penalty,
        ),
        ("Seconds (steps) to a gap", "p | Method | 1e-2 | 1e-5 | 1e-8", gap_against_time),
        (
            "Mean objective / held-out log-likelihood",
            "Data | Bound | BFGS | Newton | Mixture by EM",
            local_optima,
        ),
    ]:
        harness.table(title, columns, rows())
