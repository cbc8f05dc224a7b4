import numpy as np
import pandas as pd
import pytest

import gmstats as gm
from gmstats.inputs.totals import total_row_note

FITS = {
    "gaussian": lambda data: gm.fit_glasso(data.drop(columns="kind"), 0.1),
    "mixed": lambda data: gm.fit_mixed(data.drop(columns="kind"), 0.1),
    "crf": lambda data: gm.fit_crf("kind ~ .", data, 0.1),
}


@pytest.mark.parametrize("has_gap", [False, True])
@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_row_of_totals_is_named(fit, has_gap):
    data = pd.DataFrame(np.random.default_rng(0).gamma(2, size=(60, 3)), columns=list("abc"))
    data["kind"] = ["x", "y"] * 30
    if has_gap:  # The row is dropped from the fit, but the totals count its other cells.
        data.loc[7, "a"] = np.nan
    data.loc[60] = [*data[["a", "b", "c"]].sum().round(1), "Total"]
    data.loc[61] = np.nan
    with pytest.warns(gm.DataWarning) as given:
        fit(data)
    assert sum("row of totals" in str(warning.message) for warning in given) == 1


def test_ordinary_last_rows_are_not_totals():
    random = np.random.default_rng(0)
    for _ in range(300):
        normal = random.normal(size=(12, 2))
        rare = (random.random((12, 2)) < 0.1).astype(float)
        for values in (normal, normal - normal.mean(axis=0), np.exp(3 * normal), rare):
            assert not total_row_note(values, np.arange(12))
