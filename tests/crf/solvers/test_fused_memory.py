import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmstats.crf.objective.penalised import Point
from gmstats.crf.solvers import _fused_memory
from gmstats.crf.solvers.fused_memory import FusedMemory
from gmstats.crf.solvers.preconditioners.preconditioner import Preconditioner
from gmstats.optimize.secants import SecantMemory
from gmstats.support.parallel import Team

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("slots", [[], [0], [2, 0, 1]])
def test_the_mixture_gives_the_direction_of_bfgs(slots):
    random = np.random.default_rng(0)
    root = random.normal(size=(6, 6))
    gradient = random.normal(size=6)
    inverse = random.random(6)
    s = random.normal(size=(len(slots), 6))
    y = s @ root @ root.T
    z = y * inverse
    mix, scale = _fused_memory.mixture(s @ y.T, z @ y.T, s @ gradient, z @ gradient, slots)
    H = np.diag(inverse)
    if slots:
        latest = slots[-1]
        H *= s[latest] @ y[latest] / (z[latest] @ y[latest])
    for k in slots:
        turn = np.eye(6) - np.outer(s[k], y[k]) / (s[k] @ y[k])
        H = turn @ H @ turn.T + np.outer(s[k], s[k]) / (s[k] @ y[k])
    assert_allclose(mix[:, 0] @ s + mix[:, 1] @ z - scale * inverse * gradient, -H @ gradient)


@pytest.mark.parametrize(
    ("size", "capacity", "accuracy"),
    [(601, 20, 1e-12), (70_001, 8, 1e-6)],
    ids=["double precision", "single precision, in pieces"],
)
def test_the_directions_are_those_of_the_plain_memory(size, capacity, accuracy):
    random = np.random.default_rng(0)
    curvature, inverse = random.uniform(0.5, 2, (2, size))
    head_at = np.sort(random.choice(size, 300, replace=False))
    block = np.cov(random.normal(size=(300, 900)))
    preconditioner = Preconditioner(inverse, head_at, solve_head=block.dot)
    theta = random.normal(size=size)
    fused = FusedMemory(size, Team(2), has_sampled_hessian=False)
    fused.restart(preconditioner, curvature * theta)
    plain = SecantMemory(capacity)
    for step in random.normal(size=(capacity + 3, size)):
        gradient = curvature * theta
        direction = fused.direction(Point(theta, 0.0, gradient, 0.0))
        expected = -plain.inverse(preconditioner)(gradient)
        assert_allclose(direction.step, expected, atol=accuracy * np.abs(expected).max())
        assert_allclose(direction.end, theta + direction.step)
        assert direction.slope == pytest.approx(gradient @ direction.step)
        theta = theta + step
        fused.add(step, gradient, curvature * theta)
        plain.add(step, curvature * step)


def test_a_secant_that_is_not_convex_empties_the_memory():
    ones = np.ones(3)
    memory = FusedMemory(3, Team(1), has_sampled_hessian=False)
    memory.restart(Preconditioner(ones, np.zeros(0, np.int64), np.asarray), ones)
    memory.add(ones, old_gradient=ones, new_gradient=2 * ones)
    assert len(memory) == 1
    memory.add(ones, old_gradient=2 * ones, new_gradient=ones)
    assert len(memory) == 0
