"""Each hot kernel's share of what one core can do, in a matrix product or in reading memory."""

from collections.abc import Iterator
from functools import partial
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
    descent = _bcd.Descent(S, L, start, change=1e-3, is_single=True, is_careful=False)
    descent.matrix[:] = W

    def sweep() -> None:
        goal = descent.n_sweeps + 1
        while not descent.advance(0, goal):
            pass

    yield "Gaussian sweep, colon at 0.7", 4 * len(S) * np.count_nonzero(T) / seconds(sweep), "B"

    path = gm.fit_glasso(shared_data.bfi_items())
    problem = path._problem
    inputs = problem._inputs()
    p = len(inputs.positions)
    # A sweep multiplies W by each column, and a certificate factors two matrices.
    operations = sum(2 * model.n_iter + 2 / 3 for model in path) * p**3
    yield (
        "Small Gaussian path, bfi",
        operations / seconds(lambda: small.solve_path(inputs, path.lambdas, problem.control)),
        "FLOP",
    )


def ising_rates() -> Rates:
    data = gm.fit_ising(shared_data.read("epi").dropna(), 1.0)._problem.data
    regressions = Regressions(data, slice(None), Team(1))
    coef = data.independence()
    in_a_row = 40  # the operations of exp and the rest
    operations = data.n_nodes * (2 * len(data.ones) + in_a_row * len(data.counts))
    yield "Ising gradient, epi", operations / seconds(lambda: regressions.evaluate(coef)), "FLOP"

    working = ~np.eye(*coef.shape, dtype=bool)
    operations = data.n_nodes * (np.diff(data.starts) ** 2 / 2 + in_a_row).sum()
    time = seconds(lambda: regressions.hessian_model(coef, working, is_symmetric=False))
    yield "Ising Hessians, epi", operations / time, "FLOP"


def chain_rates() -> Rates:
    formula = "upos ~ " + "+".join(shared_data.TAGGER_TERMS)
    words = shared_data.corpus("ud_ewt_dev")
    model = gm.fit_crf(formula, words, 1e-3, sequence="sentence", tol=1e9)
    likelihood = model._problem._trainer()._likelihood
    chains = likelihood.structure
    width = chains.width
    weights, pairs = likelihood.split(np.zeros(likelihood.size))
    scores = np.zeros((len(words), width))

    # For each score, three products with the transitions, and an exponential and the rest.
    operations = scores.size * (6 * width + 35)
    time = seconds(lambda: chains.infer(scores, pairs, likelihood.units))
    yield f"Forward-backward, {width} labels", operations / time, "FLOP"
    operations = scores.size * (2 * width + 3)
    time = seconds(lambda: chains.best(scores, pairs, likelihood.units, k=1))
    yield f"Viterbi, {width} labels", operations / time, "FLOP"
    n_bytes = 8 * width * (likelihood.matrix.sparse.nnz + len(words))
    time = seconds(lambda: likelihood.matrix.multiply(weights, slice(0, len(words)), out=scores))
    yield "Sparse design product", n_bytes / time, "B"


def dense_rates() -> Rates:
    X = np.ones((100_000, 100))
    weights = np.ones((100, 4))
    scores = np.ones((100_000, 4))
    time = seconds(lambda: _products.multiply_dense(X, weights, out=scores))
    yield "Dense design product, 4 labels", X.nbytes / time, "B"
    yield "Its transpose", X.nbytes / seconds(lambda: _products.collect_dense(X, scores)), "B"


def lbfgs_rates() -> Rates:
    size = 1024 * _fused_memory.RUN_LENGTH
    secants = np.ones((8, 2, size), np.float32)
    vectors = np.ones((5, size))
    gradient, inverse, theta, direction, end = vectors
    combine = partial(
        _fused_memory.combine,
        secants,
        mix=np.ones((8, 2)),
        scale=1,
        gradient=gradient,
        inverse=inverse,
        head_at=np.zeros(0, np.int64),
        head=np.zeros(0),
        theta=theta,
        direction=direction,
        end=end,
        first=0,
        last=size,
    )
    yield "L-BFGS direction", (secants.nbytes + vectors.nbytes) / seconds(combine), "B"


def main() -> None:
    with serial_blas:
        square = np.ones((1000, 1000))
        long = np.ones(20_000_000)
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
            for name, rate, unit in chain(
                gaussian_rates(), ising_rates(), chain_rates(), dense_rates(), lbfgs_rates()
            )
        ]
    harness.table("Kernels on one core", "Kernel | Rate | Matrix product or memory | Share", rows)
