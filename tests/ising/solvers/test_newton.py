import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from gmstats.ising.data import Patterns
from gmstats.ising.solvers.exact import Exact
from gmstats.ising.solvers.newton import Newton, strides
from gmstats.ising.solvers.regressions import Regressions
from gmstats.ising.solvers.working_sets import widen
from gmstats.support.arrays import read_only
from gmstats.support.parallel import Team

from oracles import binary_rows


def solve(method, data, start, penalty):
    if method == "exact":
        return Exact(data, start, max_width=10, team=Team(1)).solve(penalty, 1e-9, None).coef
    regressions = Regressions(data, slice(None), Team(1))
    newton = Newton(regressions, start, is_symmetric=method == "pseudo")
    return newton.solve(penalty, 1e-9, None).point.coef


def problem():
    ones = binary_rows(np.random.default_rng(0), 200, 7).astype(np.int8)
    penalty = np.full((7, 8), 0.01)
    penalty[:, -1] = 0
    np.fill_diagonal(penalty, np.inf)
    return Patterns.of(sparse.csr_array(ones), np.ones(200)), penalty


@pytest.mark.parametrize("method", ["pseudo", "nodewise", "exact"])
def test_the_solvers_only_read_their_arguments(method):
    """Process backends of joblib map large arrays read-only."""
    data, penalty = problem()
    expected = solve(method, data, data.independence(), penalty)
    for array in [data.starts, data.ones, data.counts, data.moments, data.is_flipped]:
        read_only(array)
    found = solve(method, data, read_only(data.independence()), read_only(penalty))
    assert (found == expected).all()
    assert found[:, :-1].any()


@pytest.mark.parametrize("method", ["pseudo", "nodewise", "exact"])
def test_a_distant_start_reaches_the_same_optimum(method):
    data, penalty = problem()
    noise = np.triu(np.random.default_rng(1).normal(0, 3, (7, 7)), 1)
    start = np.column_stack([noise + noise.T, np.full(7, 4.0)])
    expected = solve(method, data, data.independence(), penalty)
    assert_allclose(solve(method, data, start, penalty), expected, atol=1e-6)


def test_a_working_set_takes_the_support_and_a_limited_number_of_the_strongest_pairs():
    coef = np.zeros((2, 101))
    coef[0, 0] = 1
    pull = np.array([np.arange(101.0), np.where(np.arange(101) == 5, 0.9, 0.5)])
    pull[:, -1] = 0
    working = widen(coef, pull, penalty=np.ones(coef.shape), is_symmetric=False)
    assert np.flatnonzero(working[0]).tolist() == [0, *range(68, 101)]
    assert np.flatnonzero(working[1]).tolist() == [5, 100]


def test_only_short_and_regular_steps_in_lambda_are_extrapolated():
    lambdas = np.exp(-np.cumsum([0, 0.2, 0.2, 0.1, 0.5, 2, 0.5]))
    assert_allclose(strides(np.append(lambdas, 0)), [0, 0, 1, 0.5, 0, 0, 0.25, 0])
