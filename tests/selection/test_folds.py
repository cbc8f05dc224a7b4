import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose
from sklearn import model_selection

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
LAMBDAS = [0.2, 0.05, 0.01]


def losses_by_hand(fit, data, splits):
    """Return the mean held-out loss of a complete row, at each lambda."""
    total = np.zeros(len(LAMBDAS))
    n_scored = 0
    for train, test in splits:
        held_out = data.iloc[test].dropna()
        total -= [model.log_likelihood(held_out) for model in fit(data.iloc[train])]
        n_scored += len(held_out)
    return total / n_scored


@pytest.mark.parametrize(
    "splitter",
    [
        model_selection.KFold(3, shuffle=True, random_state=0),
        model_selection.TimeSeriesSplit(3),
        model_selection.ShuffleSplit(2, train_size=0.5, test_size=0.2, random_state=0),
        model_selection.PredefinedSplit(np.arange(178) % 2 - 1),
    ],
)
def test_a_splitter_equals_a_loop_by_hand(measures, splitter):
    data = measures.sample(frac=1, random_state=0)
    data.iloc[[3, 50], 0] = np.nan  # Positions must count the rows that the fit drops.

    def fit(rows):
        return gm.fit_glasso(rows, LAMBDAS, tol=1e-10)

    expected = losses_by_hand(fit, data, splitter.split(data))
    for folds in [splitter, splitter.split(data), list(splitter.split(data))]:
        assert_allclose(fit(data).select("cv", folds=folds).selection.table["cv"], expected, 1e-6)


def test_a_stratified_splitter_gets_the_labels_of_a_classifier(wine):
    def fit(rows):
        return gm.fit_crf("class ~ hue", rows, LAMBDAS, tol=1e-9)

    splitter = model_selection.StratifiedKFold(3)
    expected = losses_by_hand(fit, wine, splitter.split(wine, wine["class"]))
    assert_allclose(fit(wine).select("cv", folds=splitter).selection.table["cv"], expected, 1e-6)


def test_labels_positions_and_masks_are_the_same_folds_in_a_bootstrap_too(measures):
    labels = np.arange(178) % 3
    masks = [(labels != fold, labels == fold) for fold in range(3)]
    positions = [tuple(np.flatnonzero(side).tolist() for side in split) for split in masks]
    path = gm.fit_glasso(measures, LAMBDAS)
    forms = [labels, masks, positions, polars.Series(labels), pyarrow.array(labels)]
    first, *others = (path.select("cv", folds=folds) for folds in forms)
    for other in others:
        pd.testing.assert_frame_equal(other.selection.table, first.selection.table)
        assert gm.bootstrap(other, 3, seed=1).edges().equals(gm.bootstrap(first, 3, seed=1).edges())


@pytest.mark.parametrize(
    ("folds", "message"),
    [
        (model_selection.GroupKFold(3), r"GroupKFold.*list\(splitter.split"),
        (model_selection.KFold, r"KFold\(\)"),
        ([([0, 1, 2], [2, 3])], "row 2 in both"),
        ([([0, 1, 2], [178])], "from 0 to 177"),
        ([([0, 1, 2], [-1])], "from 0 to 177"),
        ([(["a"], ["b"])], "not labels"),
        ([([0, 1], [2], [3])], "pairs"),
        ([([], [1, 2])], "no usable row"),
        ([0, 1], "a label for each of the 178"),
        ("five", "whole number"),
    ],
)
def test_bad_folds_are_refused(measures, folds, message):
    with pytest.raises(gm.InputError, match=message):
        gm.fit_glasso(measures, LAMBDAS).select("cv", folds=folds)


def test_folds_without_cross_validation_are_not_ignored_in_silence(measures):
    with pytest.warns(gm.DataWarning, match=r"folds= has no effect.*'ebic'"):
        gm.fit_glasso(measures, LAMBDAS).select(folds=10)


def test_a_fold_that_ends_early_says_why(measures):
    # Lambda 0 has a fit on 16 rows of 13 variables, but none on 8.
    path = gm.fit_glasso(measures[:16], [0.5, 0.2, 0])
    with pytest.warns(gm.DataWarning, match=r"fold ended early.*Stopped before lambda 0"):
        model = path.select("cv", folds=2, seed=1)
    assert model.lambda_ > 0 and "max_iter" not in str(model.summary())
