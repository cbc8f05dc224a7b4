import numpy as np

from gmstats.optimize.stall import StallDetector


def stalls_at(detector, errors):
    stalled = (k for k, error in enumerate(errors) if detector.has_stalled(error, k))
    return next(stalled, None)


def test_patience_counts_from_the_lowest_error():
    assert stalls_at(StallDetector(3), [5, 4, 6, 1, 2, 1, 2, 1, 2]) == 7
    assert stalls_at(StallDetector(3), [np.nan] * 9) == 4


def test_a_slow_fall_is_progress_unless_a_ratio_is_required():
    errors = 0.99 ** np.arange(50)
    assert stalls_at(StallDetector(5), errors) is None
    assert stalls_at(StallDetector(5, required_ratio=0.7), errors) == 6


def test_patience_can_grow_with_the_run():
    errors = np.maximum(20 - np.arange(100), 0)
    assert stalls_at(StallDetector(5), errors) == 26
    assert stalls_at(StallDetector(5, patience_grows=True), errors) == 41


def test_other_evidence_of_progress_renews_the_patience():
    detector = StallDetector(3)
    detector.has_stalled(1.0, 0)
    detector.record_progress(10)
    assert not detector.has_stalled(2.0, 13)
    assert detector.has_stalled(2.0, 14)
