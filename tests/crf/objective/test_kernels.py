import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from gmstats.crf.objective import _products, _ridge

pytestmark = pytest.mark.kernel
WIDTHS = [1, 2, 3, 7, 8, 9, 17, 24, 25, 50]


@pytest.mark.parametrize("has_values", [False, True])
@pytest.mark.parametrize("width", WIDTHS)
def test_sparse_products(width, has_values):
    random = np.random.default_rng(width)
    is_entry = random.random((20, 9)) < 0.3
    X = sparse.csr_array(is_entry * (random.random((20, 9)) if has_values else 1.0))
    weights = random.normal(size=(9, width))
    out = np.ones((20, width))
    starts = X.indptr.astype(np.int64)
    values = X.data if has_values else None
    _products.multiply(starts, X.indices, values, weights, out, adds=True)
    assert_allclose(out, 1 + X @ weights, atol=1e-14)
    _products.multiply(starts, X.indices, values, weights, out, adds=False)
    assert_allclose(out, X @ weights, atol=1e-14)


@pytest.mark.parametrize("n_rows", [1, 8, 21])
@pytest.mark.parametrize("width", WIDTHS)
def test_dense_products(width, n_rows):
    random = np.random.default_rng(width)
    X = random.normal(size=(n_rows, 5))
    weights = random.normal(size=(5, width))
    out = np.empty((n_rows, width))
    _products.multiply_dense(X, weights, out)
    assert_allclose(out, X @ weights, atol=1e-14)
    assert_allclose(_products.collect_dense(X, out), X.T @ out, atol=1e-13)


@pytest.mark.parametrize("size", [1, 8, 601])
def test_the_ridge_and_the_certificate(size):
    random = np.random.default_rng(size)
    of_loss, theta = random.normal(size=(2, size))
    ridge, scale = random.random((2, size))
    gradient = of_loss.copy()
    penalty, violation = _ridge.add_ridge(gradient, theta, ridge, scale)
    assert_allclose(gradient, of_loss + ridge * theta)
    assert penalty == pytest.approx(ridge @ theta**2 / 2)
    assert violation == pytest.approx(np.abs(gradient * scale).max())
