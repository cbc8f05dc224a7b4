"""Input that gets a warning or a refusal, and what those say."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.support import limits

FITS = {
    "glasso": lambda data, lambdas=0.1, **options: gm.fit_glasso(data, lambdas, **options),
    "ising": lambda data, lambdas=0.1, **options: gm.fit_ising(data, lambdas, **options),
    "crf": lambda data, lambdas=0.1, **options: gm.fit_crf("a ~ .", data, lambdas, **options),
}
every_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
both_networks = pytest.mark.parametrize(
    "fit", [FITS["glasso"], FITS["ising"]], ids=["glasso", "ising"]
)


@pytest.fixture
def clean(votes):
    return (votes.iloc[:, [0, 2, 3, 4]] == "y").astype(float).set_axis(list("abcd"), axis=1)


def with_cell(frame, value, name="b"):
    frame = frame.astype({name: object}) if isinstance(value, str) else frame.copy()
    frame.loc[3, name] = value
    return frame


def warned(pattern, fit):
    with pytest.warns(gm.DataWarning, match=pattern) as caught:
        model = fit()
    assert caught[0].filename == __file__
    assert " ".join(str(caught[0].message).split()) in " ".join(str(model.summary()).split())
    return model


@every_fit
def test_dropped_rows_are_counted_and_blamed(clean, fit):
    gappy = with_cell(clean, np.nan)
    model = warned(r"Dropped 1 of 232 rows.*'b' \(1\)", lambda: fit(gappy))
    assert model.objective == pytest.approx(fit(clean.drop(index=3)).objective)
    with pytest.raises(gm.InputError, match="missing in 1 row"):
        fit(gappy, missing="raise")


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize(
    "fit",
    [
        gm.fit_glasso,
        lambda data: gm.fit_glasso(data, correlation="kendall"),
        gm.fit_ising,
        lambda data: gm.fit_ising(data, method="nodewise"),
        lambda data: gm.fit_ising(data, method="exact", n_lambdas=10),
    ],
)
def test_a_constant_column_is_an_isolated_node_that_adds_nothing(clean, fit, value):
    data = clean.assign(k=value)
    path, without = warned("Constant.*'k'", lambda: fit(data)), fit(clean)
    assert_allclose(path.path_table().iloc[:, :6], without.path_table().iloc[:, :6])
    model = path[-1]
    own = model.precision.loc["k", "k"] if hasattr(model, "precision") else model.thresholds["k"]
    assert np.isinf(own) and model.centrality().notna().all(axis=None)
    assert (model.sample(9, seed=0)["k"] == value).all() and (
        model.predict(data)["k"] == value
    ).all()
    assert model.log_likelihood(data.assign(k=1 - value)) == pytest.approx(
        without[-1].log_likelihood(clean)
    )


@both_networks
def test_nothing_but_constants(fit):
    assert len(warned("Constant", lambda: fit(np.ones((5, 3)), None))[-1].edges()) == 0


@pytest.mark.parametrize("name", ["glasso", "crf"])
def test_row_numbers_are_pointed_out(clean, name):
    for extra in [{"Unnamed: 0": clean.index * 2}, {"id": clean.index + 1}]:
        warned("row number", lambda extra=extra: FITS[name](clean.assign(**extra)))


def test_a_file_without_a_header_is_pointed_out(measures, votes):
    marks = (votes == "y").astype(int)
    for fit, frame in [(gm.fit_glasso, measures), (gm.fit_ising, votes), (gm.fit_ising, marks)]:
        beheaded = pd.read_csv(io.StringIO(frame.to_csv(header=False, index=False)))
        warned("header=None", lambda fit=fit, beheaded=beheaded: fit(beheaded, 0.3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", ["3 1 2", "1 1.1 2", "2.5 1.5 0.5", "y n t", "1.5 2.5 2x"])
def test_odd_names_are_not_taken_for_a_row(names):
    answers = np.random.default_rng(0).integers(0, 6, (50, 3))
    model = gm.fit_glasso(pd.DataFrame(answers, columns=names.split()), 0.1)
    assert model.precision.columns.tolist() == names.split()


def test_a_correlation_matrix_given_as_data_is_pointed_out(measures):
    warned("cov=", lambda: gm.fit_glasso(measures.corr(), 0.3))


def test_near_duplicate_labels_and_numbers_as_text(wine):
    labels = wine["class"].map({1: "red", 2: "Red ", 3: "white"})
    model = warned("'Red ', 'red'.*case or spaces", lambda: FITS["crf"](wine.assign(a=labels)))
    assert model.coef.shape[1] == 3
    accents = wine["class"].map({1: "ros\u00e9", 2: "rose\u0301", 3: "white"})
    warned("Unicode form", lambda: FITS["crf"](wine.assign(a=accents)))
    text = with_cell(wine.astype({"ash": str}), "n/a", "ash")
    warned("'ash' is nearly all numbers.*'n/a'", lambda: gm.fit_crf("class ~ ash", text, 0.1))


def saved(frame, before="", **options):
    return pd.read_csv(io.BytesIO((before + frame.to_csv(index=False, **options)).encode()))


@every_fit
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: saved(frame, sep=";"), "separator.*sep=';'"),
        (lambda frame: saved(frame, sep="\t"), "separator"),
        (lambda frame: saved(frame, sep=";", decimal=","), "separator.*decimal"),
        (lambda frame: saved(frame, "Survey,,,\n"), "title.*skiprows"),
        (lambda frame: saved(frame, "Survey\n"), "title.*skiprows"),
        (lambda frame: saved(frame, "sep=,\n"), "sep= line.*skiprows"),
        (lambda frame: saved(frame, "Survey\n", sep=";"), "skiprows=1 and sep=';'"),
        (lambda frame: with_cell(frame, np.inf), "'b' holds an infinite"),
        (lambda frame: frame.set_axis(list("abbd"), axis=1), "repeated: 'b'"),
        (lambda frame: frame.assign(b=np.nan), "No complete row.*'b'"),
        (lambda frame: frame.head(1), "two rows"),
        (lambda frame: frame.head(0), "two rows"),
        (lambda frame: frame.assign(b=[[1]] * len(frame)), "'b' holds lists"),
        (lambda frame: "data.csv", "read_csv"),
        (lambda frame: 3, "must be a table"),
        (lambda frame: np.zeros((2, 2, 2)), "cannot be read as a table"),
        (lambda frame: [[1, 2], [3]], "different lengths"),
    ],
)
def test_misread_files_and_bad_frames(clean, fit, spoil, message):
    with pytest.raises(gm.InputError, match=message):
        fit(spoil(clean))


@every_fit
def test_a_byte_order_mark_and_windows_lines_change_nothing(clean, fit):
    assert fit(saved(clean, "\ufeff", lineterminator="\r\n")).objective == fit(clean).objective


@every_fit
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambdas": -0.1}, "not negative"),
        ({"lambdas": [0.1, np.nan]}, "nan"),
        ({"lambdas": "0.1"}, "lambdas must be"),
        ({"lambdas": []}, "lambdas must be"),
        ({"lambdas": None, "n_lambdas": 10**6}, "n_lambdas"),
        ({"missing": "dorp"}, "Did you mean 'drop'"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 1.5}, "whole number"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"weights": "bb"}, "Did you mean 'b'"),
        ({"weights": [1, 2]}, "2 weights for 232 rows"),
        ({"weights": -np.ones(232)}, "frequencies"),
        ({"weights": np.r_[np.nan, np.ones(231)]}, "weight of row 0"),
    ],
)
def test_bad_arguments(clean, fit, options, message):
    with pytest.raises(gm.InputError, match=message):
        fit(clean, **options)


@both_networks
def test_bad_networks(clean, fit):
    for data, options, message in [
        (clean[["a"]], {}, "two columns"),
        (with_cell(clean, "n/a"), {}, "'b'.*'n/a'"),
        (saved(clean + np.linspace(0, 1, 232)[:, None], decimal=","), {}, "decimal=','"),
        (clean, {"graph": [("a", "bb")]}, "Did you mean 'b'"),
        (clean, {"forbid": ("a", "b")}, "takes pairs"),
        (clean, {"penalty_weights": np.triu(np.ones((4, 4)))}, "not symmetric"),
        (clean, {"penalty_weights": -np.ones((4, 4))}, "negative"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            fit(data, **options)


@every_fit
def test_bad_data_at_prediction(clean, fit):
    model = fit(clean)
    for data, message in [
        (clean.rename(columns={"b": "B"}), "Did you mean 'B'"),
        (with_cell(clean, "n/a"), "'n/a'"),
        (with_cell(clean, np.inf), "inf"),
        (saved(clean, sep=";"), "separator"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            model.predict(data)


def test_a_third_level_is_listed(clean):
    with pytest.raises(gm.InputError, match=r"'b'.*3 levels.*-99.*missing"):
        gm.fit_ising(with_cell(clean, -99), 0.1)


@pytest.mark.parametrize(
    ("cov", "message"),
    [([[1, 0.5], [0.4, 1]], "not symmetric"), ([[1, 0], [0, 0]], "diagonal"), ([[1, 0]], "square")],
)
def test_bad_covariances(cov, message):
    with pytest.raises(gm.InputError, match=message):
        gm.fit_glasso(cov=cov, lambdas=0.1)


def test_bad_structures(trips, weather):
    def choose(data=trips, **options):
        return gm.fit_crf("choice ~ cost + wait", data, choice_set="person", **options)

    def chain(data=weather, **options):
        return gm.fit_crf("weather ~ wind", data, 0.1, sequence="month", **options)

    hidden = pd.DataFrame({"weather": ["a", None, "b"], "wind": 1, "month": 1})
    for call, message in [
        (lambda: choose(trips.drop(index=3)), "exactly one chosen row, but 1 has 0"),
        (lambda: choose(weights="cost"), "constant within a choice set"),
        (lambda: choose(bounds={"cots": (0, 1)}), "Did you mean 'cost'"),
        (
            lambda: choose(bounds={"cost": (0, 1)}, constraints=[({"cost": 1}, 2, 3)]),
            "cannot all hold",
        ),
        (lambda: choose(latent=2), "Hidden states"),
        (
            lambda: chain(forbid=[("drizzle", "rain")]),
            "forbidden transition from 'drizzle' to 'rain', in row 1",
        ),
        (lambda: chain(hidden, forbid=[("a", "b")]), "need a forbidden transition"),
        (lambda: chain(forbid=[("snwo", "sun")]), "Did you mean 'snow'"),
        (lambda: chain(weather.assign(weather="sun")), "single label"),
        (lambda: chain(weather.assign(month=weather["month"].shift())), "belongs to no sequence"),
        (lambda: gm.fit_crf("wind ~ temp_max", weather), "looks like a measurement"),
        (lambda: gm.fit_crf("weather ~ wnid", weather), "Did you mean 'wind'"),
        (lambda: gm.fit_crf("weather + month ~ wind", weather), "graph="),
    ]:
        with pytest.raises(gm.InputError, match=message):
            call()


def test_limits_are_refused_before_allocating(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 10**9)
    many = pd.DataFrame({"y": np.arange(30_000), "s": 0, "w": np.arange(30_000).astype(str)})
    wide = np.eye(2, 30_000)
    responses = pd.DataFrame(np.eye(30, dtype=int)).add_prefix("y")
    for call, message in [
        (lambda: gm.fit_crf("y ~ 1", many), "Too many labels"),
        (
            lambda: gm.fit_crf("y ~ 1", many.assign(y=many["y"] % 2000), sequence="s"),
            "states for a chain",
        ),
        (lambda: gm.fit_crf("y ~ w", many.assign(y=many["y"] % 9000), 0.1), "Too many weights"),
        (lambda: gm.fit_crf("y ~ w", many.assign(y=many["y"] % 900), 0.1), "GB of memory"),
        (
            lambda: gm.fit_crf("+".join(responses) + " ~ 1", responses, 0.1, graph="full"),
            "treewidth 29",
        ),
        (lambda: gm.fit_ising(wide, 0.1), "Too many binary variables"),
        (lambda: gm.fit_glasso(wide, 0.1, correlation="kendall"), "Too many variables"),
        (lambda: gm.simulate.gaussian("hub", 30_000).precision, "GB of memory"),
        (lambda: gm.simulate.ising(10, 2).sample(10**10), "GB of memory"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            call()


def test_a_separator_at_the_end_of_each_row_is_recognised(clean):
    lines = clean.to_csv(index=False).splitlines()
    shifted = pd.read_csv(io.StringIO("\n".join([lines[0], *(line + "," for line in lines[1:])])))
    for fit in FITS.values():
        with pytest.raises(gm.InputError, match="index_col=False"):
            fit(shifted)


def test_commas_that_group_digits_get_the_right_remedy(wine):
    grouped = wine.assign(proline=wine["proline"].map("{:,.0f}".format))
    with pytest.raises(gm.InputError, match="with thousands=','"):
        gm.fit_glasso(grouped, 0.1)
    with pytest.raises(gm.InputError, match=r"cannot be computed.*'proline'.*thousands=','"):
        gm.fit_crf("class ~ scale(proline)", grouped, 0.1)


@pytest.mark.filterwarnings("error")
def test_yes_no_and_unsure_are_not_taken_for_numbers():
    answers = gm.datasets.load("house_votes").fillna("?")
    assert gm.fit_crf("party ~ crime", answers, 0.1).coef.shape == (4, 2)


def test_retyped_and_blank_text_in_a_crf(votes, wine, weather):
    model = gm.fit_crf("crime ~ mx_missile", votes, 0.1)
    with pytest.warns(gm.DataWarning, match="only by case or spaces"):
        model.predict(votes.assign(mx_missile=votes["mx_missile"].str.upper()))
    warned("blank", lambda: gm.fit_crf("crime ~ 1", with_cell(votes, " ", "crime"), 0.1))
    spaced = with_cell(weather, "2012-01 ", "month")
    warned("outer spaces", lambda: gm.fit_crf("weather ~ 1", spaced, 0.1, sequence="month"))
    blank = with_cell(wine, " ", "hue")
    warned("because of ' '", lambda: gm.fit_crf("class ~ hue", blank, 0.1))
    with pytest.raises(gm.InputError, match="blank text among its numbers"):
        gm.fit_crf("class ~ hue", wine).predict(blank)


@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic"])
def test_weights_that_sum_to_one_spoil_the_criteria(measures, criterion):
    path = gm.fit_glasso(measures, weights=np.full(len(measures), 1 / len(measures)))
    warned("sum to only 1", lambda: path.select(criterion))


@pytest.mark.parametrize("form", ["${:,.2f}", "{:.0f}%", "{:.2f} €", "({:.0f})", "\u2212{:.1f}"])
def test_formatted_numbers_do_not_become_a_factor_in_silence(wine, form):
    text = wine.assign(proline=wine["proline"].map(form.format))
    warned("'proline' is nearly all numbers.*symbols", lambda: gm.fit_crf("class ~ .", text, 0.1))


@every_fit
def test_a_stray_note_that_leaves_one_row_is_named(clean, fit):
    with pytest.raises(gm.InputError, match=r"1 usable row.*most in 'note'"):
        fit(clean.assign(note=[1.0] + [None] * (len(clean) - 1)))


@pytest.mark.parametrize("missing", ["drop", "pairwise"])
def test_shifted_columns_are_explained(measures, missing):
    header, *lines = measures.to_csv(index=False).splitlines()
    shifted = pd.read_csv(io.StringIO("\n".join([header, *(f"{line}," for line in lines)])))
    with pytest.raises(gm.InputError, match="index_col=False"):
        gm.fit_glasso(shifted, 0.1, missing=missing)


@every_fit
def test_folds_in_another_order_than_the_rows(clean, fit):
    shuffled, folds = clean.sample(frac=1, random_state=0), pd.Series(range(232), clean.index) % 3
    path = fit(shuffled, [0.1, 0.01])
    with pytest.warns(gm.DataWarning) as caught:
        for given in (folds, folds.to_numpy(), folds.loc[shuffled.index]):
            path.select("cv", folds=given)
    assert sum("goes by position" in str(own.message) for own in caught) == 1


def test_stars_says_when_no_lambda_is_stable(measures):
    path = gm.fit_glasso(measures[["total_phenols", "flavanoids"]])
    warned("No lambda met the threshold.*'ebic'", lambda: path.select("stars", seed=1))


@every_fit
def test_weights_whose_labels_do_not_match(clean, fit):
    weights = pd.Series(np.arange(232) % 3 + 1, clean.index + 1)
    with pytest.warns(gm.DataWarning, match="weights= does not match"):
        found = fit(clean, weights=weights)
    assert found.objective == fit(clean, weights=weights.to_numpy()).objective


def test_an_array_has_no_labels_for_weights_to_follow(measures):
    shuffled = measures.sample(frac=1, random_state=0)
    weights = pd.Series(np.arange(178) % 3 + 1, shuffled.index)
    found, expected = (
        gm.fit_glasso(own, 0.1, weights=weights) for own in (shuffled.values, shuffled)
    )
    assert found.objective == pytest.approx(expected.objective)


def test_known_labels_on_another_index(wine):
    model = gm.fit_crf("class ~ hue", wine)
    with pytest.warns(gm.DataWarning, match="given= does not match"):
        model.predict(wine[:5], wine["class"][3:8])


@pytest.mark.parametrize("term", ["I(hue - hue.mean())", "C(hue > np.median(hue))", "hue.rank()"])
def test_a_term_that_summarises_its_column(wine, term):
    warned("computed anew", lambda: gm.fit_crf(f"class ~ {term}", wine, 0.1))


@pytest.mark.parametrize("term", ["np.max([hue, ash], axis=0)", "I(hue / np.sum([1, 2]))"])
def test_other_summaries_go_unremarked(wine, term):
    assert "anew" not in str(gm.fit_crf(f"class ~ {term}", wine, 0.1).summary())


def test_a_lag_of_several_columns(weather):
    with pytest.raises(gm.InputError, match="take one column"):
        gm.fit_crf("weather ~ lag(poly(wind, 2))", weather, 0.1, sequence="month")
