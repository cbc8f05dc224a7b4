"""Whatever the frame, a fit is certified or refused; and order never matters."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import gmstats as gm

from oracles import binary_rows, seeds

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
ODD_CELLS = [None, np.nan, np.inf, 1e300, -99, "", " ", "n/a", "1,5", True, 2j, (1,), pd.NaT, b"y"]


def any_column(random, n, is_binary):
    bits = random.random(n) < random.choice([0, 0.1, 0.5, 0.5, 0.5, 1])
    binary = [
        bits,
        bits * 1,
        bits + 1.0,
        np.where(bits, "Y", " n"),
        pd.Categorical(bits),
        pd.array(bits, "Int8"),
    ]
    numeric = [
        random.normal(size=n) * 10.0 ** random.integers(-12, 12),
        random.integers(0, 4, n),
        np.arange(n),
    ]
    other = [pd.date_range("2020", periods=n), random.choice(list("abc"), n), np.full(n, np.nan)]
    options = other if random.random() < 0.04 else binary if is_binary else binary + 4 * numeric
    column = pd.Series(options[random.integers(len(options))])
    if n and random.random() < 0.08:
        column = column.astype(object)
        column.iat[random.integers(n)] = ODD_CELLS[random.integers(len(ODD_CELLS))]
    return column.mask(random.random(n) < random.choice([0, 0, 0, 0.2]))


def any_frame(random, is_binary):
    n, p = random.choice([0, 1, 2, 3, 5, 12, 12, 40, 40, 40]), random.integers(1, 7)
    frame = pd.DataFrame({f"v{j}": any_column(random, n, is_binary) for j in range(p)})
    return frame.assign(copy=frame["v0"]) if random.random() < 0.2 else frame


def pick(random, **options):
    return {name: values[random.integers(len(values))] for name, values in options.items()}


def check(fit, frame):
    try:
        result = fit()
    except gm.InputError:
        return
    for model in result if isinstance(result, gm.Path) else [result]:
        assert model.converged and 0 <= model.optimality <= 1e-6 and np.isfinite(model.objective)
    weights = (
        model.tidy()["estimate"] if isinstance(model, gm.CRFModel) else model.edges()["weight"]
    )
    assert np.isfinite(weights).all() and str(result.summary())
    try:
        assert len(model.predict(frame)) == len(frame)
        assert np.isfinite(model.log_likelihood(frame))
    except gm.InputError:
        pass  # a level or label that only the dropped rows hold


@settings(max_examples=200)
@given(seeds)
def test_glasso(seed):
    random = np.random.default_rng(seed)
    frame = any_frame(random, False)
    options = pick(
        random,
        lambdas=[0, 1e-3, 0.3, None],
        correlation=["pearson", "pearson", "spearman", "kendall", "nonparanormal", "polychoric"],
        missing=["drop", "pairwise"],
        standardize=[True, True, False],
        adjust=[None, None, None, "v0"],
        weights=[None, random.integers(0, 3, len(frame))],
    )
    check(lambda: gm.fit_glasso(frame, n_lambdas=4, **options), frame)


@settings(max_examples=120)
@given(seeds)
def test_ising(seed):
    random = np.random.default_rng(seed)
    frame = any_frame(random, True)
    options = pick(
        random,
        lambdas=[0, 1e-3, 0.1, None],
        method=["pseudo", "nodewise", "exact"],
        weights=[None, random.integers(0, 3, len(frame))],
    )
    check(lambda: gm.fit_ising(frame, n_lambdas=4, **options), frame)
    if seed % 6 == 0:
        check(lambda: gm.fit_elasso(frame), frame)


@settings(max_examples=150)
@given(seeds)
def test_crf(seed):
    random = np.random.default_rng(seed)
    frame = any_frame(random, False)
    frame = frame.assign(
        y=any_column(random, len(frame), True), s=frame.index // 3, c=frame.index % 3 == 0
    )
    formula, structure = [
        ("y ~ . - s - c", {}),
        ("y ~ . + lag(v0) - c", {"sequence": "s"}),
        ("y ~ 1", {"sequence": "s", "transitions": "v0"}),
        ("c ~ .", {"choice_set": "s"}),
        ("y + c ~ v0", {"graph": "tree"}),
    ][random.integers(5)]
    options = pick(
        random, lambdas=[0, 1e-3, 1, None], l1_ratio=[0, 0, 1], solver=["auto", "auto", "bound"]
    )
    check(lambda: gm.fit_crf(formula, frame, n_lambdas=3, **structure, **options), frame)


@pytest.mark.parametrize(
    "weights_of",
    [
        lambda data, **options: gm.fit_glasso(data, 0.05, **options).precision,
        lambda data, **options: gm.fit_ising(data, 0.02, **options).couplings,
        lambda data, **options: gm.fit_ising(data, 0.02, method="nodewise", **options).couplings,
        lambda data, **options: gm.fit_ising(data, 0.02, method="exact", **options).couplings,
        lambda data, **options: gm.fit_crf("a ~ .", data, 0.02, **options).coef,
    ],
)
@settings(max_examples=8)
@given(seeds)
def test_order_does_not_matter_and_weights_are_repeated_rows(weights_of, seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(binary_rows(random, 60, 6), columns=list("abcdef"))
    counts = random.integers(1, 4, 60)
    weighted = weights_of(frame, weights=counts, tol=1e-11)
    shuffled = frame.iloc[random.permutation(frame.index.repeat(counts)), random.permutation(6)]
    assert_allclose(weights_of(shuffled, tol=1e-11).reindex_like(weighted), weighted, atol=1e-6)
