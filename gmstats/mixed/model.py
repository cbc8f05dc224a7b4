"""A network of continuous and categorical variables."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmstats.core.model import Fit
from gmstats.inputs import categorical, frames
from gmstats.inputs.labels import positions_of
from gmstats.inputs.rows import choose_rows
from gmstats.inputs.sentinels import missing_code_note
from gmstats.mixed import prediction, sampling
from gmstats.mixed.metadata import MixedMetadata
from gmstats.mixed.parameters import Parameters, read_parameters
from gmstats.mixed.values import MixedValues, pseudo_log_likelihoods
from gmstats.network.measures.predictability import Predictions
from gmstats.network.model import Network
from gmstats.support import arguments
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import ConvergenceWarning, InputError, quote, warn

if TYPE_CHECKING:
    from gmstats.mixed.problem import MixedProblem

_VARIABLES_IN_SUMMARY = 40


class MixedModel(Network):
    """A pairwise Markov network of continuous and categorical variables.

    With ``z`` the numbers and the indicators of all the levels, the log density is
    ``h @ z + z @ T @ z / 2 - sum(d * z**2) / 2`` plus a constant, where ``d`` is 0 for a level.
    :func:`fit_mixed` returns these; the constructor makes one from known parameters.

    Parameters
    ----------
    thresholds : mapping
        The vector h: a number for each continuous variable, and for each categorical one a mapping
        from its levels to numbers.
    interactions : mapping
        The blocks of T, by pairs of variables. A block has a row for each level of the first
        variable and a column for each level of the second; a continuous variable has one.
    precisions : mapping, optional
        The d of each continuous variable, which is 1 over its variance given the rest. The default
        is 1.

    Examples
    --------
    >>> import gmstats as gm
    >>> thresholds = {"size": 0, "kind": {"a": 0, "b": 0, "c": 0}}
    >>> model = gm.MixedModel(thresholds, {("kind", "size"): [-1, 0, 1]})
    >>> model.predict({"size": [2.0], "kind": ["a"]})
       size kind
    0  -1.0    c
    """

    _KIND = "mixed"
    _METADATA = MixedMetadata
    _VALUES = MixedValues
    _metadata: MixedMetadata
    _values: MixedValues
    _problem: MixedProblem | None

    def __init__(
        self,
        thresholds: Mapping[Any, Any],
        interactions: Mapping[Any, Any],
        precisions: Mapping[Any, float] | pd.Series | None = None,
    ) -> None:
        metadata, values = read_parameters(thresholds, interactions, precisions)
        self._set(_metadata=metadata, _values=values, _fit=Fit(size=len(values.rows)))

    @property
    def levels(self) -> dict[Hashable, list[Any]]:
        """The levels of each categorical variable. Of two, the second counts as 1 in signs."""
        pairs = zip(self._metadata.names, self._metadata.levels)
        return {name: list(levels) for name, levels in pairs if levels is not None}

    @property
    def thresholds(self) -> dict[Hashable, float | pd.Series]:
        """The vector h in the data's units: a number, or a Series by level, for each variable."""
        metadata = self._metadata
        of_terms = Parameters.of(metadata, self._values).thresholds
        thresholds = {}
        for j, name in enumerate(metadata.names):
            found = pd.Series(of_terms[metadata.terms_of(j)], self._labels(j), name="threshold")
            thresholds[name] = found if metadata.is_categorical[j] else float(found.iloc[0])
        return thresholds

    @property
    def precisions(self) -> pd.Series:
        """One over each continuous variable's variance given the rest, in the data's units."""
        metadata = self._metadata
        precisions = np.full(len(metadata.names), np.inf)
        varying = metadata.non_constant
        precisions[varying] = self._values.precisions[varying] / metadata.scale[varying] ** 2
        return pd.Series(precisions, metadata.names, name="precision")[~metadata.is_categorical]

    def interaction(self, a: Hashable, b: Hashable) -> pd.DataFrame:
        """Give the block of T that ties two variables, in the data's units.

        Parameters
        ----------
        a : name
            The variable whose levels are the rows. A continuous variable has one row.
        b : name
            The variable whose levels are the columns.

        Returns
        -------
        DataFrame
            The block, which is zero if there is no edge. No level is a reference: the entries sum
            to zero over the levels, and their differences are log odds ratios.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_mixed(gm.datasets.load("penguins").dropna(), 0.1)
        >>> net.interaction("species", "island").shape
        (3, 3)
        """
        metadata = self._metadata
        first, second = positions_of([a, b], metadata.names, "variable")
        if first == second:
            raise InputError(f"interaction takes two different variables, not {quote(a)} twice.")
        matrix = Parameters.of(metadata, self._values).interactions
        block = matrix[metadata.terms_of(first), metadata.terms_of(second)].toarray()
        return pd.DataFrame(block, self._labels(first), self._labels(second))

    def pseudo_log_likelihood(self, data: Any) -> float:
        """Sum the log density of each cell given the rest of its row.

        Parameters
        ----------
        data : DataFrame or array-like
            Rows with the model's variables. Incomplete ones are dropped, with a warning.

        Returns
        -------
        float
            The pseudo-log-likelihood, with densities in the data's units.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.MixedModel({"x": 0, "y": {"no": 0, "yes": 0}}, {})
        >>> round(model.pseudo_log_likelihood({"x": [0.0], "y": ["no"]}), 3)
        -1.612
        """
        cells, _ = self._read(data)
        rows = choose_rows(np.isnan(cells), self._metadata.names, None, "drop")
        for note in rows.notes:
            warn(note)
        by_row = pseudo_log_likelihoods(self._metadata, [self._values], cells[rows.positions])
        return float(by_row.sum())

    def predict_proba(self, data: Any) -> pd.DataFrame:
        """Give the probability of each level of each categorical cell, given the rest of its row.

        Parameters
        ----------
        data : DataFrame or array-like
            Rows with the model's variables. An unseen level counts as missing, with a warning.

        Returns
        -------
        DataFrame
            The columns are (variable, level). They are missing where a neighbour of the variable
            is.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.MixedModel({"x": 0, "y": {"no": 0, "yes": 0}}, {("x", "y"): [0, 1]})
        >>> model.predict_proba({"x": [1.0], "y": [None]})["y"].round(3).to_dict("records")
        [{'no': 0.269, 'yes': 0.731}]
        """
        metadata = self._metadata
        cells, index = self._read(data)
        is_level = np.repeat(metadata.is_categorical, metadata.widths)
        log_chances = prediction.predict_terms(metadata, self._values, cells)[is_level]
        variables = metadata.names.repeat(metadata.widths)[is_level]
        levels = [level for found in self.levels.values() for level in found]
        columns = pd.MultiIndex.from_arrays(
            [variables, pd.Index(levels, dtype=object, tupleize_cols=False)],
            names=["variable", "level"],
        )
        return pd.DataFrame(np.exp(log_chances.T), index, columns)

    def predict(self, data: Any) -> pd.DataFrame:
        """Give each number's mean and each category's likeliest level, given the rest of its row.

        Parameters
        ----------
        data : DataFrame or array-like
            Rows with the model's variables. An unseen level counts as missing, with a warning.

        Returns
        -------
        DataFrame
            Values as the training data write them, missing where a neighbour is.

        Examples
        --------
        >>> import gmstats as gm
        >>> model = gm.MixedModel({"x": 0, "y": {"no": 0, "yes": 0}}, {("x", "y"): [0, 1]})
        >>> model.predict({"x": [-1.0], "y": ["yes"]})
             x   y
        0  1.0  no
        """
        cells, index = self._read(data)
        predicted = prediction.predict_cells(self._metadata, self._values, cells)
        return prediction.as_table(self._metadata, predicted).set_axis(index)

    def sample(
        self, n: int, given: Mapping[Any, Any] | pd.Series | None = None, seed: Seed = None
    ) -> pd.DataFrame:
        """Draw rows from the model.

        The draws are exact and independent unless many categorical variables depend on each other.
        Then those come from a Gibbs sampler, with a ``ConvergenceWarning`` if its chains have not
        mixed. A model whose continuous part is not positive definite is refused.

        Parameters
        ----------
        n : int
            The number of rows.
        given : mapping or Series, optional
            Variables to hold, with their values as the data write them.
        seed : int or Generator, optional
            Fixes the draws.

        Returns
        -------
        DataFrame
            Values as the training data write them. Three or more levels that are numbers come as
            a categorical, so that a fit reads them as levels again.

        Examples
        --------
        >>> import gmstats as gm
        >>> net = gm.fit_mixed(gm.datasets.load("penguins").dropna(), 0.05)
        >>> net.sample(100, given={"species": "Gentoo"}, seed=1)["island"].mode()[0]
        'Biscoe'
        """
        metadata = self._metadata
        n = self._read_sample_size(n)
        random = arguments.generator(seed)
        positions, values = self._read_given(given)
        held = prediction.held_cells(metadata, positions, values)
        draws = sampling.sample(metadata, self._values, held, n, random)
        for note in draws.notes():
            warn(note, ConvergenceWarning)
        table = prediction.as_table(metadata, draws.states)
        for name, levels in self.levels.items():
            if len(levels) > 2 and table[name].dtype.kind in "iuf":
                table[name] = pd.Categorical(table[name], levels)
        return table

    def _read(self, data: Any) -> tuple[Array, pd.Index]:
        """Return the cells of new data and its index, and warn of unseen levels and codes."""
        frame = frames.columns_for(data, self._metadata.names)
        cells, notes = categorical.read_cells(frame, self._metadata.levels)
        is_number = ~self._metadata.is_categorical
        notes += missing_code_note(cells[:, is_number], frame.columns[is_number])
        for note in notes:
            warn(note)
        return cells, frame.index

    def _labels(self, variable: int) -> pd.Index:
        name = self._metadata.names[variable]
        levels = self._metadata.levels[variable]
        if levels is None:
            return pd.Index([name], tupleize_cols=False)
        return pd.Index(levels, name=name, tupleize_cols=False)

    def _predictions(self, data: Any | None) -> Predictions:
        if data is None:
            assert self._problem is not None
            cells = self._problem.sample.cells
            counts = self._problem.rows.counts
        else:
            cells, _ = self._read(data)
            counts = np.ones(len(cells))
        return Predictions(
            observed=cells,
            predicted=prediction.predict_cells(self._metadata, self._values, cells),
            is_categorical=self._metadata.is_categorical,
            counts=counts,
        )

    @property
    def _n_parameters(self) -> int:
        freedom = self._metadata.degrees_of_freedom
        return int(freedom[self._values.rows] @ freedom[self._values.columns])

    @property
    def _block_sizes(self) -> Array | None:
        if self._values.shrinkage is None:
            return None
        freedom = self._metadata.degrees_of_freedom
        return freedom[self._values.rows] * freedom[self._values.columns]

    @property
    def _shrinkage(self) -> float:
        return self._values.shrinkage or 0.0

    def _edge_arrays(self) -> tuple[Array, Array, Array]:
        return self._values.rows, self._values.columns, self._values.edge_weights(self._metadata)

    def _edge_is_signed(self) -> Array:
        return self._values.is_signed(self._metadata)

    def _facts(self) -> list[tuple[str, str]]:
        return [*super()._facts(), ("Parameters", f"{self._n_parameters:,} in the edges")]

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        reading = self._metadata.reading()
        caption = "Columns"
        if len(reading) > _VARIABLES_IN_SUMMARY:
            caption += f" (the first {_VARIABLES_IN_SUMMARY}; levels has every categorical one)"
        return [(caption, reading.head(_VARIABLES_IN_SUMMARY)), *super()._tables()]
