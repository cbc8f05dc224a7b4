"""Each hot kernel's share of what one core can do, in a matrix product or in reading memory."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

import gmstats as gm
from gmstats.crf.objective import _products
from gmstats.crf.solvers import _fused_memory
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers import small
from gmstats.gaussian.solvers.kernels import _bcd
from gmstats.ising.solvers.regressions import Regressions
from gmstats.support.parallel import Team, serial_blas

import harness
import shared_data

Rates = Iterator[tuple[str, float, str]]


def seconds(call: Any) -> float:
    return harness.timed(call, 0.4)[0]


def gaussian_rates() -> Rates:
    S = np.corrcoef(shared_data.colon_genes().T)
    model = gm.fit_glasso(cov=S, lambdas=0.7)
    order = model._problem.tree.order
    S, W, T = (
        np.asarray(m)[np.ix_(order, order)].copy() for m in (S, model.covariance, model.precision)
    )
    L = np.full((1, len(S)), 0.7)
    start = Precision.of_matrix(T)
    descent = _bcd.Descent(S, L, W, start, change=1e-3, is_single=True, is_careful=False)

    def sweep() -> None:
        goal = descent.n_sweeps + 1
        while not descent.advance(0, goal):
            pass

    yield "Gaussian sweep, colon at 0.7", 4 * len(S) * np.count_nonzero(T) / seconds(sweep), "B"

    path = gm.fit_glasso(shared_data.bfi_items())
    problem = path._problem
    objective = problem._objective()
    p = len(objective.positions)
    # A sweep multiplies W by each column, and a certificate factors two matrices.
    operations = sum(2 * model.n_iter + 2 / 3 for model in path) * p**3
    yield (
        "Small Gaussian path, bfi",
        operations / seconds(lambda: small.solve_path(objective, path.lambdas, problem.control)),
        "FLOP",
    )


def ising_rates() -> Rates:
    data = gm.fit_ising(shared_data.read("epi"), 1.0)._problem.data
    regressions, coef = Regressions(data, slice(None), Team(1)), data.independence()
    in_a_row = 40  # exp and the rest
    operations = data.n_nodes * (2 * len(data.ones) + in_a_row * len(data.counts))
    yield "Ising gradient, epi", operations / seconds(lambda: regressions.evaluate(coef)), "FLOP"

    working = ~np.eye(*coef.shape, dtype=bool)
    operations = data.n_nodes * (np.diff(data.starts) ** 2 / 2 + in_a_row).sum()
    time = seconds(lambda: regressions.hessian_model(coef, working, is_symmetric=False))
    yield "Ising Hessians, epi", operations / time, "FLOP"


def crf_rates() -> Rates:
    formula = "upos ~ " + "+".join(shared_data.TAGGER_TERMS)
    words = shared_data.corpus("ud_ewt_dev")
    likelihood = (
        gm.fit_crf(formula, words, 1e-3, sequence="sentence", tol=1e9)
        ._problem._trainer()
        ._likelihood
    )
    weights, pairs = likelihood.split(np.zeros(likelihood.size))
    scores, units = np.zeros((len(words), 17)), likelihood.units
    time = seconds(lambda: likelihood.structure.infer(scores, pairs, units))
    yield "Forward-backward, 17 labels", len(words) * 17 * (6 * 17 + 35) / time, "FLOP"
    time = seconds(lambda: likelihood.structure.best(scores, pairs, units, 1))
    yield "Viterbi, 17 labels", len(words) * 17 * (2 * 17 + 3) / time, "FLOP"
    time = seconds(lambda: likelihood.matrix.multiply(weights, slice(0, len(words)), scores))
    yield "Sparse design product", 8 * 17 * (likelihood.matrix.sparse.nnz + len(words)) / time, "B"

    X, slopes, terms = np.ones((100_000, 100)), np.ones((100, 4)), np.ones((100_000, 4))
    time = seconds(lambda: _products.multiply_dense(X, slopes, terms))
    yield "Dense design product, 4 labels", X.nbytes / time, "B"
    yield "Its transpose", X.nbytes / seconds(lambda: _products.collect_dense(X, terms)), "B"

    size = 1024 * _fused_memory.RUN_LENGTH
    history, (a, b, c, direction, trial) = np.ones((8, 2, size), np.float32), np.ones((5, size))
    time = seconds(
        lambda: _fused_memory.combine(
            history, np.ones((8, 2)), 1, a, b, np.arange(0), a[:0], c, direction, trial, 0, size
        )
    )
    yield "L-BFGS direction", (history.nbytes + 40 * size) / time, "B"


def main() -> None:
    with serial_blas:
        square, long = np.ones((1000, 1000)), np.ones(20_000_000)
        peaks = {
            "FLOP": 2e9 / seconds(lambda: square @ square),
            "B": long.nbytes / seconds(lambda: long @ long),
        }
        rows = [
            [
                name,
                f"{rate / 1e9:.1f} G{unit}/s",
                f"{peaks[unit] / 1e9:.1f}",
                f"{rate / peaks[unit]:.0%}",
            ]
            for name, rate, unit in chain(gaussian_rates(), ising_rates(), crf_rates())
        ]
    harness.table("Kernels on one core", "Kernel | Rate | Matrix product or memory | Share", rows)
