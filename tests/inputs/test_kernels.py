"""The passes over a table's numbers, beside NumPy."""

import gc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gmstats as gm
from gmstats.inputs import _columns
from gmstats.inputs.numeric import Ranges
from gmstats.inputs.penalty import read_symmetric

from oracles import seeds

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("n_rows", [*range(11), 16, 17, 83])
def test_ranges_see_a_gap_in_any_row(n_rows):
    values = np.random.default_rng(n_rows).normal(size=(n_rows, n_rows + 3))
    values[np.arange(n_rows), np.arange(n_rows)] = np.nan
    values[:, -1] = np.nan
    values[-1:, -2] = -np.inf
    ranges = Ranges.of(values)
    assert ranges.lowest.tolist() == np.fmin.reduce(values, initial=np.inf).tolist()
    assert ranges.highest.tolist() == np.fmax.reduce(values, initial=-np.inf).tolist()
    assert ranges.has_gap.tolist() == np.isnan(values).any(axis=0).tolist()


@given(seeds, st.sampled_from([0, 1, 128, 300]), st.integers(0, 19), st.sampled_from("CF"))
def test_columns_are_copied_however_they_are_stored(seed, n_rows, n_columns, order):
    source = np.random.default_rng(seed).normal(size=(n_rows, n_columns)).copy(order)
    target = np.zeros((n_rows, n_columns + 3))
    _columns.copy_into(source, target, 2)
    assert np.array_equal(target, np.pad(source, [(0, 0), (2, 1)]))


@given(seeds, st.integers(2, 40), st.integers(2, 19), st.booleans())
def test_standardised_columns(seed, n_rows, n_columns, is_centred):
    random = np.random.default_rng(seed)
    given = random.normal(1e6, 1, (n_rows, n_columns))
    given[:, 1] = 0.1
    counts = random.uniform(0.1, 2, n_rows)
    X = given.copy()
    centre, spread = _columns.standardise(X, counts, 1 if is_centred else n_columns, 1e-100)
    means = is_centred * np.append(0, np.average(given[:, 1:], axis=0, weights=counts))
    assert centre == pytest.approx(means, rel=1e-14)
    assert X * spread + centre == pytest.approx(given, rel=1e-14)
    squares = np.average(X**2, axis=0, weights=counts)
    assert squares == pytest.approx(1 - is_centred * (np.arange(n_columns) == 1), abs=1e-14)


@given(seeds, st.sampled_from([2, 9, 32, 33, 70]))
def test_a_nearly_symmetric_matrix_becomes_its_mean(seed, p):
    random = np.random.default_rng(seed)
    matrix = np.cov(random.normal(size=(p, 9))) * (1 + 1e-13 * random.normal(size=(p, p)))
    assert np.array_equal(read_symmetric(matrix, "cov")[0], matrix / 2 + matrix.T / 2)


@given(st.integers(0, 69), st.integers(0, 69), st.sampled_from([np.nan, np.inf, -np.inf]))
def test_a_bad_entry_is_named_wherever_it_is(i, j, bad):
    matrix = np.eye(70)
    matrix[i, j] = matrix[j, i] = bad
    message = f"holds {bad} at {min(i, j)}, {max(i, j)}"
    with pytest.raises(gm.InputError, match=message):
        read_symmetric(matrix, "cov")
    if np.isnan(bad):
        with pytest.raises(gm.InputError, match=message):
            read_symmetric(matrix, "penalty_weights", infinite=True)
    else:
        assert np.array_equal(read_symmetric(matrix, "penalty_weights", infinite=True)[0], matrix)


@pytest.mark.parametrize("is_enabled", [True, False])
def test_reading_a_frame_leaves_the_garbage_collector_as_it_was(is_enabled):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 30))).assign(y=["a", "b"] * 10)
    (gc.enable if is_enabled else gc.disable)()
    try:
        gm.fit_crf("y ~ .", frame, 1.0)
        assert gc.isenabled() == is_enabled
    finally:
        gc.enable()
