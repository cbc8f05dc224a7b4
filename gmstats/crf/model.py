"""A fitted conditional random field."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmstats.core.model import Model
from gmstats.crf import naming, prediction, reporting
from gmstats.crf.inference.covariance import (
    covariance,
    require_regular,
    require_unpenalised,
    training_problem,
    with_tests,
)
from gmstats.crf.inference.marginal_effects import average_effects
from gmstats.crf.intake.arranging import arrange
from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.choices import require_one_choice
from gmstats.crf.intake.columns import column
from gmstats.crf.intake.labels import read_given
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.short_sequence import ShortSequenceScorer
from gmstats.crf.training.counting import n_distinct_effects
from gmstats.crf.values import CRFValues
from gmstats.inputs import frames
from gmstats.report import curves
from gmstats.report.summary import Summary
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, read_only
from gmstats.support.errors import InputError, plural, warn
from gmstats.support.parallel import serial_blas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PlotKind: TypeAlias = Literal["coefficients", "transitions", "convergence"]
Cluster: TypeAlias = Hashable | ArrayLike | None

_USUAL_LEVEL = 0.95
_MOST_RANKS = 100_000
_BYTES_FOR_A_RANKED_LABEL = 40.0


class CRFModel(Model):
    """A conditional distribution of labels given predictors, as :func:`fit_crf` returns it.

    Examples
    --------
    >>> import gmstats as gm
    >>> voters = gm.datasets.load("election_survey")
    >>> model = gm.fit_crf("vote ~ party_id + age", voters)
    >>> model
    <CRFModel: 3 weights, lambda 0>
    >>> model.predict(voters).head(2).tolist()
    ['Dole', 'Clinton']
    """

    _KIND = "crf"
    _METADATA = CRFMetadata
    _VALUES = CRFValues
    _SIZE = "nonzero"
    _metadata: CRFMetadata
    _values: CRFValues

    def __init__(self) -> None:
        raise TypeError("A CRFModel comes from fit_crf or load.")

    @classmethod
    def _upgrade(cls, document: dict[str, Any]) -> None:
        """Version 1 named one column as the unit, or none, and tied responses only in pairs."""
        document["layout"]["factors"] = []
        columns = document["layout"]["columns"]
        columns["unit"] = [] if columns["unit"] is None else [columns["unit"]]

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._metadata.formula

    @property
    def latent(self) -> int:
        """The number of hidden states of each label."""
        return self._metadata.latent

    @property
    def trace(self) -> Array:
        """The objective at the start and after each iteration."""
        return read_only(self._values.trace.copy())

    @property
    def coef(self) -> pd.DataFrame | pd.Series:
        """The weights, terms by labels, with zeros where fixed; for choice sets a Series."""
        metadata = self._metadata
        weights, _ = metadata.split(self._values.weights)
        terms = metadata.design.names.rename("term")
        if metadata.columns.kind == "choices":
            return pd.Series(weights[:, 0], terms, name="estimate", copy=True)
        return pd.DataFrame(weights, terms, naming.states(metadata), copy=True)

    @property
    def transitions(self) -> pd.DataFrame:
        """A chain's weights, from (rows) by to (columns); with several terms, one block each.

        A forbidden transition has no weight, and shows zero.
        """
        if self._metadata.columns.kind != "chains":
            raise AttributeError("Only a model fitted with sequence= has transitions.")
        _, pairs = self._metadata.split(self._values.weights)
        return naming.transitions(self._metadata, pairs)

    @property
    def interactions(self) -> pd.DataFrame:
        """A graph's weights, one row for each edge and pair of labels.

        In the rows of a larger factor the target is its last response, and the source and its label
        are tuples for the others.
        """
        if self._metadata.columns.kind != "graphs":
            raise AttributeError("Only a model fitted with graph= has interactions.")
        _, pairs = self._metadata.split(self._values.weights)
        return naming.interactions(self._metadata, pairs)

    @property
    def aic(self) -> float:
        """Akaike's criterion of an unpenalised fit, -2 log-likelihood + 2 parameters."""
        require_regular(self, "aic")
        return 2 * self._n_parameters - 2 * self._fit.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion of an unpenalised fit, in which a parameter costs log ``n_obs``."""
        require_regular(self, "bic")
        return math.log(self._fit.n_obs) * self._n_parameters - 2 * self._fit.log_likelihood

    def tidy(
        self,
        robust: bool = False,
        cluster: Cluster = None,
        level: float = _USUAL_LEVEL,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """List the estimated weights, with tests and intervals if the fit is unpenalised.

        Parameters
        ----------
        robust : bool
            Use the robust covariance, as in :meth:`vcov`.
        cluster : column name or array, optional
            Use the clustered covariance, as in :meth:`vcov`.
        level : float
            The coverage of the intervals.
        exponentiate : bool
            Give the estimates and their intervals as odds ratios. As in R's broom, ``std_error``
            and ``z`` stay on the scale of the weights.

        Returns
        -------
        DataFrame
            The columns are ``term``, ``label`` and ``estimate``. An unpenalised fit adds
            ``std_error``, ``z``, ``p_value``, ``conf_low`` and ``conf_high``. A transition from
            label a has the term ``previous[a]``.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
        >>> model.tidy(exponentiate=True)[["term", "estimate", "conf_low", "conf_high"]].round(2)
                term  estimate  conf_low  conf_high
        0  Intercept      0.01      0.01       0.02
        1   party_id      3.41      2.97       3.92
        """
        level = arguments.number("level", level, 0, 1, strict=True)
        exponentiate = arguments.flag("exponentiate", exponentiate)
        if exponentiate:
            require_unpenalised(self, "An odds ratio")
        if level != _USUAL_LEVEL:
            require_unpenalised(self, "An interval")
        free = self._values.free
        table = naming.tidy(self._metadata, free, self._values.weights)
        std_errors = self._values.std_errors
        if arguments.flag("robust", robust) or cluster is not None:
            errors = covariance(self, "A robust or clustered error", robust, cluster)
            table = with_tests(table, errors.std_errors(), level)
        elif std_errors is not None:
            table = with_tests(table, std_errors[free], level)
        if exponentiate:
            ends = table.columns.intersection(["estimate", "conf_low", "conf_high"])
            with np.errstate(over="ignore"):
                table[ends] = np.exp(table[ends])
        return table

    def vcov(self, robust: bool = False, cluster: Cluster = None) -> pd.DataFrame:
        """Give the covariance of an unpenalised fit's estimates.

        Parameters
        ----------
        robust : bool
            Use the sandwich of the independent units' scores, which holds even if the model is
            wrong. It has no correction for the size of the sample (HC0).
        cluster : column name or array, optional
            Sum the scores within these groups first, and multiply by G / (G - 1) for G groups. An
            array has a value for each row of the training data. A group holds whole sequences or
            choice sets.

        Returns
        -------
        DataFrame
            It is square, in the order of :meth:`tidy`, and indexed by term and label; for choice
            sets, by term alone.

        References
        ----------
        White (1982). Maximum likelihood estimation of misspecified models. Econometrica 50.

        Examples
        --------
        >>> import gmstats as gm
        >>> trips = gm.datasets.load("travel_mode")
        >>> model = gm.fit_crf("choice ~ cost + wait", trips, choice_set="person")
        >>> model.vcov(cluster="income").index.tolist()
        ['cost', 'wait']
        """
        root = covariance(self, "vcov", robust, cluster).root
        table = naming.tidy(self._metadata, self._values.free, self._values.weights)
        keys = table.drop(columns="estimate")
        if self._metadata.columns.kind == "choices":
            index = pd.Index(keys["term"])
        else:
            index = pd.MultiIndex.from_frame(keys)
        return pd.DataFrame(root @ root.T, index, index)

    def marginal_effects(
        self, data: Any = None, robust: bool = False, cluster: Cluster = None
    ) -> pd.DataFrame:
        """Average over rows the effect of each predictor on each label's probability.

        A number's effect is its slope, through every term that uses it. Each level of a factor, or
        True of a boolean, is set against the first. In a choice set the effect is that of changing
        one row alone, on that row's probability; in a sequence, that of changing all its rows.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to average over; by default the training rows, with their weights.
        robust : bool
            Use the robust covariance, as in :meth:`vcov`.
        cluster : column name or array, optional
            Use the clustered covariance. It refers to the training data, even with ``data``.

        Returns
        -------
        DataFrame
            It has the columns of :meth:`tidy`, with ``variable`` (such as ``age`` or ``sex[m]``)
            for ``term``. The errors come from the delta method.

        References
        ----------
        Greene (2018). Econometric Analysis, 8th edition, chapters 17 and 18.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
        >>> model.marginal_effects()[["variable", "label", "estimate"]].round(3)
           variable    label  estimate
        0  party_id  Clinton    -0.102
        1  party_id     Dole     0.102
        """
        errors = covariance(self, "marginal_effects", robust, cluster)
        if data is None:
            cases = training_problem(self, "marginal_effects without data=").cases
        else:
            frame = frames.as_frame(data)
            cases = self._cases(frame, given=None)
            if not len(cases.positions):
                raise InputError("The data have no complete row to average over.")
            if n_dropped := len(frame) - len(cases.positions):
                warn(f"The averages leave out {plural(n_dropped, 'row')}, for missing cells.")
        with serial_blas:
            table, notes = average_effects(self._metadata, self._values, cases, errors)
        for note in notes:
            warn(note)
        return table

    def summary(self, robust: bool = False, cluster: Cluster = None) -> Summary:
        """Describe the model, as text when printed, as HTML in a notebook, or as LaTeX.

        Parameters
        ----------
        robust : bool
            Use the robust covariance, as in :meth:`vcov`.
        cluster : column name or array, optional
            Use the clustered covariance, as in :meth:`vcov`.

        Returns
        -------
        Summary
            The facts of the fit, its weights, and every warning that it gave.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
        >>> print(model.summary(robust=True))  # doctest: +ELLIPSIS
        Logistic regression
        ...
        Standard errors       robust
        ...
        """
        summary = super().summary()
        if not arguments.flag("robust", robust) and cluster is None:
            return summary
        errors = covariance(self, "A robust or clustered error", robust, cluster)
        std_errors = np.full(self._metadata.n_weights, np.nan)
        std_errors[self._values.free] = errors.std_errors()
        return summary._amended(
            more_facts=[("Standard errors", errors.description)],
            tables=reporting.tables(self._metadata, self._values, self._fit, std_errors),
        )

    def predict(self, data: Any, given: Any = None) -> pd.Series | pd.DataFrame:
        """Find the likeliest labelling of each sequence, set or row.

        Parameters
        ----------
        data : DataFrame
            The predictors, and the columns that name and order the sequences or sets.
        given : column name or Series, optional
            Labels that are known, missing elsewhere. For a graph: a DataFrame of responses, or the
            names of those to read from ``data``.

        Returns
        -------
        Series or DataFrame
            On the index of ``data``; for a graph, with a column for each response. A unit with a
            missing predictor gets missing values.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
        >>> model.predict({"party_id": [0, 6]}).tolist()
        ['Clinton', 'Dole']
        """
        frame = frames.as_frame(data)
        if (piece := self._short_sequence(frame, given)) is not None:
            codes = prediction.likeliest(self._metadata.structure, piece)
        else:
            cases = self._cases(frame, given)
            codes = np.full((len(frame), len(self._metadata.labels)), -1)
            if len(cases.positions):
                codes[cases.positions] = self._scorer(cases).likeliest(self._values)
        return prediction.as_labels(self._metadata, codes, frame.index)

    def predict_proba(self, data: Any, given: Any = None) -> pd.DataFrame | pd.Series:
        """Give each row's probability of each label; for choice sets, of being chosen.

        Parameters
        ----------
        data : DataFrame
            As in :meth:`predict`.
        given : column name or Series, optional
            Labels to condition on, as in :meth:`predict`.

        Returns
        -------
        DataFrame or Series
            On the index of ``data``, with a column for each label; for choice sets a Series.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
        >>> model.predict_proba({"party_id": [0, 6]})["Dole"].round(2).tolist()
        [0.01, 0.95]
        """
        metadata = self._metadata
        frame = frames.as_frame(data)
        labels = naming.label_index(metadata)
        if (piece := self._short_sequence(frame, given)) is not None:
            return pd.DataFrame(
                prediction.marginals(metadata.structure, piece), frame.index, labels
            )
        cases = self._cases(frame, given)
        chances = np.full((len(frame), len(labels)), np.nan)
        if len(cases.positions):
            chances[cases.positions] = self._scorer(cases).marginals(self._values)
        if metadata.columns.kind == "choices":
            return pd.Series(chances[:, 0], frame.index, name="probability")
        return pd.DataFrame(chances, frame.index, labels)

    def k_best(self, data: Any, k: int, given: Any = None) -> pd.DataFrame:
        """List the k likeliest labellings of each sequence, set or row.

        Parameters
        ----------
        data : DataFrame
            As in :meth:`predict`.
        k : int
            How many to list. Where there are fewer, the label is missing.
        given : column name or Series, optional
            Labels to condition on, as in :meth:`predict`.

        Returns
        -------
        DataFrame
            It has k blocks, each on the index of ``data``. The columns are ``rank`` (from 1),
            ``label`` (for a graph, a tuple) and the ``probability`` of the whole labelling.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id", gm.datasets.load("election_survey"))
        >>> model.k_best({"party_id": [6]}, 2).round(2)
           rank    label  probability
        0     1     Dole         0.95
        0     2  Clinton         0.05
        """
        frame = frames.as_frame(data)
        k = arguments.whole("k", k, high=_MOST_RANKS)
        n_responses = len(self._metadata.labels)
        size = _BYTES_FOR_A_RANKED_LABEL * k * len(frame) * n_responses**2
        limits.require_memory(size, f"The {k:,} best labellings", "Ask for fewer.")
        cases = self._cases(frame, given)
        codes = np.full((k, len(frame), n_responses), -1)
        probabilities = np.full((k, len(frame)), np.nan)
        if len(cases.positions):
            ranked = self._scorer(cases).k_best(self._values, k)
            codes[:, cases.positions] = ranked.labels
            probabilities[:, cases.positions] = ranked.probabilities
        stacked = codes.reshape(k * len(frame), n_responses)
        labels = prediction.as_labels(self._metadata, stacked, pd.RangeIndex(len(stacked)))
        if isinstance(labels, pd.DataFrame):
            tuples = list(labels.itertuples(index=False, name=None))
            labels = pd.Series(tuples, dtype=object).mask(stacked[:, 0] < 0)
        table = {
            "rank": np.repeat(np.arange(1, k + 1), len(frame)),
            "label": labels.array,
            "probability": probabilities.ravel(),
        }
        return pd.DataFrame(table, frame.index.take(np.tile(np.arange(len(frame)), k)))

    def log_likelihood(self, data: Any) -> float:
        """Sum the log probability of the labels in the data.

        Parameters
        ----------
        data : DataFrame
            The predictors and the labels. In a sequence or graph a missing label is summed out.

        Returns
        -------
        float
            The sum over the complete rows, sequences or choice sets, each counted once.

        Examples
        --------
        >>> import gmstats as gm
        >>> voters = gm.datasets.load("election_survey")
        >>> round(gm.fit_crf("vote ~ party_id", voters).log_likelihood(voters), 1)
        -266.9
        """
        metadata = self._metadata
        frame = frames.as_frame(data)
        known = {name: column(frame, name) for name in metadata.columns.responses}
        labels = read_given(known, frame, metadata.columns, metadata.labels)
        cases = arrange(frame, metadata.columns, labels, missing="drop")
        if not len(cases.positions):
            return 0.0
        if metadata.columns.kind == "choices":
            require_one_choice(cases, frame, metadata.columns)
        return float(self._scorer(cases).log_likelihoods(self._values).sum())

    def plot(self, kind: PlotKind = "coefficients", ax: Axes | None = None) -> Axes:
        """Draw the model.

        Parameters
        ----------
        kind : {"coefficients", "transitions", "convergence"}
            The largest weights with their intervals, a chain's transition weights, or the
            objective by iteration.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.fit_crf("vote ~ party_id + age", gm.datasets.load("election_survey"))
        >>> model.plot().get_xlabel()
        'estimate, with its 95% interval'
        """
        arguments.option("kind", kind, get_args(PlotKind))
        if kind == "convergence":
            return curves.convergence(self._values.trace, ax)
        if kind == "transitions":
            return reporting.plot_transitions(self._metadata, self._values, ax)
        return reporting.plot_coefficients(self._metadata, self._values, ax)

    @cached_property
    def _short_sequence_scorer(self) -> ShortSequenceScorer | None:
        return ShortSequenceScorer.of(self._metadata)

    def _short_sequence(self, frame: pd.DataFrame, given: Any) -> prediction.Piece | None:
        """Return the scores of a frame that is one short sequence, if the quick route applies."""
        scorer = self._short_sequence_scorer
        if scorer is None or given is not None:
            return None
        unary, pairs = self._metadata.split(self._values.weights)
        scores = scorer.scores(frame, unary, strict=self.lambda_ == 0)
        return None if scores is None else prediction.Piece.of_one_unit(scores, pairs)

    def _cases(self, frame: pd.DataFrame, given: Any) -> Cases:
        metadata = self._metadata
        labels = read_given(given, frame, metadata.columns, metadata.labels)
        return arrange(frame, metadata.columns, labels)

    def _scorer(self, cases: Cases) -> prediction.Scorer:
        """Prepare to score new rows, and give the warnings about them."""
        metadata = self._metadata
        scorer = prediction.Scorer(metadata, cases, strict=self.lambda_ == 0)
        for note in (*cases.rows.notes, *scorer.notes, *metadata.missing_code_note(cases.table)):
            warn(note)
        return scorer

    @property
    def _n_parameters(self) -> int:
        metadata = self._metadata
        if not self.lambda_ or metadata.is_ridge:
            return self._fit.size
        if metadata.latent > 1:
            return max(self._fit.size - self._values.n_tied, 0)
        return max(n_distinct_effects(metadata, self._values) - self._values.n_tied, 0)

    def _facts(self) -> list[tuple[str, str]]:
        if self.lambda_ > 0:
            return reporting.penalty_facts(self._metadata, self._values, self._fit)
        criteria = {} if self._values.set_binds else {"AIC": self.aic, "BIC": self.bic}
        return reporting.unpenalised_facts(self._metadata, self._values, self._fit, criteria)

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        return reporting.tables(self._metadata, self._values, self._fit, self._values.std_errors)

    def _weights(self) -> tuple[Array, Array]:
        first = self._metadata.n_intercepts
        keys = first + np.flatnonzero(self._values.weights[first:])
        return keys, self._values.weights[keys]

    def _weight_name(self, key: int) -> str:
        return naming.weight_names(self._metadata, np.array([key]))[0]
