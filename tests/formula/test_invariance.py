"""What must not matter to a design: the container, the other rows, weights, and a saved file."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formulaic.transforms import TRANSFORMS
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.formula.table import Table

TRANSFORMED = [
    *("scale(x)", "center(x):k", "standardize(x)", "poly(x, 3)", "bs(x, df=6)", "bs(k, df=5)"),
    *("ns(x, 4)", "ns(k, 3)", "cr(x, df=4, constraints='center')", "cc(x, df=4)", "cut(x, 3)"),
    *("cut(x, quantile(x), include.lowest=TRUE)", "I((x - mean(x)) / sd(x) > median(k) / 4)"),
    "scale(bs(x, df=4))",
]
ROW_BY_ROW = [
    *("I(u + v)", "I(u & !v)", "C(u):x", "C(k, Sum) * f", "k.astype(str)", "g.str.lower()"),
    *("relevel(f, 'none')", "factor(u, labels=c('no', 'yes'))", "ordered(k)", "I(2^k)"),
]
CONTAINERS = {
    "nullable": pd.DataFrame.convert_dtypes,
    "objects": lambda frame: frame.astype(object),
    "arrow types": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "arrow": pa.Table.from_pandas,
    "polars": pl.from_pandas,
}


@pytest.mark.parametrize("text", TRANSFORMED)
def test_weights_are_repeated_rows(learn, rows, text):
    counts = np.random.default_rng(1).integers(1, 4, len(rows)) * np.where(rows["x"] > 0.5, 3, 1)
    repeated = learn(text, rows.loc[rows.index.repeat(counts)]).apply(rows)
    assert_allclose(learn(text, rows, counts=counts * 1.0).columns, repeated, atol=1e-10)
    if "quantile" not in text:  # A value may sit on a break.
        assert_allclose(learn(text, rows, counts=counts + 1e-9).columns, repeated, atol=1e-6)


@pytest.mark.parametrize("text", TRANSFORMED[:7])
def test_weights_that_sum_to_one_still_give_columns(learn, rows, text):
    shares = np.full(len(rows), 1 / len(rows))
    assert (learn(text, rows, counts=shares).columns.iloc[:, 1:].std() > 0).all()


def test_weights_are_repeated_rows_by_every_route(rows):
    counts = np.where(rows["s"] % 3 == 0, 5, 1)
    copies = [rows[counts > k].assign(s=lambda r, k=k: r["s"] + 1000 * k) for k in range(5)]
    repeated = pd.concat(copies)
    options = {"lambdas": 0.05, "sequence": "s", "transitions": "scale(z)", "tol": 1e-9}
    ours = gm.fit_crf("y ~ poly(x, 2)", rows, weights=counts, **options)
    theirs = gm.fit_crf("y ~ poly(x, 2)", repeated, **options)
    assert_allclose(ours.coef, theirs.coef, atol=1e-7)
    assert_allclose(ours.transitions, theirs.transitions, atol=1e-7)
    columns, options = ["x", "z", "k"], {"lambdas": 0.01, "adjust": "ns(z, 3)"}
    ours = gm.fit_glasso(rows[columns], weights=counts, **options)
    assert_allclose(ours.precision, gm.fit_glasso(repeated[columns], **options).precision)


@pytest.mark.parametrize("text", TRANSFORMED + ROW_BY_ROW)
def test_other_rows_do_not_matter(learn, rows, text):
    learned = learn(text, rows)
    assert learned.design.notes() == []
    for chosen in [[7], np.flatnonzero(rows["x"] > 1), np.arange(len(rows))[::-1]]:
        assert_allclose(learned.apply(rows.iloc[chosen]), learned.columns.iloc[chosen], atol=1e-12)


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_container_does_not_matter(learn, rows, container):
    text, other = " + ".join(ROW_BY_ROW + TRANSFORMED[:4]), CONTAINERS[container](rows)
    learned = learn(text, rows)
    pd.testing.assert_frame_equal(learn(text, other).columns, learned.columns)
    assert_allclose(learned.apply(other), learned.columns)


def test_a_gap_in_another_row_does_not_matter_nor_does_a_file(rows, tmp_path):
    model = gm.fit_crf("y ~ " + " + ".join(ROW_BY_ROW + TRANSFORMED), rows, 0.01)
    model.save(tmp_path / "model")
    gappy = pd.read_csv(io.StringIO(rows[:5].to_csv(index=False) + "1,,,,,,,1,a\n"))
    assert gappy["u"].dtype == object and gappy["k"].dtype == float
    copies = [pickle.loads(pickle.dumps(model)), gm.load(tmp_path / "model", trust=True)]
    for copy in [model, *copies]:
        assert_allclose(copy.predict_proba(gappy)[:5], model.predict_proba(rows)[:5])


@pytest.mark.parametrize("term", ["f * x", "C(f, Sum) * g", "C(f, Helmert) * x", "ordered(f) * g"])
def test_the_order_of_levels_does_not_matter_to_an_unpenalised_fit(rows, term):
    expected = gm.fit_crf(f"y ~ {term}", rows, tol=1e-9).predict_proba(rows)
    reordered = rows.assign(f=pd.Categorical(rows["f"], ["placebo", "drug", "none"]))
    found = gm.fit_crf(f"y ~ {term}", reordered, tol=1e-9).predict_proba(rows)
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "int64[pyarrow]", object])
def test_long_integers_stay_apart(learn, dtype):
    frame = pd.DataFrame({"k": pd.Series([10**17, 10**17 + 1, 10**17 + 2], dtype=dtype)})
    learned = learn("0 + C(k) + I(k - 100000000000000000)", frame)
    assert learned.columns.to_numpy().tolist() == [[1, 0, 0, 0], [0, 1, 0, 1], [0, 0, 1, 2]]
    as_factor = learn("0 + k", frame.astype("int64").astype("category"))
    assert as_factor.apply(frame).tolist() == np.eye(3).tolist()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("poly", {"degree": 3}),
        ("scale", {"ddof": 0}),
        ("bs", {"df": 6, "extrapolation": "extend"}),
        ("bs", {"df": 5, "degree": 1, "include_intercept": True, "extrapolation": "clip"}),
        ("cr", {"df": 5}),
        ("cr", {"knots": [0, 1], "constraints": "center"}),
        ("cc", {"df": 4, "constraints": "center"}),
    ],
)
def test_transforms_equal_those_of_formulaic(learn, rows, name, options):
    arguments = ", ".join(f"{key}={value!r}" for key, value in options.items())
    text, wider = f"0 + {name}(x, {arguments})", rows.assign(x=1.5 * rows["x"])
    ours, theirs = learn(text, rows), learn(text, rows, context={name: TRANSFORMS[name]})
    pd.testing.assert_frame_equal(ours.columns, theirs.columns, atol=1e-12)
    assert_allclose(ours.apply(wider), theirs.apply(wider), atol=1e-11)


@pytest.mark.filterwarnings("ignore:.*smallest lambda")
def test_a_fold_may_lack_the_reference_level(rows):
    rare = rows.assign(f=np.where(rows.index == 0, "once", rows["f"]))
    path = gm.fit_crf(
        "y ~ C(f, Treatment('once')) + cut(x, quantile(x), include.lowest=TRUE)", rare, [1, 0.1]
    )
    assert np.isfinite(path.select("cv", folds=3, seed=0).selection.table["cv"]).all()


def test_two_tables_stack_as_their_frames_do(learn, rows):
    rows = rows.sort_values("f").assign(
        long=np.where(np.arange(len(rows)) < 200, 1, 10**17 + rows["k"]),
        e=lambda frame: frame[["f", "x"]].to_dict("records"),
        w=lambda frame: frame[["x", "z"]].to_numpy().tolist(),
    )
    learned = learn("x + f + C(u) + C(long) + features(e) + features(w)", rows)
    names = learned.design.columns
    top, bottom = Table.read(rows[:50], names), Table.read(rows[50:].convert_dtypes(), names[::-1])
    assert_allclose(learned.design.apply(top.stacked(bottom)).toarray(), learned.columns)
    with pytest.raises(gm.InputError, match="'f' is of different types"):
        top.stacked(Table.read(rows.assign(f=1), names))
