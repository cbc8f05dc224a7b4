import numpy as np

from gmstats.ising.solvers.working_sets import widen


def test_pairs_that_are_only_near_their_penalty_join_unless_they_would_swamp_the_edges():
    coef = np.zeros((20, 21))
    coef[:, -1] = 1
    penalty = np.ones(coef.shape)
    pull = np.zeros(coef.shape)
    pull[0, 1:4] = 1.2, 0.9, 0.7
    assert widen(coef, pull, penalty, is_symmetric=False)[0, 1:5].tolist() == [1, 1, 1, 0]
    pull[1:, :-1] = 0.7
    assert widen(coef, pull, penalty, is_symmetric=False)[0, 1:5].tolist() == [1, 1, 0, 0]
