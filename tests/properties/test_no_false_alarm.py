"""On clean public data, the only warnings are the true ones that are listed here."""

import re
import warnings

import numpy as np
import pytest

import gmstats as gm

import shared_data

TRUE_OF_REAL_DATA = re.compile(r"^(Dropped \d|Constant, and so|Each correlation uses the rows)")
load, read = gm.datasets.load, shared_data.read


def numbers(frame):
    return frame.select_dtypes("number")


def weather():
    days = load("seattle_weather")
    return days.assign(month=days["date"].str[:7])


def tagger(name, response):
    words = shared_data.corpus(f"{name}_dev")
    formula = f"{response} ~ lower + suffix + capital + lag(lower)"
    model = gm.fit_crf(formula, words[:4000], 0.01, sequence="sentence", tol=1e-2)
    test = shared_data.corpus(f"{name}_test")[:3000]
    model.predict(test)
    for _, sentence in test[:300].groupby("sentence"):
        model.predict(sentence)


def classifier(frame, response):
    return gm.fit_crf(f"`{response}` ~ .", frame, 0.1).predict(frame)


def gaussian(frame, lambda_=0.95, **options):
    return gm.fit_glasso(frame, lambda_, **options).predict(frame)


CALLS = {
    "wine": lambda: gaussian(load("wine").drop(columns="class")),
    "wine, classes": lambda: classifier(load("wine"), "class"),
    "wine, a matrix": lambda: gm.fit_glasso(cov=load("wine").cov(), lambdas=0.5),
    "ionosphere": lambda: gaussian(numbers(load("ionosphere"))),
    "ionosphere, classes": lambda: classifier(load("ionosphere"), "class"),
    "survey": lambda: gaussian(numbers(load("election_survey")), correlation="polychoric"),
    "survey, adjusted": lambda: gaussian(numbers(load("election_survey")), adjust="age"),
    "survey, votes": lambda: gm.fit_crf("vote ~ .", load("election_survey")),
    "votes": lambda: gm.fit_ising(load("house_votes"), 0.1),
    "votes, eLasso": lambda: gm.fit_elasso(load("house_votes").drop(columns="party")),
    "weather": lambda: gaussian(numbers(weather()), correlation="spearman"),
    "weather, a chain": lambda: gm.fit_crf(
        "weather ~ scale(temp_max) + bs(wind, df=4) + lag(precipitation)",
        weather(),
        0.01,
        sequence="month",
    ).predict(weather()),
    "trips": lambda: gm.fit_crf(
        "choice ~ mode + cost + wait", load("travel_mode"), choice_set="person"
    ).predict(load("travel_mode")),
    "trips, a network": lambda: gaussian(numbers(load("travel_mode")).drop(columns="person")),
    "penguins": lambda: gm.fit_mixed(load("penguins"), 0.1).predict(load("penguins")),
    "survey, mixed": lambda: gm.fit_mixed(load("election_survey"), 0.1),
    "bfi, mixed": lambda: gm.fit_mixed(read("bfi"), 0.3, categorical=["education"]),
    "hepatitis, mixed": lambda: gm.fit_mixed(read("hepatitis"), 0.3),
    "sachs": lambda: gaussian(numbers(read("sachs"))),
    "colon": lambda: gaussian(numbers(read("colon")), 0.99),
    "srbct": lambda: classifier(read("srbct"), "class"),
    "sp500 prices": lambda: gaussian(read("sp500_prices"), 0.99),
    "sp500 returns": lambda: gm.fit_glasso(cov=shared_data.stock_returns().cov(), lambdas=0.7),
    "bfi": lambda: gaussian(read("bfi"), missing="pairwise"),
    "bfi, polychoric": lambda: gaussian(shared_data.bfi_items(), correlation="polychoric"),
    "ability": lambda: gm.fit_ising(read("ability"), 0.1),
    "ability, tetrachoric": lambda: gaussian(read("ability"), correlation="polychoric"),
    "epi": lambda: gm.fit_ising(read("epi"), 0.1),
    "senate": lambda: gm.fit_ising(read("senate109_votes").fillna("nay"), 0.25),
    "news": lambda: gm.fit_ising(read("news20_w100"), 0.1),
    "bupa": lambda: gaussian(read("bupa")),
    "hepatitis": lambda: gaussian(numbers(read("hepatitis"))),
    "emotions": lambda: gaussian(numbers(read("emotions"))),
    "parts of speech": lambda: tagger("ud_ewt", "upos"),
    "entities": lambda: tagger("uner_ewt", "label"),
}


def alarms(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    messages = [str(item.message) for item in caught if item.category is gm.DataWarning]
    return [message for message in messages if not TRUE_OF_REAL_DATA.match(message)]


@pytest.mark.parametrize("name", CALLS)
def test_clean_data_raise_no_alarm(name):
    assert alarms(CALLS[name]) == []


def test_the_same_check_hears_a_true_alarm(measures):
    coded = measures.assign(hue=np.where(measures.index < 5, -99, measures["hue"]))
    assert "'hue' holds -99" in alarms(lambda: gm.fit_glasso(coded, 0.5))[0]
