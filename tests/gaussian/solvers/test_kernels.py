import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers.kernels import _bcd, _certificate

from oracles import correlated, glasso_objective, off_diagonal

pytestmark = pytest.mark.kernel


def plain_sweep(S, W, lambda_):
    W = W.copy()
    for j in range(len(S)):
        b = np.zeros(len(S))
        for _ in range(300):
            for i in np.delete(np.arange(len(S)), j):
                z = S[j, i] - W[i] @ b + W[i, i] * b[i]
                b[i] = np.sign(z) * max(abs(z) - lambda_, 0) / W[i, i]
        W[j] = W[:, j] = np.where(np.arange(len(S)) == j, W[j, j], W @ b)
    return W


@pytest.mark.parametrize("is_single", [False, True])
@pytest.mark.parametrize("p", [2, 7, 19])
def test_a_sweep_equals_plain_coordinate_descent(p, is_single):
    S = np.corrcoef(correlated(np.random.default_rng(p), 50, p).T)
    start, nothing = 0.9 * S + 0.1 * np.eye(p), Precision.of_diagonal(np.ones(p))
    L = np.full((1, p), 0.1)
    descent = _bcd.Descent(S, L, nothing, change=1e-8, is_single=is_single, is_careful=True)
    descent.matrix[:] = start
    assert descent.advance(0, 1)
    assert_allclose(
        descent.covariance(), plain_sweep(S, start, 0.1), atol=1e-5 if is_single else 1e-9
    )


@pytest.mark.parametrize("p", [1, 5, 37])
def test_the_gap_and_the_inverse_equal_numpy(p):
    random = np.random.default_rng(p)
    S = np.atleast_2d(np.cov(correlated(random, 200, p).T))
    T, L = np.linalg.inv(S + np.eye(p)), off_diagonal(p, 0.01)
    T = (T + T.T) / 2
    entries = Precision.of_matrix(T)
    loss, penalty, log_det = _certificate.primal(S, L, *entries)
    assert (loss + penalty, log_det) == pytest.approx(
        (glasso_objective(S, T, L), np.linalg.slogdet(T)[1])
    )
    dual = _certificate.dual(S, L, S + 1, *entries[:3])
    assert dual == pytest.approx(np.linalg.slogdet(S + L * np.sign(T))[1] + p)
    inverse = S.copy()
    _certificate.invert(inverse)
    assert_allclose(inverse, np.linalg.inv(S), atol=1e-12)
    assert _certificate.log_det(-S) == -np.inf
