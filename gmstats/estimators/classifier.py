"""A conditional random field as a classifier of the rows of a frame or an array."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_consistent_length, check_random_state, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from gmstats.crf.fit import fit_crf
from gmstats.inputs.containers import as_pandas
from gmstats.inputs.frames import as_frame
from gmstats.inputs.rows import weight_values
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote


class CRFClassifier(ClassifierMixin, BaseEstimator):
    """Classify rows by :func:`gmstats.fit_crf`, within pipelines and searches.

    The columns of a frame keep their names and types. Those of an array are ``x0``, ``x1``, ...
    A missing predictor is refused, since every row must get a class.

    Parameters
    ----------
    formula : str
        The terms, such as ``"age + C(region)"``, with no response. ``"."`` takes every column.
    lambdas : float, sequence or None
        The strength of the penalty. From a sequence, or from an automatic grid for None, one is
        chosen by cross-validation. Unlike in ``fit_crf``, the default is a light penalty, so that
        separation or a new level in one fold does not stop a search.
    l1_ratio : float
        From 0 (ridge) to 1 (lasso).
    sequence : column name, optional
        Rows that share a value form a chain. Keep them in one fold, as ``GroupKFold`` does.
    order : column name, optional
        Sorts the rows of a sequence.
    transitions : str
        Terms for the transition weights of a chain.
    latent : int
        Hidden states for each class.
    penalize_intercept : bool
        Penalise the intercepts too.
    context : mapping, optional
        Functions and values that the formula may use.
    cv : int, splitter or array
        The folds that choose among several ``lambdas``.
    tol : float
        The largest violation of the optimality conditions to accept.
    max_iter : int, optional
        The most iterations at one lambda.
    n_jobs : int, optional
        The most cores to use; by default all.
    random_state : int or RandomState, optional
        Fixes the folds, and the starts of a fit with hidden states.

    Attributes
    ----------
    model_ : CRFModel
        The fit, with its ``summary()``, ``tidy()`` and ``plot()``.
    classes_ : array
        The classes, in the order of the columns of ``predict_proba``.
    n_iter_ : int
        The solver's iterations.

    Examples
    --------
    >>> import gmstats as gm
    >>> from gmstats.estimators import CRFClassifier
    >>> wine = gm.datasets.load("wine")
    >>> classifier = CRFClassifier("scale(alcohol) + scale(flavanoids) + scale(proline)")
    >>> classifier.fit(wine, wine["class"]).score(wine, wine["class"]) > 0.9
    True
    """

    def __init__(
        self,
        formula: str = ".",
        lambdas: Any = 1e-3,
        *,
        l1_ratio: float = 0.0,
        sequence: Any = None,
        order: Any = None,
        transitions: str = "1",
        latent: int = 1,
        penalize_intercept: bool = False,
        context: Mapping[str, Any] | None = None,
        cv: Any = 5,
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.formula = formula
        self.lambdas = lambdas
        self.l1_ratio = l1_ratio
        self.sequence = sequence
        self.order = order
        self.transitions = transitions
        self.latent = latent
        self.penalize_intercept = penalize_intercept
        self.context = context
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array
            The predictors.
        y : array
            The class of each row, by position.
        sample_weight : array, optional
            The frequency of each row, by position.

        Returns
        -------
        CRFClassifier
            This estimator.

        Examples
        --------
        >>> from gmstats.estimators import CRFClassifier
        >>> CRFClassifier().fit([[0.5], [1.5], [0.2]], ["a", "b", "a"]).classes_.tolist()
        ['a', 'b']
        """
        frame = self._read(X, reset=True)
        labels = _read_labels(y)
        check_consistent_length(frame, labels)
        self.classes_ = np.unique(labels)
        counts = None if sample_weight is None else _read_counts(sample_weight, len(frame))
        if len(np.unique(labels if counts is None else labels[counts > 0])) < 2:
            raise InputError("A classifier needs two classes, but the rows have only one class.")
        response = "y"
        while response in frame.columns:
            response += "_"
        seed = check_random_state(self.random_state).randint(2**31)
        fitted: Any = fit_crf(
            f"{response} ~ {self._terms()}",
            frame.assign(**{response: labels}),
            self.lambdas,
            l1_ratio=self.l1_ratio,
            sequence=self.sequence,
            order=self.order,
            transitions=self.transitions,
            latent=self.latent,
            penalize_intercept=self.penalize_intercept,
            context=self.context,
            weights=counts,
            missing="raise",
            tol=self.tol,
            max_iter=self.max_iter,
            n_jobs=self.n_jobs,
            seed=seed,
        )
        is_path = self.lambdas is None or np.ndim(self.lambdas) > 0
        self.model_ = fitted.select("cv", folds=self.cv, seed=seed) if is_path else fitted
        self.n_iter_ = self.model_.n_iter
        return self

    def predict(self, X: Any) -> Array:
        """Find the likeliest class of each row; in a sequence, the likeliest labelling.

        Parameters
        ----------
        X : DataFrame or array
            The predictors.

        Returns
        -------
        array
            One class a row.

        Examples
        --------
        >>> from gmstats.estimators import CRFClassifier
        >>> CRFClassifier().fit([[0.5], [1.5], [0.2]], ["a", "b", "a"]).predict([[2]]).tolist()
        ['b']
        """
        check_is_fitted(self)
        labels = self.model_.predict(self._read(X, reset=False))
        _require_every_row(labels.isna().to_numpy())
        return labels.to_numpy(self.classes_.dtype)

    def predict_proba(self, X: Any) -> Array:
        """Give each row's probability of each class.

        Parameters
        ----------
        X : DataFrame or array
            The predictors.

        Returns
        -------
        array
            One column for each of ``classes_``.

        Examples
        --------
        >>> from gmstats.estimators import CRFClassifier
        >>> classifier = CRFClassifier().fit([[0.5], [0.5], [1.5], [1.5]], ["a", "b", "a", "b"])
        >>> classifier.predict_proba([[2]]).round(2).tolist()
        [[0.5, 0.5]]
        """
        check_is_fitted(self)
        probabilities = self.model_.predict_proba(self._read(X, reset=False))
        _require_every_row(probabilities.isna().to_numpy().any(axis=1))
        # A class whose rows all had weight 0 is not among the model's labels.
        known = np.searchsorted(self.classes_, probabilities.columns.to_numpy(self.classes_.dtype))
        result = np.zeros((len(probabilities), len(self.classes_)))
        result[:, known] = probabilities.to_numpy()
        return result

    def _terms(self) -> str:
        if not isinstance(self.formula, str):
            raise InputError(f"formula must be text, such as 'a + b', not {quote(self.formula)}.")
        response, tilde, terms = self.formula.partition("~")
        if tilde and response.strip().isidentifier():
            raise InputError(
                f"The response is the y of fit, so formula holds only terms: {terms.strip()!r}."
            )
        return self.formula.strip().removeprefix("~")

    def _read(self, X: Any, *, reset: bool) -> pd.DataFrame:
        X = as_pandas(X)
        if isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns):
            validate_data(self, X, reset=reset, skip_check_array=True)
            return as_frame(X)
        values = validate_data(self, X, reset=reset, dtype=float, accept_sparse="csr")
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(values.shape[1])])
        return as_frame(values).set_axis(names, axis=1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _read_labels(y: Any) -> Array:
    if y is None:
        raise InputError("A classifier requires y to be passed, but the target y is None.")
    labels = column_or_1d(y, warn=True)
    if pd.isna(labels).any() or (labels.dtype.kind == "f" and np.isinf(labels).any()):
        raise InputError("y holds NaN or infinity. Give every row a class, or drop the row.")
    check_classification_targets(labels)
    return labels


def _read_counts(sample_weight: Any, n_rows: int) -> Array:
    counts = weight_values(np.asarray(sample_weight), n_rows)
    if not counts.any():
        raise InputError("Every sample weight is zero, so no rows are left to fit.")
    return counts


def _require_every_row(is_unpredicted: Array) -> None:
    if is_unpredicted.any():
        raise InputError(
            f"Row {np.argmax(is_unpredicted)}, or its sequence, has a missing predictor (NaN). "
            "Fill the cells first, as with SimpleImputer."
        )
