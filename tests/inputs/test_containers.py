"""A table gives the same result in every container."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.inputs.frames import as_frame

from oracles import seeds

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
GRADES = ["low", "mid", "high"]


def table(seed, n=120):
    """Every kind of column, with gaps. The declared orders are not the alphabet's."""
    random = np.random.default_rng(seed)
    z = random.normal(size=(n, 7)) + random.normal(size=(n, 1))
    frame = pd.DataFrame(
        {
            "price": z[:, 0].round(2),
            "count": pd.array(np.rint(3 * z[:, 1]), "Int64"),
            "grade": pd.Categorical.from_codes(np.digitize(z[:, 2], [-0.5, 0.5]), GRADES, True),
            "state": pd.Categorical.from_codes((z[:, 3] > 0) * 1, ["mild", "grave"], True),
            "flag": pd.array(z[:, 4] > 0, "boolean"),
            "word": np.where(z[:, 5] > 0, "yes", "no"),
            "label": np.array(["b", "a", "c"])[np.digitize(z[:, 6], [-0.5, 0.5])],
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.permutation(n), "D"),
            "id": pd.array(10**17 + np.arange(n) % 15, "Int64"),
            "w": random.integers(1, 4, n),
        }
    )
    for name in ["price", "count", "grade", "flag"]:
        frame.loc[random.integers(n), name] = None
    return frame


def in_arrow(frame):
    arrow = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata(None)
    for name, kind in [("price", pa.decimal128(9, 2)), ("day", pa.date32())]:
        if name in frame:
            arrow = arrow.set_column(arrow.column_names.index(name), name, arrow[name].cast(kind))
    return pa.concat_tables([arrow[:7], arrow[7:]])


def in_polars(frame):
    ordered = [name for name in ["grade", "state"] if name in frame]
    return pl.from_arrow(in_arrow(frame)).with_columns(
        pl.col(name).cast(pl.String).cast(pl.Enum(frame[name].cat.categories.tolist()))
        for name in ordered
    )


def with_numpy_types(frame):
    types = {"count": float, "flag": object, "word": object, "label": object, "id": np.int64}
    return frame.astype({name: kind for name, kind in types.items() if name in frame})


CONTAINERS = {
    "NumPy types": with_numpy_types,
    "nullable types": lambda frame: frame.convert_dtypes(),
    "Arrow types": lambda frame: in_arrow(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow": in_arrow,
    "Arrow with an index": lambda frame: pa.Table.from_pandas(
        frame.set_axis(frame.index[::-1] ** 2)
    ),
    "Arrow batch": lambda frame: in_arrow(frame).combine_chunks().to_batches()[0],
    "Polars": in_polars,
    "dict of Polars columns": lambda frame: in_polars(frame).to_dict(),
}
CALLS = {
    "polychoric": (
        ["price", "count", "grade", "state", "w"],
        lambda data: gm.fit_glasso(data, 0.02, correlation="polychoric", weights="w"),
    ),
    "adjusted": (
        ["price", "count", "grade", "label", "flag"],
        lambda data: gm.fit_glasso(data, 0.02, adjust="label + flag"),
    ),
    "ising": (["state", "flag", "word"], lambda data: gm.fit_ising(data, 0.002)),
    "rows": (
        ["grade", "price", "state", "flag", "id"],
        lambda data: gm.fit_crf("grade ~ price * state + flag + C(id)", data, 0.01),
    ),
    "chain": (
        ["label", "price", "id", "day"],
        lambda data: gm.fit_crf(
            "label ~ lag(price) + I(day.dt.month)", data, 0.01, sequence="id", order="day"
        ),
    ),
}


def results(call, data):
    model = call(data)
    estimates = model.tidy() if isinstance(model, gm.CRFModel) else model.edges()
    predict = getattr(model, "predict_proba", model.predict)
    return estimates, predict(data).reset_index(drop=True)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=2)
@given(seeds)
def test_the_container_does_not_matter(name, container, seed):
    columns, call = CALLS[name]
    frame = table(seed)[columns]
    for found, expected in zip(results(call, CONTAINERS[container](frame)), results(call, frame)):
        pd.testing.assert_frame_equal(found, expected, atol=1e-9)


def test_polars_needs_no_pyarrow(monkeypatch):
    frame = table(0)
    polars = in_polars(frame)
    monkeypatch.setattr(pl.Series, "to_arrow", None)
    monkeypatch.setattr(pl.DataFrame, "to_pandas", None)
    pd.testing.assert_frame_equal(as_frame(polars), frame, check_dtype=False)


def test_an_enum_keeps_its_declared_order():
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 2000)
    words = np.array(GRADES)[np.digitize(z, [-0.5, 0.5])]
    words[:3] = [["low", "high"], ["mid", "mid"], ["high", "low"]]
    data = pl.DataFrame(words.tolist(), dict.fromkeys("ab", pl.Enum(GRADES)), orient="row")
    model = gm.fit_glasso(data, 0, correlation="polychoric")
    assert model.edges()["weight"].item() == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table])
def test_cells_keep_their_values(convert):
    noon = datetime.datetime(2020, 6, 1, 12, tzinfo=datetime.UTC)
    cells = {
        "id": [10**17 + 1, None],
        "account": [Decimal(10**17 + 1), None],
        "price": [Decimal("0.07"), Decimal("1.10")],
        "day": [datetime.date(2020, 6, 1), None],
        "time": [noon, None],
    }
    frame = as_frame(convert(cells))
    expected = [10**17 + 1, 10**17 + 1, 0.07, pd.Timestamp("2020-06-01"), noon]
    assert [column.tolist()[0] for _, column in frame.items()] == expected
    assert frame.iloc[1].isna().tolist() == [True, True, False, True, True]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_matrices_and_pairs_go_by_their_names(convert, measures):
    data = measures.iloc[:, :4]
    names = data.columns[::-1]
    penalty = pd.DataFrame(1.0, columns=names, index=range(4))
    penalty.iloc[0, 1] = penalty.iloc[1, 0] = 100
    expected = gm.fit_glasso(data, 0.05, forbid=[names[:2].tolist()]).precision
    assert gm.fit_glasso(data, 0.05).precision.loc[names[0], names[1]] != 0
    assert_allclose(
        gm.fit_glasso(data, 0.05, penalty_weights=convert(penalty)).precision, expected, atol=1e-5
    )
    pair = convert(pd.DataFrame({"source": names[:1], "target": names[1:2]}))
    assert gm.fit_glasso(data, 0.05, forbid=pair).precision.equals(expected)
    matrix = convert(data.corr().reset_index(drop=True))
    assert gm.fit_glasso(cov=matrix, lambdas=0.1).precision.columns.equals(data.columns)


@pytest.mark.parametrize("convert", [pl.Series, pa.array])
def test_weights_in_any_column(convert, measures):
    counts = np.arange(len(measures)) % 3 + 1
    assert gm.fit_glasso(measures, 0.3, weights=convert(counts)).n_obs == counts.sum()


def test_long_identifiers_are_two_levels_of_a_binary_column(votes):
    first, second = votes.columns[:2]
    as_ids = votes[[first, second]].assign(**{first: (votes[first] == "y") + 10**17})
    expected = gm.fit_ising(votes[[first, second]], 0).couplings
    assert gm.fit_ising(as_ids, 0).couplings.equals(expected)


def test_a_lazy_table_is_told_to_collect():
    with pytest.raises(gm.InputError, match=r"collect\(\)"):
        gm.fit_glasso(pl.LazyFrame({"a": [1, 2], "b": [2, 1]}))
