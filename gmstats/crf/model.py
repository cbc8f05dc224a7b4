"""A fitted conditional random field."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri

from gmstats.core.model import Model
from gmstats.crf import naming, prediction
from gmstats.crf.intake.cases import Cases, arrange, column, require_one_choice
from gmstats.crf.metadata import CRFMetadata, CRFValues
from gmstats.crf.structures.chains import Chains
from gmstats.crf.training.identification import n_distinct_effects
from gmstats.inputs import frames
from gmstats.report import curves, intervals, style
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, read_only
from gmstats.support.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LISTED = 60  # weights in a summary's full table
_MOST_DRAWN = 30


class CRFModel(Model):
    """A conditional distribution of labels given predictors, as :func:`fit_crf` returns it."""

    _KIND, _METADATA, _VALUES, _SIZE = "crf", CRFMetadata, CRFValues, "nonzero"
    _metadata: CRFMetadata
    _values: CRFValues

    def __init__(self) -> None:
        raise TypeError("A CRFModel comes from fit_crf or load.")

    @property
    def latent(self) -> int:
        """The hidden states of each label."""
        return self._metadata.latent

    @property
    def trace(self) -> Array:
        """The objective at the start and after each iteration."""
        return read_only(self._values.trace.copy())

    @property
    def coef(self) -> pd.DataFrame | pd.Series:
        """The weights, terms by labels; for choice sets a Series. Fixed ones are zero."""
        metadata = self._metadata
        weights, terms = self._values.split(metadata)[0], metadata.design.names.rename("term")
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
        states, terms = naming.states(self._metadata), naming.transition_terms(self._metadata)
        blocks = self._values.split(self._metadata)[1].reshape(len(terms), len(states), len(states))
        rows, columns = (
            states.set_names([side, "state"][: states.nlevels]) for side in ("from", "to")
        )
        tables = [pd.DataFrame(block, rows, columns, copy=True) for block in blocks]
        return tables[0] if len(tables) == 1 else pd.concat(tables, keys=terms, names=["term"])

    @property
    def interactions(self) -> pd.DataFrame:
        """A graph's weights, one row for each edge and pair of labels."""
        if self._metadata.columns.kind != "graphs":
            raise AttributeError("Only a model fitted with graph= has interactions.")
        return naming.interactions(self._metadata, self._values.split(self._metadata)[1])

    def tidy(self) -> pd.DataFrame:
        """List the estimated weights as ``term``, ``label`` and ``estimate``.

        An unpenalised fit adds ``std_error``, ``z``, ``p_value`` and a 95% interval, ``conf_low``
        and ``conf_high``. A transition from label a has the term ``previous[a]``.
        """
        return self._tidy(self._free())

    def predict(self, data: Any, given: Any = None) -> pd.Series | pd.DataFrame:
        """Find the likeliest labeling of each sequence, set or row.

        Parameters
        ----------
        data : DataFrame
        given : column name or Series, optional
            Labels that are known, missing elsewhere. For a graph: a DataFrame of responses, or the
            names of those to read from ``data``.

        Returns
        -------
        Series
            On the index of ``data``; for a graph, a DataFrame with a column a response. A unit with
            a missing predictor gets missing values.
        """
        frame = frames.as_frame(data)
        return self._as_labels(self._best(frame, given, 1, False)[0][0], frame.index)

    def predict_proba(self, data: Any, given: Any = None) -> pd.DataFrame | pd.Series:
        """Give each row's probability of each label; for choice sets, of being chosen.

        The arguments are as in :meth:`predict`.
        """
        metadata, frame = self._metadata, frames.as_frame(data)
        cases = arrange(frame, metadata.columns, prediction.read_given(metadata, frame, given))
        chances = np.full((len(frame), metadata.structure.width // metadata.latent), np.nan)
        if len(cases.positions):
            chances[cases.positions] = self._scorer(cases).marginals(self._values)
        if metadata.columns.kind == "choices":
            return pd.Series(chances[:, 0], frame.index, name="probability")
        return pd.DataFrame(chances, frame.index, naming.label_index(metadata))

    def k_best(self, data: Any, k: int, given: Any = None) -> pd.DataFrame:
        """List the k likeliest labelings, as k blocks on the index of ``data``.

        The columns are ``rank`` (from 1), ``label`` (for a graph, a tuple) and the ``probability``
        of the whole labeling. Where there are fewer than k, the label is missing.
        """
        frame, k = frames.as_frame(data), arguments.whole("k", k, high=100_000)
        size = 40.0 * k * len(frame) * len(self._metadata.labels) ** 2
        limits.require_memory(size, f"The {k:,} best labelings", "Ask for fewer.")
        codes, probabilities = self._best(frame, given, k, True)
        index = frame.index.take(np.tile(np.arange(len(frame)), k))
        flat = codes.reshape(len(index), codes.shape[2])
        labels: Any = self._as_labels(flat, pd.RangeIndex(len(index)))
        if labels.ndim == 2:
            rows = labels.itertuples(index=False, name=None)
            labels = pd.Series(list(rows), dtype=object).mask(flat[:, 0] < 0)
        ranks = np.repeat(np.arange(1, k + 1), len(frame))
        table = {"rank": ranks, "label": labels.array, "probability": probabilities.ravel()}
        return pd.DataFrame(table, index)

    def log_likelihood(self, data: Any) -> float:
        """Sum the log probability of the labels in the data; missing ones are summed out."""
        metadata, frame = self._metadata, frames.as_frame(data)
        known = {name: column(frame, name) for name in metadata.columns.responses}
        cases = arrange(
            frame, metadata.columns, prediction.read_given(metadata, frame, known), None, "drop"
        )
        for note in cases.rows.notes:
            warn(note)
        if not len(cases.positions):
            return 0.0
        if metadata.columns.kind == "choices":
            require_one_choice(cases, frame, metadata.columns)
        return float(self._scorer(cases).log_likelihoods(self._values).sum())

    def plot(self, kind: str = "coefficients", ax: Axes | None = None) -> Axes:
        """Draw the largest ``"coefficients"``, the ``"transitions"`` or the ``"convergence"``.

        Returns the axes.
        """
        kind = arguments.option("kind", kind, ["coefficients", "transitions", "convergence"])
        metadata = self._metadata
        if kind == "convergence":
            return curves.convergence(self._values.trace, ax)
        if kind == "transitions":
            if not isinstance(metadata.structure, Chains):
                raise InputError("Only a model fitted with sequence= has transitions to plot.")
            states, terms = naming.state_texts(metadata), naming.transition_terms(metadata)
            rows = (
                states if len(terms) == 1 else [f"{t}: {state}" for t in terms for state in states]
            )
            is_blocked = np.tile(metadata.structure.is_blocked, (len(terms), 1))
            ax = style.matrix(
                ax, np.where(is_blocked, np.nan, self.transitions), rows, states, "weight"
            )
            ax.set(xlabel="to", ylabel="from")
            return ax
        shown = self._free()
        n_intercepts = metadata.structure.width * metadata.design.terms.has_intercept
        shown = shown[shown >= n_intercepts] if (shown >= n_intercepts).any() else shown
        n_weights, sizes = len(shown), np.abs(self._values.weights[shown])
        if n_weights > _MOST_DRAWN:
            shown = shown[np.argsort(-sizes, kind="stable")[:_MOST_DRAWN]]
        table = self._tidy(shown).assign(name=naming.weight_names(metadata, shown))
        return intervals.coefficients(table, n_weights, ax)

    def _free(self) -> Array:
        return np.delete(np.arange(self._metadata.n_weights), self._values.fixed)

    def _tidy(self, positions: Array) -> pd.DataFrame:
        table = naming.tidy(self._metadata, positions, self._values.weights)
        if self._values.std_errors is None:
            return table
        estimates, errors = table["estimate"], self._values.std_errors[positions]
        z, reach = estimates / errors, ndtri(0.975) * errors
        tests = {"std_error": errors, "z": z, "p_value": 2 * ndtr(-np.abs(z))}
        return table.assign(**tests, conf_low=estimates - reach, conf_high=estimates + reach)

    def _scorer(self, cases: Cases) -> prediction.Scorer:
        scorer = prediction.Scorer(self._metadata, cases, strict=self.lambda_ == 0)
        for note in self._metadata.design.notes_on_new(cases.table):
            warn(note)
        return scorer

    @property
    def _n_parameters(self) -> int:
        metadata = self._metadata
        if not self.lambda_ or metadata.latent > 1 or metadata.is_ridge:
            return self._fit.size
        return n_distinct_effects(metadata, self._values)

    def _best(
        self, frame: pd.DataFrame, given: Any, k: int, with_probabilities: bool
    ) -> tuple[Array, Array]:
        labels = prediction.read_given(self._metadata, frame, given)
        cases = arrange(frame, self._metadata.columns, labels)
        codes, chances = np.full((k, *labels.shape), -1), np.full((k, len(frame)), np.nan)
        if len(cases.positions):
            found = self._scorer(cases).best(self._values, k, with_probabilities)
            codes[:, cases.positions], chances[:, cases.positions] = found
        return codes, chances

    def _as_labels(self, codes: Array, index: pd.Index) -> pd.Series | pd.DataFrame:
        names = self._metadata.columns.responses
        columns = [prediction.decode(self._metadata, k, own) for k, own in enumerate(codes.T)]
        if self._metadata.columns.kind == "graphs":
            return pd.DataFrame(dict(zip(names, columns)), index)
        return pd.Series(columns[0], index, name=names[0])

    def _facts(self) -> list[tuple[str, str]]:
        metadata, values, fit = self._metadata, self._values, self._fit
        n_free = metadata.n_weights - len(values.fixed)
        if self.lambda_ > 0:
            kind = {0.0: "ridge", 1.0: "lasso"}.get(
                metadata.l1_ratio, f"elastic net, l1_ratio {metadata.l1_ratio:g}"
            )
            return [
                ("Penalty", kind),
                ("Weights", f"{n_free:,}, of which {fit.size:,} are not zero"),
            ]
        facts = [("Weights", f"{n_free:,}"), ("AIC", f"{2 * n_free - 2 * fit.log_likelihood:,.2f}")]
        freedom = n_free - values.null_size
        if values.null_log_likelihood is not None and freedom > 0:
            statistic = max(0.0, 2 * (fit.log_likelihood - values.null_log_likelihood))
            null = "intercepts alone" if values.null_size else "no terms"
            p_value = chdtrc(freedom, statistic)
            test = f"{statistic:,.2f} on {freedom} df against {null} (p = {p_value:.2g})"
            facts.append(("Likelihood ratio", test))
        return facts

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        metadata, free = self._metadata, self._free()
        if self.lambda_ > 0:
            free = free[self._values.weights[free] != 0]
        if len(free) <= _MOST_LISTED or (self.lambda_ == 0 and len(free) <= 2 * _MOST_LISTED):
            return (
                [("Coefficients", self._tidy(free).dropna(axis=1, how="all"))] if len(free) else []
            )
        if metadata.columns.kind == "choices":
            largest = free[np.argsort(-np.abs(self._values.weights[free]))[:20]]
            return [("Largest coefficients", self._tidy(largest).dropna(axis=1, how="all"))]
        skip = int(metadata.design.terms.has_intercept)
        weights, terms = self._values.split(metadata)[0][skip:], metadata.design.names[skip:]
        strongest = [
            ", ".join(f"{terms[j]} {own[j]:+.3g}" for j in np.argsort(-own)[:3] if own[j] > 0)
            for own in weights.T[:_MOST_LISTED]
        ]
        table = {"label": naming.state_texts(metadata)[:_MOST_LISTED], "terms": strongest}
        return [("Strongest terms for each label (see tidy() for all)", pd.DataFrame(table))]

    def _weights(self) -> tuple[Array, Array]:
        first = self._metadata.structure.width * self._metadata.design.terms.has_intercept
        keys = first + np.flatnonzero(self._values.weights[first:])
        return keys, self._values.weights[keys]

    def _weight_name(self, key: int) -> str:
        return naming.weight_names(self._metadata, np.array([key]))[0]
