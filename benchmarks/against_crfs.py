"""Chains beside CRFsuite and Wapiti."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import gmstats as gm

import harness
import peers
import shared_data
from comparison import COLUMNS, compare, objective_error

CORPORA = [("uner_ewt_dev", "label"), ("ud_ewt_dev", "upos")]
ALL_PAIRS = {"feature.possible_states": 1, "feature.possible_transitions": 1}
# This is the recipe of sklearn-crfsuite's tutorial, which most of its users copy.
USUAL = {"c1": 0.1, "c2": 0.1, "max_iterations": 100}


def as_items(words: pd.DataFrame) -> list[Any]:
    terms = shared_data.TAGGER_TERMS
    features = pd.DataFrame({term: f"{term}=" + words[term] for term in terms}).assign(bias="bias")
    return [rows.to_numpy().tolist() for _, rows in features.groupby(words["sentence"], sort=False)]


def as_labelings(words: pd.DataFrame, response: str) -> list[Any]:
    return [labels.tolist() for _, labels in words.groupby("sentence", sort=False)[response]]


def train_crfsuite(
    words: pd.DataFrame, response: str, options: dict[str, Any], file: str = ""
) -> peers.Run:
    """Its training alone. Unless asked, it has no weight for a pair that it has not seen."""
    name = "CRFsuite" if "feature.possible_states" in options else "CRFsuite, seen pairs"
    if not find_spec("pycrfsuite"):
        return peers.absent(name)
    import pycrfsuite

    trainer, items = pycrfsuite.Trainer(verbose=False), as_items(words)
    for sentence, labels in zip(items, as_labelings(words, response)):
        trainer.append(sentence, labels)
    trainer.set_params(options)
    seconds = harness.timed(lambda: trainer.train(file))[0]
    return peers.finished(name, seconds, trainer.logparser.last_iteration["loss"] / len(items))


def train_wapiti(words: pd.DataFrame, response: str, c1: float, c2: float) -> peers.Run:
    """Its training alone, by its own clock, on two threads and to its default stopping rule."""
    if not shutil.which("wapiti"):
        return peers.absent("Wapiti")
    terms = shared_data.TAGGER_TERMS
    codes = words[[*terms, response]].apply(lambda column: pd.factorize(column)[0])
    sentences = [rows for _, rows in codes.groupby(words["sentence"], sort=False)]
    with tempfile.TemporaryDirectory() as name:
        patterns, tokens, model = (Path(name, file) for file in ("patterns", "tokens", "model"))
        patterns.write_text("u:bias\nb\n" + "".join(f"u{k}:%x[0,{k}]\n" for k in range(len(terms))))
        lines = (rows.to_csv(sep=" ", header=False, index=False) for rows in sentences)
        tokens.write_text("\n".join(lines))
        options = ["--nthread", "2", "--rho1", str(c1), "--rho2", str(2 * c2)]
        call = ["wapiti", "train", *options, "--pattern", patterns, tokens, model]
        log = subprocess.run(call, capture_output=True, text=True, check=True).stderr
    objective, seconds = re.findall(r"obj=([\d.]+).*/([\d.]+)s", log)[-1]
    return peers.finished("Wapiti", float(seconds), float(objective) / len(sentences))


def chain_fit(words: pd.DataFrame, response: str, c1: float, c2: float) -> Callable[..., Any]:
    """Return the call that minimises CRFsuite's objective, over all pairs of feature and label."""
    strength = c1 + 2 * c2
    return partial(
        gm.fit_crf,
        f"{response} ~ " + "+".join(shared_data.TAGGER_TERMS),
        words,
        strength / words["sentence"].nunique(),
        l1_ratio=c1 / strength,
        sequence="sentence",
        penalize_intercept=True,
    )


def tagging_row(model: gm.CRFModel, file: str) -> list[Any]:
    test, run = shared_data.corpus("ud_ewt_test"), peers.absent("CRFsuite")

    def predict(n_jobs: int = -1) -> Any:
        with joblib.parallel_config(n_jobs=n_jobs):
            return model.predict(test)

    calls: list[Callable[[], Any]] = [predict, partial(predict, 1)]
    if find_spec("pycrfsuite"):
        import pycrfsuite

        tagger, items = pycrfsuite.Tagger(), as_items(test)
        tagger.open(file)
        calls.append(lambda: [tagger.tag(sentence) for sentence in items])
    seconds, serial, *peer = harness.timed_in_turns(calls, 10)
    if peer:
        wrong = (np.concatenate(calls[-1]()) != test["upos"]).mean()
        run = peers.finished("CRFsuite", peer[0], wrong)
    memory, tags = harness.traced(predict)
    times = seconds, serial, run.seconds / seconds
    errors = run.result or np.nan, (tags != test["upos"]).mean()
    return ["ud_ewt_test, tagging", run.report, *times, *errors, "", memory]


def ridge_rows() -> Iterator[list[Any]]:
    for name, response in CORPORA:
        words = shared_data.corpus(name)
        fit = chain_fit(words, response, c1=0, c2=0.5)
        model = fit(tol=1e-7)
        error = partial(objective_error, model.objective)
        with tempfile.NamedTemporaryFile() as file:
            run = train_crfsuite(words, response, {"c2": 0.5, **ALL_PAIRS}, file.name)
            yield compare(f"{name}, ridge", [run], fit, error)
            yield compare(f"{name}, ridge", [train_wapiti(words, response, 0, 0.5)], fit, error)
            if response == "upos":
                yield tagging_row(model, file.name)


def usual_recipe_rows() -> Iterator[list[Any]]:
    for name, response in CORPORA:
        words = shared_data.corpus(name)
        fit = chain_fit(words, response, USUAL["c1"], USUAL["c2"])
        error = partial(objective_error, fit(tol=1e-7).objective)
        runs = [
            train_crfsuite(words, response, USUAL | {"feature.possible_transitions": 1}),
            train_crfsuite(words, response, USUAL | ALL_PAIRS),
        ]
        yield compare(f"{name}, c1 = c2 = 0.1", runs, fit, error)
        run = train_wapiti(words, response, USUAL["c1"], USUAL["c2"])
        yield compare(f"{name}, c1 = c2 = 0.1", [run], fit, error)


def main() -> None:
    peers.versions(python_packages="python-crfsuite")
    harness.table(
        "Chains (error: relative, of the objective; or share of wrong tags)",
        COLUMNS,
        [*ridge_rows(), *usual_recipe_rows()],
    )
