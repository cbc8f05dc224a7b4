import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import gmstats as gm
from gmstats.core import archive

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


@pytest.fixture(params=["rows", "case_drop", "comparison"])
def result(request, measures):
    data = measures.iloc[:, :4].set_axis(["a", 7, ("x", 1), pd.Timestamp("2020-01-01")], axis=1)
    if request.param == "comparison":
        a, b = (gm.fit_glasso(data[first::2], 0.05) for first in (0, 1))
        return gm.compare(a, b, 5, paired=True, correction="fdr", seed=1)
    return gm.bootstrap(gm.fit_glasso(data, 0.05), 5, request.param, level=0.8, seed=1)


def tables(result):
    if isinstance(result, gm.Comparison):
        return [result.tests, result.edges(), result.centrality()]
    last = result.differences() if result.kind == "rows" else result.stability()
    return [result.edges(), result.samples(), result.samples("closeness"), last]


def test_a_loaded_result_gives_the_same_tables(result, tmp_path):
    result.save(tmp_path / "result.gm")
    loaded = gm.load(tmp_path / "result.gm")
    assert type(loaded) is type(result) and str(loaded.summary()) == str(result.summary())
    for found, expected in zip(tables(loaded), tables(result)):
        pd.testing.assert_frame_equal(found, expected)
    with zipfile.ZipFile(tmp_path / "result.gm") as bundle:
        assert json.loads(bundle.read("document.json"))["version"] == archive.VERSION


def damaged_versions(value):
    """Yield copies of a document, each with one value spoilt."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield {name: kept for name, kept in value.items() if name != key}
            for spoilt in damaged_versions(item):
                yield value | {key: spoilt}
        return
    yield None
    if isinstance(value, np.ndarray):
        yield value[None]
        yield np.append(value, value[:1])
        yield np.full_like(value, -1 if value.dtype.kind == "i" else np.nan)
        yield np.full_like(value, 10**12 if value.dtype.kind == "i" else np.inf)
    else:
        yield {"unexpected": 1}


def test_every_damaged_value_is_refused(result, tmp_path):
    file = tmp_path / "result.gm"
    result.save(file)
    with open(file, "rb") as stream:
        document = archive.read(stream)
    content = {key: value for key, value in document.items() if key not in ("format", "version")}
    for damaged in damaged_versions(content):
        archive.write(file, damaged)
        with pytest.raises(gm.InputError, match="not a whole gmstats file"):
            gm.load(file)
