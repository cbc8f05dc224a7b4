"""Tagging one sentence at a time, beside python-crfsuite.

The last row needs only the first release's interface, so it can be run on that release too.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

import gmstats as gm

import harness
import shared_data

N_SENTENCES = 200
SECONDS = 5


def sentences_of(words: pd.DataFrame) -> list[pd.DataFrame]:
    return [rows.copy() for _, rows in words.groupby("sentence", sort=False)]


def as_dicts(sentence: pd.DataFrame) -> list[Any]:
    return sentence[shared_data.TAGGER_TERMS].assign(bias=1.0).to_dict("records")


def as_lists(sentence: pd.DataFrame) -> list[Any]:
    return [[f"{key}={value}" for key, value in token.items()] for token in as_dicts(sentence)]


def tag_each(tag: Callable[[Any], Any], sentences: list[Any]) -> list[Any]:
    return [tag(sentence) for sentence in sentences]


def estimator_row(
    train: list[pd.DataFrame], test: list[pd.DataFrame], form: Callable[[pd.DataFrame], list[Any]]
) -> list[Any]:
    import pycrfsuite

    from gmstats.estimators import CRF

    X = [form(sentence) for sentence in train]
    y = [sentence["upos"].tolist() for sentence in train]
    trainer = pycrfsuite.Trainer(verbose=False)
    for items, labels in zip(X, y):
        trainer.append(items, labels)
    tagger = pycrfsuite.Tagger()
    with tempfile.NamedTemporaryFile() as file:
        trainer.train(file.name)
        tagger.open(file.name)
    new = [form(sentence) for sentence in test]
    calls = [partial(tag_each, tag, new) for tag in (CRF().fit(X, y).predict_single, tagger.tag)]
    ours, theirs = np.array(harness.timed_in_turns(calls, SECONDS)) * 1e6 / len(test)
    agreement = np.mean(np.concatenate(calls[0]()) == np.concatenate(calls[1]()))
    case = f"`CRF.predict_single`, {form.__name__.removeprefix('as_')}"
    return [case, ours, theirs, theirs / ours, agreement]


def frame_row(train: list[pd.DataFrame], test: list[pd.DataFrame]) -> list[Any]:
    formula = "upos ~ " + " + ".join(shared_data.TAGGER_TERMS)
    model = gm.fit_crf(formula, pd.concat(train), 1 / len(train), sequence="sentence")
    (seconds,) = harness.timed_in_turns([partial(tag_each, model.predict, test)], SECONDS)
    return ["`CRFModel.predict`, a frame", seconds * 1e6 / len(test), "", "", ""]


def rows(n_training: int | None = None) -> Iterator[list[Any]]:
    train = sentences_of(shared_data.corpus("ud_ewt_dev"))[:n_training]
    test = sentences_of(shared_data.corpus("ud_ewt_test"))[:N_SENTENCES]
    if all(map(find_spec, ["pycrfsuite", "sklearn", "gmstats.estimators"])):
        yield estimator_row(train, test, as_dicts)
        yield estimator_row(train, test, as_lists)
    yield frame_row(train, test)


def main() -> None:
    harness.table(
        "One sentence of ud_ewt_test",
        "Case | Microseconds | python-crfsuite's | Times as fast | Share of tags alike",
        rows(),
    )
