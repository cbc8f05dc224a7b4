"""What must not matter to an Ising fit."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

from oracles import binary_rows

every_method = pytest.mark.parametrize("method", ["pseudo", "nodewise", "exact", "elasso"])
some_seeds = pytest.mark.parametrize("seed", range(2))


def fit(data, method, lambda_=0.02, **options):
    if method == "elasso":
        return gm.fit_elasso(data, tol=1e-10, **options)
    return gm.fit_ising(data, lambda_, method=method, tol=1e-10, **options)


def table(random, n=150):
    return pd.DataFrame(binary_rows(random, n, 5), columns=list("abcde"))


@every_method
@some_seeds
def test_names_and_order_of_levels_columns_and_rows(method, seed):
    random = np.random.default_rng(seed)
    frame = table(random)
    other = frame.assign(
        a=np.where(frame["a"], "left", "right"),  # The later word counts as 1, so this flips.
        b=pd.Categorical.from_codes(frame["b"], ["z", "a"]),
        c=frame["c"] * 7 - 3,
        d=frame["d"].astype(bool),
    ).iloc[random.permutation(len(frame)), ::-1]
    model, renamed = fit(frame, method), fit(other, method)
    signs = np.array([-1, 1, 1, 1, 1])
    couplings = renamed.couplings.loc[frame.columns, frame.columns] * np.outer(signs, signs)
    assert len(model.edges())
    assert_allclose(couplings, model.couplings, atol=1e-7)
    assert renamed.log_likelihood(other) == pytest.approx(model.log_likelihood(frame))


@every_method
@some_seeds
def test_weights_are_repeated_rows_even_when_nudged(method, seed):
    random = np.random.default_rng(seed)
    frame = table(random)
    counts = random.integers(0, 4, len(frame))
    repeated = fit(frame.loc[frame.index.repeat(counts)], method)
    for weights in [counts, counts * (1 + 1e-12)]:
        weighted = fit(frame, method, weights=weights)
        assert_allclose(weighted.couplings, repeated.couplings, atol=1e-7)
        assert_allclose(weighted.thresholds, repeated.thresholds, atol=1e-7)
        assert weighted.n_obs == pytest.approx(repeated.n_obs)


@pytest.mark.parametrize("method", ["pseudo", "nodewise", "exact"])
def test_lambda_zero_is_the_limit_of_small_lambdas(method):
    frame = gm.simulate.ising(5, 3, seed=0).sample(300, seed=0)
    assert_allclose(fit(frame, method, 0).couplings, fit(frame, method, 1e-9).couplings, atol=1e-6)


@every_method
def test_copies_and_other_rows_change_no_prediction(method):
    frame = table(np.random.default_rng(0))
    model = fit(frame, method)
    expected = model.predict_proba(frame).iloc[[7]]
    for twin in [model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))]:
        assert twin.predict_proba(frame.iloc[[7]]).equals(expected)
        assert twin.sample(5, seed=1).equals(model.sample(5, seed=1))


def with_read_only_arrays(value):
    """Copy as joblib's process backend does with large arrays, which it maps read-only."""
    buffers = []
    text = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(text, buffers=[bytes(buffer) for buffer in buffers])


@every_method
def test_read_only_arrays_serve_every_route(method):
    frame = table(np.random.default_rng(0))
    model = fit(frame, method)
    frozen = with_read_only_arrays(model)
    assert not frozen._problem.data.moments.flags.writeable
    again = next(frozen._problem.solve(np.array([model.lambda_]), start=frozen._values))
    assert_allclose(again.couplings, model.couplings, atol=1e-7)
    assert gm.bootstrap(frozen, 2, seed=1).edges().equals(gm.bootstrap(model, 2, seed=1).edges())


def test_processes_give_the_result_of_threads():
    rows = binary_rows(np.random.default_rng(0), 60, 20)

    def results():
        nodewise = gm.fit_ising(rows, [0.1, 0.05], method="nodewise", n_jobs=2)
        return nodewise[-1].couplings, nodewise.select("cv", folds=2, seed=1).selection.table

    with pytest.warns(gm.DataWarning, match="end of the grid"):
        expected = results()
        with joblib.parallel_config(backend="loky", max_nbytes=0):
            found = results()
    assert all(first.equals(second) for first, second in zip(found, expected))


def test_pooling_recodes_a_column_that_is_constant_in_one_group():
    frame = table(np.random.default_rng(0)).replace({"a": {0: "left", 1: "right"}})
    with pytest.warns(gm.DataWarning, match="Constant"):
        first = fit(frame[frame["a"] == "left"], "pseudo")
    second = fit(frame.iloc[:, ::-1], "pseudo")
    pooled = first._problem.pooled(second._problem, np.arange(5)[::-1])
    expected = fit(pd.concat([frame[frame["a"] == "left"], frame]), "pseudo")
    assert_allclose(next(pooled.solve(np.array([0.02]))).couplings, expected.couplings, atol=1e-7)
    opposite = fit(frame.assign(a=pd.Categorical(frame["a"], ["right", "left"])), "pseudo")
    with pytest.raises(gm.InputError, match="code 'a' differently"):
        second._problem.pooled(opposite._problem, np.arange(5)[::-1])
