"""A stand-in for sklearn-crfsuite's CRF."""

import math
import tempfile
from collections.abc import Hashable, Iterable
from itertools import count
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from gmstats.crf.fit import fit_with_held_weights
from gmstats.crf.structures.base import Units
from gmstats.estimators import crf_training
from gmstats.estimators._tagging import Tagger
from gmstats.estimators.crf_training import Item, items_of
from gmstats.estimators.refusals import refuse_unless_default
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

# CRF has no tol of its own, so it asks for a tenth of fit_crf's, which costs a few iterations.
_TOL = 1e-7
_NOT_HONOURED = (
    *("num_memories", "epsilon", "period", "delta", "linesearch", "max_linesearch"),
    *("calibration_eta", "calibration_rate", "calibration_samples", "calibration_candidates"),
    *("calibration_max_trials", "pa_type", "c", "error_sensitive", "averaging", "variance"),
    *("gamma", "model_filename", "keep_tempfiles", "trainer_cls"),
)


class CRF(BaseEstimator):
    """A linear-chain conditional random field, in place of ``sklearn_crfsuite.CRF``.

    It minimises the negative log-likelihood, summed over sequences, plus
    ``c1 * sum(abs(w)) + c2 * sum(w ** 2)``. Features are read as python-crfsuite reads them.

    Parameters
    ----------
    algorithm : {"lbfgs"}, optional
        The only one of CRFsuite's algorithms that this class stands in for.
    min_freq : float, optional
        A pair of attribute and label, or of labels, has no weight if its values sum to less than
        this in training; by default 0. Pass ``-inf`` to keep features that are mostly negative.
    all_possible_states : bool, optional
        Give weights also to the pairs of attribute and label that training lacks.
    all_possible_transitions : bool, optional
        Give weights also to the transitions that training lacks.
    c1 : float, optional
        The strength of the lasso penalty; by default 0.
    c2 : float, optional
        The strength of the ridge penalty; by default 1.
    max_iterations : int, optional
        By default enough to converge. A fit that it stops short gives a warning.
    num_memories, epsilon, period, delta, linesearch, max_linesearch : None
        Refused unless left alone: they tune CRFsuite's own L-BFGS.
    calibration_eta, calibration_rate, calibration_samples, calibration_candidates : None
        Refused unless left alone: they belong to another algorithm.
    calibration_max_trials, pa_type, c, error_sensitive, averaging, variance, gamma : None
        Refused unless left alone: they belong to other algorithms.
    verbose : bool
        Show the fit's progress.
    model_filename, keep_tempfiles, trainer_cls : None
        Refused unless left alone: there is no CRFsuite file. Use pickle, or ``model_.save``.

    Attributes
    ----------
    model_ : CRFModel
        The fit, with its certificate. It reads a frame with the columns ``sequence`` and
        ``features``.
    classes_ : list
        The labels, in order of first appearance.

    References
    ----------
    Lafferty, McCallum and Pereira (2001). Conditional random fields: probabilistic models for
    segmenting and labeling sequence data. ICML.

    Examples
    --------
    >>> from gmstats.estimators import CRF
    >>> X = [[{"word": "Ann"}, {"word": "sings"}], [{"word": "ask"}, {"word": "Ann"}]]
    >>> crf = CRF(c1=0.1, c2=0.1).fit(X, [["PER", "O"], ["O", "PER"]])
    >>> crf.predict_single([{"word": "Ann"}, {"word": "runs"}])
    ['PER', 'O']
    """

    def __init__(
        self,
        algorithm: Literal["lbfgs"] | None = None,
        min_freq: float | None = None,
        all_possible_states: bool | None = None,
        all_possible_transitions: bool | None = None,
        c1: float | None = None,
        c2: float | None = None,
        max_iterations: int | None = None,
        num_memories: None = None,
        epsilon: None = None,
        period: None = None,
        delta: None = None,
        linesearch: None = None,
        max_linesearch: None = None,
        calibration_eta: None = None,
        calibration_rate: None = None,
        calibration_samples: None = None,
        calibration_candidates: None = None,
        calibration_max_trials: None = None,
        pa_type: None = None,
        c: None = None,
        error_sensitive: None = None,
        averaging: None = None,
        variance: None = None,
        gamma: None = None,
        verbose: bool = False,
        model_filename: None = None,
        keep_tempfiles: Literal[False] = False,
        trainer_cls: None = None,
    ) -> None:
        self.algorithm = algorithm
        self.min_freq = min_freq
        self.all_possible_states = all_possible_states
        self.all_possible_transitions = all_possible_transitions
        self.c1 = c1
        self.c2 = c2
        self.max_iterations = max_iterations
        self.num_memories = num_memories
        self.epsilon = epsilon
        self.period = period
        self.delta = delta
        self.linesearch = linesearch
        self.max_linesearch = max_linesearch
        self.calibration_eta = calibration_eta
        self.calibration_rate = calibration_rate
        self.calibration_samples = calibration_samples
        self.calibration_candidates = calibration_candidates
        self.calibration_max_trials = calibration_max_trials
        self.pa_type = pa_type
        self.c = c
        self.error_sensitive = error_sensitive
        self.averaging = averaging
        self.variance = variance
        self.gamma = gamma
        self.verbose = verbose
        self.model_filename = model_filename
        self.keep_tempfiles = keep_tempfiles
        self.trainer_cls = trainer_cls

    def fit(
        self,
        X: Iterable[Iterable[Item]],
        y: Iterable[Iterable[Hashable]],
        X_dev: None = None,
        y_dev: None = None,
    ) -> Self:
        """Fit the weights to labelled sequences.

        Parameters
        ----------
        X : list of lists
            For each sequence, each token's features: a dict, or a list of names.
        y : list of lists
            For each sequence, each token's label.
        X_dev, y_dev : None
            Refused unless left alone. Call :meth:`score` on held-out data instead.

        Returns
        -------
        CRF
            This estimator.

        Examples
        --------
        >>> from gmstats.estimators import CRF
        >>> CRF().fit([[["capital"], ["lower"]]], [["PER", "O"]]).classes_
        ['PER', 'O']
        """
        self._refuse_what_is_not_honoured(X_dev, y_dev)
        c1 = 0.0 if self.c1 is None else arguments.number("c1", self.c1)
        c2 = 1.0 if self.c2 is None else arguments.number("c2", self.c2)
        max_iter = self.max_iterations
        frame = crf_training.as_frame(X, y)
        strength = c1 + 2 * c2  # fit_crf halves the ridge, and averages over the sequences.
        self.model_ = fit_with_held_weights(
            crf_training.FORMULA,
            frame,
            strength / max(frame["sequence"].nunique(), 1),
            sequence="sequence",
            l1_ratio=c1 / strength if strength else 0.0,
            held=self._unseen_pairs(),
            tol=_TOL,
            max_iter=None if max_iter is None else arguments.whole("max_iterations", max_iter),
            progress=bool(self.verbose),
        )
        self.classes_: list[Any] = frame["label"].cat.categories.tolist()
        attributes, states, transitions = self._weights()
        rows = dict(zip(attributes, count()))
        self._tagger = Tagger(rows, states, transitions, list(self.classes_))
        return self

    def _refuse_what_is_not_honoured(self, X_dev: object, y_dev: object) -> None:
        if self.algorithm not in (None, "lbfgs"):
            raise InputError(
                f"gmstats' CRF does not honour algorithm={quote(self.algorithm)}. It finds the "
                "optimum that 'lbfgs' seeks; pass that, or leave the argument out."
            )
        if X_dev is not None or y_dev is not None:
            raise InputError(
                "gmstats' CRF does not honour X_dev and y_dev. Call score(X_dev, y_dev) afterwards."
            )
        refuse_unless_default(self, _NOT_HONOURED)

    def _unseen_pairs(self) -> crf_training.UnseenPairs:
        def flag(name: str) -> bool:
            value = getattr(self, name)
            return bool(value) if value in (None, 0, 1) else arguments.flag(name, value)

        min_freq = self.min_freq or 0.0
        if min_freq != -math.inf:
            min_freq = arguments.number("min_freq", min_freq, low=-math.inf)
        return crf_training.UnseenPairs(
            min_freq=min_freq,
            all_possible_states=flag("all_possible_states"),
            all_possible_transitions=flag("all_possible_transitions"),
        )

    def _weights(self) -> tuple[list[str], Array, Array]:
        """Return the attributes that have a weight, their weights, and the transitions'."""
        check_is_fitted(self)
        states = self.model_.coef.to_numpy()
        is_used = states.any(axis=1)
        names = self.model_._metadata.design.attributes[crf_training.TERM]
        attributes = [name for name, has_weight in zip(names, is_used) if has_weight]
        return attributes, states[is_used], self.model_.transitions.to_numpy()

    def predict_single(self, xseq: Iterable[Item]) -> list[Any]:
        """Find the likeliest labels of one sequence.

        Parameters
        ----------
        xseq : list
            Each token's features.

        Returns
        -------
        list
            Each token's label.

        Examples
        --------
        >>> from gmstats.estimators import CRF
        >>> crf = CRF().fit([[["capital"], ["lower"]]], [["PER", "O"]])
        >>> crf.predict_single([["capital"]])
        ['PER']
        """
        if "_tagger" not in self.__dict__:
            check_is_fitted(self)
        items = items_of(xseq)
        try:
            return self._tagger.tag(items)
        except (TypeError, ValueError, OverflowError) as error:
            raise crf_training.unreadable(error) from None

    def predict(self, X: Iterable[Iterable[Item]]) -> Array:
        """Find the likeliest labels of each sequence.

        Parameters
        ----------
        X : list of lists
            For each sequence, each token's features.

        Returns
        -------
        ndarray of lists
            For each sequence, each token's label.

        Examples
        --------
        >>> from gmstats.estimators import CRF
        >>> crf = CRF().fit([[["capital"], ["lower"]]], [["PER", "O"]])
        >>> crf.predict([[["capital"]], [["lower"]]]).tolist()
        [['PER'], ['O']]
        """
        check_is_fitted(self)
        return np.fromiter(map(self.predict_single, X), object)

    def predict_marginals_single(self, xseq: Iterable[Item]) -> list[dict[Any, float]]:
        """Give each token's probability of each label, for one sequence.

        Parameters
        ----------
        xseq : list
            Each token's features.

        Returns
        -------
        list of dicts
            For each token, the probabilities by label.

        Examples
        --------
        >>> from gmstats.estimators import CRF
        >>> crf = CRF().fit([[["capital"], ["lower"]]], [["PER", "O"]])
        >>> round(crf.predict_marginals_single([["capital"]])[0]["PER"], 2)
        0.55
        """
        if "_tagger" not in self.__dict__:
            check_is_fitted(self)
        items = items_of(xseq)
        try:
            scores = self._tagger.scores(items)
        except (TypeError, ValueError, OverflowError) as error:
            raise crf_training.unreadable(error) from None
        if not items:
            return []
        metadata = self.model_._metadata
        transitions = metadata.split(self.model_._values.weights)[1]
        metadata.structure.infer(scores, transitions, Units(np.array([0, len(items)]), np.ones(1)))
        marginals = metadata.structure.label_marginals(scores)
        return [dict(zip(self.classes_, token)) for token in marginals.tolist()]

    def predict_marginals(self, X: Iterable[Iterable[Item]]) -> Array:
        """Give each token's probability of each label, for each sequence.

        Parameters
        ----------
        X : list of lists
            For each sequence, each token's features.

        Returns
        -------
        ndarray of lists of dicts
            For each sequence and token, the probabilities by label.

        Examples
        --------
        >>> from gmstats.estimators import CRF
        >>> crf = CRF().fit([[["capital"], ["lower"]]], [["PER", "O"]])
        >>> list(crf.predict_marginals([[["capital"]]])[0][0])
        ['PER', 'O']
        """
        check_is_fitted(self)
        return np.fromiter(map(self.predict_marginals_single, X), object)

    def score(self, X: Iterable[Iterable[Item]], y: Iterable[Iterable[Hashable]]) -> float:
        """Give the share of tokens that are labelled correctly.

        Parameters
        ----------
        X : list of lists
            For each sequence, each token's features.
        y : list of lists
            For each sequence, each token's true label.

        Returns
        -------
        float
            The accuracy, from 0 to 1.

        Examples
        --------
        >>> from gmstats.estimators import CRF
        >>> X, y = [[["capital"], ["lower"]]], [["PER", "O"]]
        >>> CRF().fit(X, y).score(X, y)
        1.0
        """
        predicted = self.predict(X).tolist()
        truths = [list(labels) for labels in y]
        crf_training.require_same_lengths(predicted, truths)
        is_right = [a == b for pair in zip(predicted, truths) for a, b in zip(*pair)]
        if not is_right:
            raise InputError("There are no tokens to score.")
        return float(np.mean(is_right))

    @property
    def state_features_(self) -> dict[tuple[str, Any], float]:
        """The weights that are not zero, by attribute and label."""
        attributes, states, _ = self._weights()
        return _by_pair(states, attributes, self.classes_)

    @property
    def transition_features_(self) -> dict[tuple[Any, Any], float]:
        """The transition weights that are not zero, by the labels from and to."""
        return _by_pair(self._weights()[2], self.classes_, self.classes_)

    @property
    def attributes_(self) -> list[str]:
        """The attributes that have a weight, sorted."""
        return self._weights()[0]

    @property
    def num_attributes_(self) -> int:
        """The number of attributes that have a weight."""
        return len(self.attributes_)

    @property
    def size_(self) -> int:
        """The size in bytes of the file that ``model_.save`` writes."""
        check_is_fitted(self)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "model.gm")
            self.model_.save(file)
            return file.stat().st_size


def _by_pair(weights: Array, rows: list[Any], columns: list[Any]) -> dict[tuple[Any, Any], float]:
    return {
        (rows[row], columns[column]): float(weights[row, column])
        for row, column in np.argwhere(weights).tolist()
    }
