import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

from gmstats.ising.data import Patterns
from gmstats.ising.solvers.regressions import Regressions
from gmstats.support.parallel import Team

pytestmark = pytest.mark.kernel


def setting(p, share, size):
    random = np.random.default_rng(p)
    X = random.random((1100, p)) < share
    X[0], X[1] = True, False
    weights = random.choice([1.0, 1.0, 2.5], len(X))
    data = Patterns.of(sparse.csr_array(X.astype(np.int8)), weights)
    coef = random.normal(0, size, (p, p + 1)) * (1 - np.eye(p, p + 1))
    design = np.column_stack([X ^ data.is_flipped, np.ones(len(X))])
    return Regressions(data, slice(None), Team(2)), coef, design, weights / weights.sum()


@pytest.mark.parametrize(("p", "size"), [(3, 1), (16, 1), (37, 0.3), (9, 300)])
def test_losses_and_gradients_equal_numpy(p, size):
    regressions, coef, design, weights = setting(p, 0.5, size)
    eta, Y = design @ coef.T, design[:, :-1]
    point = regressions.evaluate(coef)
    gradient = ((expit(eta) - Y).T * weights) @ design * (1 - np.eye(p, p + 1))
    assert_allclose(point.losses, weights @ (np.logaddexp(0, eta) - Y * eta), rtol=1e-12)
    assert_allclose(point.gradient, gradient, atol=1e-13)


@pytest.mark.parametrize("is_symmetric", [False, True])
@pytest.mark.parametrize("model", [Regressions.curvature, Regressions.unformed])
@pytest.mark.parametrize(("share", "n_predictors"), [(0.04, 30), (0.5, 3), (0.5, 0)])
def test_every_quadratic_model_gives_newtons_step(share, n_predictors, model, is_symmetric):
    regressions, coef, design, weights = setting(35, share, 0.1)
    distance = np.abs(np.arange(35)[:, None] - np.arange(36))
    working = ((distance > 0) & (distance <= n_predictors)) | (np.arange(36) == 35)
    curvature = model(regressions, coef, working, is_symmetric)
    gradient = curvature.gather(regressions.evaluate(coef).gradient)
    step = curvature.scatter(curvature.minimiser(0 * gradient, gradient, 0 * gradient, 1e-12))
    chances = expit(design @ coef.T)
    change = ((chances * (1 - chances) * (design @ step.T)).T * weights) @ design
    assert_allclose(curvature.gather(change), -gradient, atol=1e-4 * np.abs(gradient).max())
