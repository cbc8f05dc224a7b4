"""The stand-in for sklearn-crfsuite's CRF, against python-crfsuite."""

import itertools
import pickle

import numpy as np
import pycrfsuite
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import gmstats as gm
from gmstats.estimators.crf import CRF

import shared_data

pytestmark = pytest.mark.filterwarnings("error")
CRFSUITE_NAMES = {
    "min_freq": "feature.minfreq",
    "all_possible_states": "feature.possible_states",
    "all_possible_transitions": "feature.possible_transitions",
}


def corpus(seed, n_sentences=60):
    """O is never followed by I, and the features take every form that CRFsuite reads."""
    random = np.random.default_rng(seed)
    X, y = [], []
    for _ in range(n_sentences):
        labels = [str(random.choice(["O", "B"]))]
        for _ in range(random.integers(7)):
            labels.append(str(random.choice(["O", "B"] if labels[-1] == "O" else ["O", "B", "I"])))
        sentence = []
        for label in labels:
            word = int(random.integers(6) + 2 * "OBI".index(label))
            features = {
                "bias": 1.0,
                "word": f"w{word}",
                "title": bool(random.random() < (0.2 if label == "O" else 0.7)),
                "score": random.normal(0.5 if label == "B" else -0.3),
                "near": {"ends": [f"e{word % 2}", "e0"]},
            }
            sentence.append(features if random.random() < 0.9 else ["bias", f"word:w{word}"])
        X.append(sentence)
        y.append(labels)
    return X, y


def converged_crfsuite(X, y, file, **options):
    trainer = pycrfsuite.Trainer(verbose=False)
    for sentence, labels in zip(X, y):
        trainer.append(sentence, labels)
    trainer.set_params({CRFSUITE_NAMES.get(name, name): value for name, value in options.items()})
    trainer.set_params({"epsilon": 1e-10, "delta": 1e-14, "max_iterations": 5000})
    trainer.train(str(file))
    tagger = pycrfsuite.Tagger()
    tagger.open(str(file))
    return tagger


@pytest.fixture(scope="module")
def fitted():
    return CRF(c1=0.1, c2=0.1).fit(*corpus(0))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"c1": 0.3, "c2": 0.1},
        {"c2": 0.05, "all_possible_transitions": True},
        {"c1": 0.1, "c2": 0.2, "all_possible_states": True},
        {"c2": 0.5, "min_freq": 3},
        {"min_freq": 2, "all_possible_states": True, "all_possible_transitions": True},
        {"min_freq": -1e9},
        {"c2": 0, "min_freq": 25},
    ],
    ids=str,
)
def test_it_equals_a_converged_crfsuite(options, tmp_path):
    X, y = corpus(0)
    crf = CRF(**options).fit(X, y)
    tagger = converged_crfsuite(X, y, tmp_path / "model", **options)
    assert crf.classes_ == tagger.labels()
    for ours, theirs in [
        (crf.state_features_, tagger.info().state_features),
        (crf.transition_features_, tagger.info().transitions),
    ]:
        assert ours == pytest.approx(dict(theirs), abs=2e-4)
    new = [*corpus(1, 20)[0], [{"word": "unseen", "score": 0.3}, {"score": -1}]]
    assert crf.predict(new).tolist() == [tagger.tag(sentence) for sentence in new]
    for sentence, marginals in zip(new, crf.predict_marginals(new)):
        tagger.set(sentence)
        for position, found in enumerate(marginals):
            expected = {label: tagger.marginal(label, position) for label in crf.classes_}
            assert found == pytest.approx(expected, abs=5e-5)


def test_more_attributes_than_tokens(tmp_path):
    X = [[[f"a{k}" for k in range(first, first + 20)] for first in (0, 10, 25)]]
    y = [["O", "B", "I"]]
    expected = converged_crfsuite(X, y, tmp_path / "model").info().state_features
    assert CRF().fit(X, y).state_features_ == pytest.approx(expected, abs=1e-5)


def test_the_best_labels_by_enumeration(fitted):
    states, transitions = fitted.state_features_, fitted.transition_features_
    for sentence in corpus(2, 15)[0]:
        items = [[f"word:{token['word']}"] for token in sentence[:5] if isinstance(token, dict)]

        def total(labels, items=items):
            unary = sum(states.get((item[0], label), 0) for item, label in zip(items, labels))
            return unary + sum(transitions.get(pair, 0) for pair in itertools.pairwise(labels))

        best = max(map(total, itertools.product("OBI", repeat=len(items))))
        assert total(fitted.predict_single(items)) == pytest.approx(best)


