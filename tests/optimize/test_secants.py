import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmstats.optimize.secants import SecantMemory

SIZE = 7


def quadratic(n_secants):
    """Return a diagonal guess at a Hessian, some steps, and the true changes of the gradient."""
    random = np.random.default_rng(n_secants)
    root = random.normal(size=(SIZE, SIZE))
    steps = random.normal(size=(n_secants, SIZE))
    return random.uniform(1, 3, SIZE), steps, steps @ (root @ root.T + np.eye(SIZE))


def dense_bfgs(matrix, steps, changes):
    for s, y in zip(steps, changes):
        if s @ y > 0:
            image = matrix @ s
            matrix = matrix + np.outer(y, y) / (s @ y) - np.outer(image, image) / (s @ image)
    return matrix


@pytest.mark.parametrize("n_secants", [1, 3, 6])
@pytest.mark.parametrize("free", [np.arange(SIZE), np.array([0, 2, 3, 5, 6])], ids=["all", "some"])
def test_the_inverse_is_that_of_dense_bfgs_on_the_latest_secants(n_secants, free):
    guess, steps, changes = quadratic(n_secants)
    memory = SecantMemory(4)
    for step, change in zip(steps, changes):
        memory.add(step, change)
    guess = guess[free]
    steps = steps[-4:, free]
    changes = changes[-4:, free]
    scale = changes[-1] @ (changes[-1] / guess) / (steps[-1] @ changes[-1])
    matrix = dense_bfgs(np.diag(scale * guess), steps, changes)
    inverse = memory.inverse(lambda vector: vector / guess, free)
    assert_allclose([inverse(row) for row in matrix], np.eye(len(free)), atol=1e-10)


def test_the_corrections_are_those_of_dense_bfgs_as_secants_come_and_go():
    guess, steps, changes = quadratic(7)
    changes[2] *= -1  # the objective is concave along this step
    memory = SecantMemory(4)
    for last in range(7):
        memory.add(steps[last], changes[last])
        vectors, signs = memory.corrections(lambda vector: guess * vector, SIZE)
        kept = slice(max(last - 3, 0), last + 1)
        expected = dense_bfgs(np.diag(guess), steps[kept], changes[kept])
        assert_allclose(np.diag(guess) + vectors * signs @ vectors.T, expected, atol=1e-10)
    memory.clear()
    assert memory.corrections(np.negative, SIZE).vectors.shape == (SIZE, 0)
    assert memory.inverse(np.negative) is np.negative
