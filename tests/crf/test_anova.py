import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

pytestmark = pytest.mark.filterwarnings("error::gmstats.DataWarning")


def test_fits_may_be_nested_in_any_way_and_come_in_any_order(panel):
    data = panel(0).assign(total=lambda rows: rows["x"] + rows["z"])
    tied = [({"x": 1, "z": -1}, 0, 0)]
    for smaller, larger, df in [
        (gm.fit_crf("y ~ x", data), gm.fit_crf("y ~ poly(x, 3)", data), 4),
        (gm.fit_crf("y ~ total", data), gm.fit_crf("y ~ x + z", data), 2),
        (gm.fit_crf("y ~ x + z", data, constraints=tied), gm.fit_crf("y ~ x + z", data), 2),
        (gm.fit_crf("b ~ offset(z)", data), gm.fit_crf("b ~ z", data), 1),
        (gm.fit_crf("y ~ x", data), gm.fit_crf("y ~ x", data, sequence="s"), 8),
        (gm.fit_crf("y ~ x", data[::-1]), gm.fit_crf("relevel(y, 'b') ~ x + f", data), 4),
        (gm.fit_crf("y + b ~ x", data, graph=[]), gm.fit_crf("y + b ~ x", data, graph="full"), 2),
    ]:
        statistic = 2 * (larger.log_likelihood(data) - smaller.log_likelihood(data))
        for table in [gm.anova(smaller, larger), gm.anova(larger, smaller)]:
            assert table.iloc[0][["df", "statistic", "p_value"]].isna().all()
            assert_allclose(table[["df", "statistic"]].iloc[1], [df, statistic], atol=1e-8)


def test_fits_that_do_not_compare_are_refused(panel):
    data = panel(1)
    model = gm.fit_crf("y ~ x", data)
    same_labels = data.index[data["y"] == "a"][:2]
    for first, second, message in [
        (model, gm.fit_crf("y ~ x + z", data[1:]), "different rows.*600 rows against 599"),
        (model, gm.fit_crf("y ~ x + z", data, weights=data["t"] + 1), "different rows"),
        (model, gm.fit_crf("y ~ x + z", data.assign(x=-(data["x"] ** 2))), "differ in 'x'"),
        (
            gm.fit_crf("y ~ x", data.drop(same_labels[0])),
            gm.fit_crf("y ~ x + z", data.drop(same_labels[1])),
            "different rows",
        ),
        (model, gm.fit_crf("b ~ x + z", data), "different responses"),
        (gm.fit_crf("y ~ z", data), gm.fit_crf("y ~ x + f", data), "not nested"),
        (model, [model], "takes models from fit_crf"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            gm.anova(first, second)
    with pytest.raises(gm.InputError, match="no robust"):
        gm.anova(model, model, robust=True)


@pytest.mark.parametrize("options", [{}, {"cluster": "s"}])
def test_wald_tests_cover_terms_transitions_and_edges(panel, options):
    data = panel(2)
    chain = gm.fit_crf("y ~ x + f", data, sequence="s", transitions="z")
    tests = gm.anova(chain, **options).set_index("term")
    assert tests["df"].to_dict() == {"x": 2, "f": 4, "previous": 8, "previous:z": 8}
    table = chain.tidy()
    for term, pattern in [("f", r"f\[.*"), ("previous:z", ".*:z")]:
        rows = table["term"].str.fullmatch(pattern).to_numpy()
        weights = table["estimate"][rows]
        expected = weights @ np.linalg.solve(chain.vcov(**options).loc[rows, rows], weights)
        assert tests["statistic"][term] == pytest.approx(expected)
    graph = gm.anova(gm.fit_crf("y + b ~ x", data, graph="full"), **options)
    assert graph[["term", "df"]].to_numpy().tolist() == [["x", 3], ["y:b", 2]]


def test_too_few_clusters_give_no_test(panel):
    model = gm.fit_crf("y ~ x + f", panel(3))
    with pytest.warns(gm.DataWarning, match="clusters"):
        assert gm.anova(model, cluster="t")["statistic"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "restriction",
    [
        {"constraints": [({"x": 1, "z": -1}, 0, 0)], "bounds": {"t": (0, 0)}},
        {
            "constraints": [
                ({"x": 1, "z": -1}, 0, 0),
                ({"x": 2, "z": -2, "t": 1}, 0, 0),
                ({"t": 1}, 0, 0),
            ]
        },
    ],
)
@pytest.mark.parametrize("response", ["y", "b"])
def test_an_equality_costs_a_parameter(panel, restriction, response):
    data = panel(4)
    merged = gm.fit_crf(f"{response} ~ I(x + z)", data)
    formula = f"{response} ~ x + z + t"
    tied = gm.fit_crf(formula, data, **restriction)
    assert (tied.aic, tied.bic) == pytest.approx((merged.aic, merged.bic))
    ratio = next(line for line in str(merged.summary()).splitlines() if "ratio" in line)
    assert ratio in str(tied.summary())
    path = gm.fit_crf(formula, data, [0], **restriction)
    assert path.path_table()["aic"].iloc[0] == pytest.approx(merged.aic)
    if response == "b":
        faint = gm.fit_crf(formula, data, [1e-8], l1_ratio=1, **restriction)
        assert faint.path_table()["aic"].iloc[0] == pytest.approx(merged.aic)
