from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

from gmstats.ising.data import Patterns
from gmstats.ising.solvers.regressions import Regressions
from gmstats.support.parallel import Team

pytestmark = pytest.mark.kernel


class Setting(NamedTuple):
    regressions: Regressions
    coef: np.ndarray
    design: np.ndarray  # in the solver's coding, with the intercept last
    shares: np.ndarray  # each row's count, over their total


def setting(p, share_of_ones, size):
    random = np.random.default_rng(p)
    X = random.random((1100, p)) < share_of_ones
    X[0] = True
    X[1] = False
    counts = random.choice([1.0, 1.0, 2.5], len(X))
    data = Patterns.of(sparse.csr_array(X.astype(np.int8)), counts)
    return Setting(
        regressions=Regressions(data, slice(None), Team(2)),
        coef=random.normal(0, size, (p, p + 1)) * (1 - np.eye(p, p + 1)),
        design=np.column_stack([X ^ data.is_flipped, np.ones(len(X))]),
        shares=counts / counts.sum(),
    )


@pytest.mark.parametrize(("p", "size"), [(3, 1), (16, 1), (37, 0.3), (9, 300)])
def test_losses_and_gradients_equal_numpy(p, size):
    regressions, coef, design, shares = setting(p, 0.5, size)
    eta = design @ coef.T
    Y = design[:, :-1]
    point = regressions.evaluate(coef)
    gradient = ((expit(eta) - Y).T * shares) @ design * (1 - np.eye(p, p + 1))
    assert_allclose(point.losses, shares @ (np.logaddexp(0, eta) - Y * eta), rtol=1e-12)
    assert_allclose(point.gradient, gradient, atol=1e-13)


@pytest.mark.parametrize(("p", "size"), [(3, 1), (37, 0.3), (9, 20)])
def test_refitted_intercepts_match_the_means_and_leave_the_slopes(p, size):
    regressions, coef, design, shares = setting(p, 0.5, size)
    refitted = coef.copy()
    losses = regressions.fit_intercepts(refitted)
    eta = design @ refitted.T
    Y = design[:, :-1]
    assert (refitted[:, :-1] == coef[:, :-1]).all()
    assert_allclose(shares @ expit(eta), shares @ Y, atol=1e-10)
    assert_allclose(losses, shares @ (np.logaddexp(0, eta) - Y * eta), rtol=1e-12)


@pytest.mark.parametrize("is_symmetric", [False, True])
@pytest.mark.parametrize("form", [Regressions.hessian_model, Regressions.hessian_free_model])
@pytest.mark.parametrize(("share_of_ones", "n_predictors"), [(0.04, 30), (0.5, 3), (0.5, 0)])
def test_every_quadratic_model_gives_newtons_step(share_of_ones, n_predictors, form, is_symmetric):
    regressions, coef, design, shares = setting(35, share_of_ones, 0.1)
    distance = np.abs(np.arange(35)[:, None] - np.arange(36))
    working = ((distance > 0) & (distance <= n_predictors)) | (np.arange(36) == 35)
    model = form(regressions, coef, working, is_symmetric)
    gradient = model.gather(regressions.evaluate(coef).gradient)
    zeros = np.zeros(len(gradient))
    step = model.scatter(model.minimiser(zeros, gradient, penalty=zeros, tol=1e-12))
    chances = expit(design @ coef.T)
    change = ((chances * (1 - chances) * (design @ step.T)).T * shares) @ design
    assert_allclose(model.gather(change), -gradient, atol=1e-4 * np.abs(gradient).max())
