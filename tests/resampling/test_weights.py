"""Whole weights are repeated rows, other weights keep a row whole, and rounding changes neither."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gmstats as gm
from gmstats.resampling.draws import Pieces
from gmstats.selection.folds import RandomFolds

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
SEEDS = st.integers(0, 2**32)
LAMBDAS = [0.2, 0.08, 0.02]
N_ROWS = 90


def nudged(counts, size, random):
    return np.abs(counts + size * random.choice([-1, 1], len(counts)))


def every_draw(counts, seed):
    pieces = Pieces.of(counts)
    random = np.random.default_rng(seed)
    resample = pieces.resample(random)
    subsample = pieces.subsample(pieces.total // 2, random)
    inner = [*resample.deal(3, random), resample.subsample(5, random), *subsample.deal(2, random)]
    return np.array(
        [part.counts for part in [resample, subsample, *pieces.deal(4, random), *inner]]
    )


@given(SEEDS, st.sampled_from([1e-15, 1e-6, 1e-4]), st.sampled_from([2, 4, 1000]))
def test_a_nudge_changes_no_draw(seed, size, most):
    random = np.random.default_rng(seed)
    counts = np.append(random.integers(0, most, 30), np.ones(10))
    expected = every_draw(counts, seed)
    assert_allclose(every_draw(nudged(counts, size, random), seed), expected, rtol=2 * size)


@given(SEEDS, st.sampled_from([1e-4, 1, 5000]))
def test_no_side_of_a_fold_shares_a_row_with_the_other_unless_counts_are_whole(seed, scale):
    random = np.random.default_rng(seed)
    counts = scale * random.lognormal(size=40)
    counts[:5] = np.ceil(counts[:5] / scale) * scale  # Some may be whole by chance.
    pieces = Pieces.of(counts)
    for drawn in [pieces, pieces.resample(random), pieces.subsample(30, random)]:
        splits = RandomFolds(4).splits(drawn, seed)
        assert_allclose(sum(split.held_out for split in splits), drawn.counts)
        for split in splits:
            assert not (split.training * split.held_out).any()
            assert_allclose(split.training + split.held_out, drawn.counts)
        subsample = drawn.subsample(20, random)
        assert not (subsample.counts * drawn.unseen_by(subsample).counts).any()
    assert_array_equal(pieces.counts, counts)


def test_whole_weights_are_dealt_out_as_repeated_rows():
    counts = np.array([1000.0, 3, 1, 2])
    folds = [fold.counts for fold in Pieces.of(counts).deal(5, np.random.default_rng(0))]
    assert_allclose(np.sum(folds, axis=0), counts)
    assert all(195 < fold[0] < 203 for fold in folds)
    halves = Pieces.of(np.array([500.0, 500]))
    firsts = [halves.resample(np.random.default_rng(seed)).counts[0] for seed in range(300)]
    assert np.std(firsts) == pytest.approx(250**0.5, rel=0.15)


@given(SEEDS)
def test_the_folds_of_a_resample_keep_the_copies_of_a_piece_together(seed):
    random = np.random.default_rng(seed)
    counts = np.array([1.0, 1, 1, 7, 2, 1, 40])
    drawn = Pieces.of(counts).resample(random)
    folds = np.array([fold.counts for fold in drawn.deal(3, random)])
    assert_allclose(folds.sum(axis=0), drawn.counts)
    assert ((folds > 0).sum(axis=0) <= counts).all()


@pytest.fixture(params=["gaussian", "ising", "mixed", "crf"])
def fit(request, measures, votes, wine):
    """Return a function from weights to a path."""
    mixed = measures.iloc[:N_ROWS, :2].join(votes.iloc[:, 2])
    if request.param == "gaussian":
        return lambda weights: gm.fit_glasso(measures.iloc[:N_ROWS, :5], LAMBDAS, weights=weights)
    if request.param == "ising":
        return lambda weights: gm.fit_ising(votes.iloc[:N_ROWS, :5], LAMBDAS, weights=weights)
    if request.param == "mixed":
        return lambda weights: gm.fit_mixed(mixed, LAMBDAS[:2], weights=weights)
    return lambda weights: gm.fit_crf("class ~ hue", wine[:N_ROWS], LAMBDAS, weights=weights)


def resampled_results(path):
    chosen = path.select("cv", folds=3, seed=1)
    tables = [chosen.selection.table]
    if hasattr(chosen, "edges"):
        stable = path.select("stars", n_subsamples=4, threshold=0.2, seed=1)
        tables += [
            stable.selection.table,
            gm.bootstrap(stable, 2, seed=1).samples(),
            gm.bootstrap(chosen, 3, seed=1).samples(),
            gm.bootstrap(chosen, 3, "case_drop", seed=1).samples(),
        ]
    return tables


def test_results_are_continuous_in_the_weights(fit):
    random = np.random.default_rng(0)
    counts = random.integers(1, 4, N_ROWS).astype(float)
    weights = nudged(counts, random.choice([1e-15, 1e-6], N_ROWS), random)
    for found, expected in zip(resampled_results(fit(weights)), resampled_results(fit(counts))):
        pd.testing.assert_frame_equal(found, expected, atol=1e-3)


def test_survey_weights_do_not_make_noise_look_like_edges():
    random = np.random.default_rng(11)
    noise = random.normal(size=(100, 20))
    weights = random.lognormal(0, 0.7, 100)
    path = gm.fit_glasso(noise, weights=weights / weights.mean(), n_lambdas=15)
    assert len(path.select("cv", seed=1).edges()) < 10  # Split between folds, they gave over 80.


def test_the_scale_of_survey_weights_leaves_a_bootstrap_alone(measures):
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(measures))
    small, large = (
        gm.bootstrap(gm.fit_glasso(measures, 0.2, weights=scale * weights), 5, seed=1).samples()
        for scale in [1e-3, 5000]
    )
    pd.testing.assert_frame_equal(small, large, atol=1e-5)