def test_clone_search_and_pickle(fitted):
    X, y = corpus(0)
    assert clone(fitted).get_params() == fitted.get_params()
    search = GridSearchCV(CRF(), {"c2": [1e4, 0.3]}, cv=2).fit(X, y)
    assert search.best_params_ == {"c2": 0.3}
    assert search.score(X, y) == np.mean(np.concatenate(search.predict(X)) == np.concatenate(y))
    copy = pickle.loads(pickle.dumps(fitted))
    assert copy.predict(X).tolist() == fitted.predict(X).tolist()
    assert copy.predict_marginals_single(X[1]) == fitted.predict_marginals_single(X[1])
    assert copy.size_ > 0 and copy.num_attributes_ == len({a for a, _ in copy.state_features_})


def test_the_form_of_the_input_does_not_matter(fitted):
    X, y = corpus(0)
    wrapped = (pycrfsuite.ItemSequence([]), *map(iter, X))
    again = CRF(c1=0.1, c2=0.1).fit(wrapped, [(), *map(np.array, y)])
    assert again.state_features_ == pytest.approx(fitted.state_features_)
    numbered = CRF(c1=0.1, c2=0.1).fit(X, [list(map("OBI".index, labels)) for labels in y])
    assert numbered.predict_single(X[0]) == list(map("OBI".index, fitted.predict_single(X[0])))
    assert fitted.predict_single([]) == fitted.predict_marginals_single([]) == []
    assert_allclose(sum(fitted.predict_marginals_single([{}])[0].values()), 1)


def test_a_lasso_that_leaves_no_weight():
    crf = CRF(c1=1e4).fit(*corpus(0))
    assert crf.state_features_ == {} and crf.predict_single([["bias"]]) == crf.classes_[:1]


def test_stopping_short_is_not_silent():
    with pytest.warns(gm.ConvergenceWarning):
        CRF(max_iterations=2).fit(*corpus(0))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("algorithm", "ap"),
        ("epsilon", 1e-3),
        ("model_filename", "a"),
        ("c1", -1),
        ("min_freq", "2"),
    ],
)
def test_arguments_are_refused_by_name(name, value):
    with pytest.raises(gm.InputError, match=name):
        CRF(**{name: value}).fit(*corpus(0, 5))


def test_bad_input(fitted):
    X, y = corpus(0, 5)
    for call, message in [
        (lambda: CRF().fit(X, y, X_dev=X, y_dev=y), "X_dev"),
        (lambda: CRF().fit(X, y[1:]), "X has 5 sequences, but y 4"),
        (lambda: CRF().fit([[["a"], ["b"]]], [["O"]]), "Sequence 0 has 2 tokens, but 1 label"),
        (lambda: CRF().fit([[["a"], ["b"]]], [["O", None]]), "label is missing"),
        (lambda: CRF().fit([[[1.0], [2.0]]], [["O", "B"]]), "must be text"),
        (lambda: CRF().fit([[1, 2]], [["O", "B"]]), "cannot be read"),
        (lambda: CRF().fit([], []), "two rows"),
        (lambda: fitted.predict([{"word": "a"}]), "X is a list of such lists"),
        (lambda: fitted.predict_single([{"score": np.nan}]), "'score' is nan"),
        (lambda: fitted.predict_single([{"score": 1e308}] * 9), "too large"),
        (lambda: fitted.predict_marginals_single([{"word": ("a",)}]), "a number or text"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            call()
    for call in [lambda: CRF().predict_single([]), lambda: CRF().state_features_]:
        with pytest.raises(NotFittedError):
            call()


def test_named_entities_beside_crfsuite(tmp_path):
    words = shared_data.corpus("uner_ewt_dev")
    sentences = [rows for _, rows in words[:2000].groupby("sentence")]
    X = [rows[shared_data.TAGGER_TERMS].assign(bias=1.0).to_dict("records") for rows in sentences]
    y = [rows["label"].tolist() for rows in sentences]
    options = {"c1": 0.1, "c2": 0.1, "all_possible_transitions": True}
    crf = CRF(algorithm="lbfgs", **options).fit(X[::2], y[::2])
    tagger = converged_crfsuite(X[::2], y[::2], tmp_path / "model", **options)
    assert crf.predict(X[1::2]).tolist() == list(map(tagger.tag, X[1::2]))
