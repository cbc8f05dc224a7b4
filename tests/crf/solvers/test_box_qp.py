import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gmstats.crf.objective.penalised import Box
from gmstats.crf.solvers.box_qp import solve_box_qp

from oracles import seeds


@given(seeds, st.sampled_from([3, 6, 20]))
def test_the_optimality_conditions_hold_also_for_a_singular_matrix(seed, rank):
    random = np.random.default_rng(seed)
    root = random.normal(size=(6, rank)) * np.geomspace(0.1, 10, 6)[:, None]
    matrix = root @ root.T
    linear = matrix @ random.normal(size=6)
    box = Box(low=random.choice([0, -0.3, -np.inf], 6), high=random.choice([0.7, np.inf], 6))
    x = solve_box_qp(matrix, linear, box)
    assert ((box.low <= x) & (x <= box.high)).all()
    push = linear - matrix @ x
    can_move = np.where(push > 0, x < box.high, x > box.low)
    assert_allclose(push[can_move], 0, atol=1e-8 * np.abs(linear).max())
