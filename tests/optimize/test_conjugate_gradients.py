import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmstats.optimize.conjugate_gradients import conjugate_gradients


@pytest.mark.parametrize("is_preconditioned", [False, True])
def test_each_step_lowers_the_quadratic_until_the_system_is_solved(is_preconditioned):
    random = np.random.default_rng(0)
    root = random.normal(size=(6, 6))
    matrix = root @ root.T + np.eye(6)
    target = random.normal(size=6)

    def precondition(vector):
        return vector / matrix.diagonal() if is_preconditioned else vector

    solutions = [
        conjugate_gradients(matrix.dot, target, precondition=precondition, max_steps=k, tol=0)
        for k in range(7)
    ]
    assert (np.diff([x @ matrix @ x / 2 - x @ target for x in solutions]) < 0).all()
    assert_allclose(solutions[-1], np.linalg.solve(matrix, target))


def test_a_flat_direction_is_returned_as_it_is():
    target = np.array([0.0, 2.0])
    matrix = np.diag([1.0, 0.0])
    found = conjugate_gradients(matrix.dot, target, precondition=np.copy, max_steps=5, tol=0)
    assert found.tolist() == [0, 2]
