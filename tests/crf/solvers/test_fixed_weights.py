"""Weights may be fixed at zero in any pattern, under every preconditioner and reduction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import softmax

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers.minimise import SolverOptions, minimise
from gmstats.crf.structures.base import Units
from gmstats.crf.structures.rows import IndependentRows
from gmstats.support.parallel import Team

# Each is the number of rows, of dense columns, and of sparse columns.
SHAPES = {
    "blocks by state": (200, 6, 0),
    "a shared block": (200, 160, 0),
    "the span of the rows": (20, 100, 0),
    "a sampled Hessian": (600, 2, 60),
    "equal columns": (150, 0, 1200),
}


@pytest.mark.parametrize("solver", ["lbfgs", "bound", "paper"])
@pytest.mark.parametrize("shape", SHAPES)
def test_fixed_weights_stay_at_zero_and_the_others_are_optimal(shape, solver):
    n_rows, n_dense, n_sparse = SHAPES[shape]
    random = np.random.default_rng(0)
    dense = random.normal(size=(n_rows, n_dense))
    levels = np.tile(random.random((n_rows, n_sparse // 2)) < 2 / max(n_sparse, 1), 2) * 1.0
    labels = random.integers(3, size=n_rows)
    likelihood = Likelihood(
        IndependentRows(3, latent=1),
        Matrix(dense, sparse.csr_array(levels)),
        offsets=None,
        labels=labels[:, None],
        units=Units(np.arange(n_rows + 1), np.ones(n_rows)),
        divisor=n_rows,
        team=Team(1),
    )
    is_free = random.random(likelihood.size) < 0.7
    objective = Objective(likelihood, ridge=np.full(likelihood.size, 0.05), scale=is_free * 1.0)
    options = SolverOptions(solver=solver, tol=1e-9)
    theta = minimise(objective, np.zeros(likelihood.size), options).theta

    X = np.hstack([dense, levels])
    residuals = softmax(X @ theta.reshape(-1, 3), axis=1) - np.eye(3)[labels]
    gradient = (X.T @ residuals).ravel() / n_rows + 0.05 * theta
    assert not theta[~is_free].any()
    assert_allclose(gradient[is_free], 0, atol=1.1e-9)
