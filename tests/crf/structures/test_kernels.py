import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logsumexp, softmax

from gmstats.crf.objective import _products
from gmstats.crf.solvers import _secants
from gmstats.crf.solvers.preconditioners.preconditioner import Preconditioner
from gmstats.crf.structures.base import Units
from gmstats.crf.structures.chains import Chains
from gmstats.crf.structures.kernels import _outcomes
from gmstats.support.arrays import offsets

pytestmark = pytest.mark.kernel
WIDTHS = [1, 2, 3, 7, 8, 9, 17, 24, 25, 50]


@pytest.mark.parametrize("has_values", [False, True])
@pytest.mark.parametrize("width", WIDTHS)
def test_sparse_products(width, has_values):
    random = np.random.default_rng(width)
    X = sparse.csr_array(
        (random.random((20, 9)) < 0.3) * (random.random((20, 9)) if has_values else 1.0)
    )
    weights, out = random.normal(size=(9, width)), np.ones((20, width))
    parts = X.indptr.astype(np.int64), X.indices, X.data if has_values else None
    _products.multiply(*parts, weights, out, True)
    assert_allclose(out, 1 + X @ weights, atol=1e-14)
    _products.multiply(*parts, weights, out, False)
    assert_allclose(out, X @ weights, atol=1e-14)


@pytest.mark.parametrize("n_rows", [1, 8, 21])
@pytest.mark.parametrize("width", WIDTHS)
def test_dense_products(width, n_rows):
    random = np.random.default_rng(width)
    X, weights = random.normal(size=(n_rows, 5)), random.normal(size=(5, width))
    out = np.empty((n_rows, width))
    _products.multiply_dense(X, weights, out)
    assert_allclose(out, X @ weights, atol=1e-14)
    assert_allclose(_products.collect_dense(X, out), X.T @ out, atol=1e-13)


@pytest.mark.parametrize("width", WIDTHS)
def test_softmax(width):
    scores = (
        np.random.default_rng(width).normal(size=(70, width))
        * np.geomspace(0.01, 1000, 70)[:, None]
    )
    found, log_z = scores.copy(), np.empty(70)
    _outcomes.softmax(found, np.full(70, 2.0), log_z)
    assert_allclose(found, 2 * softmax(scores, axis=1), rtol=2e-15, atol=1e-300)
    assert_allclose(log_z, logsumexp(scores, axis=1), atol=1e-14)


def plain_forward_backward(scores, transitions):
    alpha, beta = scores.copy(), np.zeros(scores.shape)
    for t in range(1, len(scores)):
        alpha[t] += logsumexp(alpha[t - 1, :, None] + transitions, axis=0)
        beta[-t - 1] = logsumexp(transitions + scores[-t] + beta[-t], axis=1)
    log_z = logsumexp(alpha[-1])
    pairs = np.exp(alpha[:-1, :, None] + transitions + (scores + beta)[1:, None] - log_z)
    return log_z, np.exp(alpha + beta - log_z), pairs.sum(axis=0)


@pytest.mark.parametrize("has_covariates", [False, True])
@pytest.mark.parametrize("size", [1, 60, 900])
@pytest.mark.parametrize("width", [2, 5, 8, 17, 26])
def test_forward_backward_also_where_probabilities_underflow(width, size, has_covariates):
    random = np.random.default_rng(width)
    starts, weights = offsets([1, 2, 210, 5, 1, 30, 4, 3, 5, 2, 6, 4]), random.random(12)
    scores, pairs = random.normal(0, size, (starts[-1], width)), random.normal(0, size, width**2)
    forbidden = np.column_stack(np.tril_indices(width, -1))  # labels only rise, so nothing recovers
    chains = Chains(width, 1, 1, forbidden)
    units = Units(starts, weights, np.ones((len(scores), 1)) if has_covariates else None)
    transitions = np.where(chains.is_blocked, -np.inf, pairs.reshape(width, width))
    plain = [plain_forward_backward(own, transitions) for own in np.split(scores, starts[1:-1])]
    log_z, expected = chains.infer(scores, pairs, units)
    assert_allclose(log_z, [own[0] for own in plain], rtol=1e-12)
    assert_allclose(scores, np.vstack([w * own[1] for w, own in zip(weights, plain)]), atol=1e-8)
    assert_allclose(expected, sum(w * own[2] for w, own in zip(weights, plain)).ravel(), atol=1e-7)


@pytest.mark.parametrize("slots", [[], [0], [2, 0, 1]])
def test_the_mixture_gives_the_direction_of_bfgs(slots):
    random, n = np.random.default_rng(0), len(slots)
    root, gradient, inverse = random.normal(size=(6, 6)), random.normal(size=6), random.random(6)
    s = random.normal(size=(n, 6))
    y = s @ root @ root.T
    z = y * inverse
    dots = np.column_stack([s @ gradient, z @ gradient])
    mix, scale = _secants.mixture(s @ y.T, z @ y.T, dots, slots)
    H = np.diag(inverse) * (s[slots[-1]] @ y[slots[-1]] / (z[slots[-1]] @ y[slots[-1]]) if n else 1)
    for k in slots:
        turn = np.eye(6) - np.outer(s[k], y[k]) / (s[k] @ y[k])
        H = turn @ H @ turn.T + np.outer(s[k], s[k]) / (s[k] @ y[k])
    assert_allclose(mix[:, 0] @ s + mix[:, 1] @ z - scale * inverse * gradient, -H @ gradient)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_passes_of_lbfgs(dtype):
    random, n = np.random.default_rng(0), 601
    step, old, new, inverse, theta = random.normal(size=(5, n))
    history, dots, head = np.zeros((2, 2, 768), dtype), np.zeros((2, 2, 2)), random.normal(size=300)
    at = np.sort(random.choice(n, 300, replace=False))
    precondition = Preconditioner(inverse, at, lambda _: head)
    history[0, :, :n] = random.normal(size=(2, n))
    _secants.remember(history, 1, step, old, new, inverse, at, head, dots, 0, 256)
    _secants.remember(history, 1, step, old, new, inverse, at, head, dots, 256, n)
    stored = history[:, :, :n].astype(float)
    assert_allclose(stored[1], [step, precondition(new - old)], rtol=1e-6)
    assert_allclose(dots, stored @ np.column_stack([new, new - old]))
    mix, (direction, trial) = random.normal(size=(2, 2)), np.empty((2, n))
    slope = _secants.combine(
        history, mix, 0.5, new, inverse, at, head, theta, direction, trial, 0, n
    )
    assert_allclose(direction, np.tensordot(mix, stored, 2) - precondition(new) / 2)
    assert_allclose([slope, *trial], [direction @ new, *(theta + direction)])
    gradient = new.copy()
    penalty, violation = _secants.add_ridge(gradient, theta, old, np.abs(step))
    assert_allclose(gradient, new + old * theta)
    assert (penalty, violation) == pytest.approx(
        (old @ theta**2 / 2, np.abs(gradient * step).max())
    )
