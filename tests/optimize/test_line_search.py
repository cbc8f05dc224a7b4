import numpy as np
import pytest

from gmstats.optimize.line_search import Trial, line_search


class Parabola:
    """(length - minimum)^2 / 2, which remembers the lengths that were tried."""

    def __init__(self, minimum, *, has_slopes=False, wall=np.inf):
        self.minimum = minimum
        self.has_slopes = has_slopes
        self.wall = wall
        self.tried = []

    def __call__(self, length):
        self.tried.append(length)
        predicted = -self.minimum * length
        change = predicted + length**2 / 2
        if np.any(length > self.wall):
            change = np.nan
        slope_ratio = 1 - length / self.minimum if self.has_slopes else None
        return Trial(length, change, predicted, slope_ratio=slope_ratio)


@pytest.mark.parametrize(("shrink", "tried"), [(0.5, [1, 0.5, 0.25, 0.125]), (0.1, [1, 0.1])])
def test_backtracking_stops_at_the_first_sufficient_decrease(shrink, tried):
    path = Parabola(0.1)
    assert line_search(path, 1.0, shrink=shrink) == tried[-1]
    assert path.tried == tried


def test_slopes_find_the_minimum_of_a_parabola_in_one_more_trial():
    path = Parabola(0.3, has_slopes=True)
    assert line_search(path, 1.0) == pytest.approx(0.3)
    assert len(path.tried) == 2


def test_only_a_search_with_slopes_lengthens_a_step():
    assert line_search(Parabola(100.0), 1.0) == 1
    assert line_search(Parabola(100.0, has_slopes=True), 1.0) == 16
    assert line_search(Parabola(1e30, has_slopes=True), 1.0) == 1024


def test_the_point_returned_is_the_last_one_tried():
    path = Parabola(100.0, has_slopes=True, wall=10)
    assert line_search(path, 1.0) == 4
    assert path.tried == [1, 4, 16, 4]


def test_an_uphill_path_gives_nothing_unless_the_rise_is_rounding_error():
    assert line_search(lambda length: Trial(length, 1e-16, -length), 1.0) is None
    assert line_search(lambda length: Trial(length, 1e-16, 0.0, rounding=1e-15), 1.0) == 1


def test_independent_problems_get_the_lengths_that_they_would_alone():
    minima = np.array([1.0, 0.1, 0.003])
    together = line_search(Parabola(minima), np.ones(3))
    assert together.tolist() == [line_search(Parabola(float(minimum)), 1.0) for minimum in minima]
