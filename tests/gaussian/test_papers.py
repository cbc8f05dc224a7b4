"""The theorems of the three Gaussian papers, on fits that do not rely on them."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import gmstats as gm

from oracles import correlated


@pytest.fixture(scope="module")
def S():
    """A singular correlation matrix."""
    return np.corrcoef(correlated(np.random.default_rng(0), 12, 16, n_factors=4).T)


def test_unscreened_components_are_the_thresholded_ones_and_only_merge(S):
    partitions = []
    for lambda_ in np.linspace(0.95, 0.4, 12):
        model = gm.fit_glasso(cov=S, lambdas=lambda_, screen=False, tol=1e-10)
        _, components = connected_components(model.precision.to_numpy() != 0)
        assert (components == connected_components(np.abs(S) > lambda_)[1]).all()
        partitions.append(components[:, None] == components)
    assert all((finer <= coarser).all() for finer, coarser in pairwise(partitions))
    assert len({partition.sum() for partition in partitions}) > 3


@pytest.mark.parametrize("solver", ["sice", "proximal"])
def test_the_joint_penalty_with_its_trace_norm_meets_the_dual(S, solver):
    model = gm.fit_glasso(
        cov=S, lambdas=0.1, tau=0.2, penalize_diagonal=True, solver=solver, tol=1e-11
    )
    T = model.precision.to_numpy()
    penalty = 0.1 * np.abs(T).sum() + 0.2 * np.linalg.norm(T, "nuc")
    primal = np.vdot(S, T) - np.linalg.slogdet(T)[1] + penalty
    # The dual adds to S one matrix with entries up to lambda, and one of spectral norm up to tau.
    centre = S + 0.2 * np.eye(len(S))
    W = centre + np.clip(np.linalg.inv(T) - centre, -0.1, 0.1)
    assert model.objective == pytest.approx(primal)
    assert -1e-12 < primal - (np.linalg.slogdet(W)[1] + len(S)) < 1e-5
