"""An Ising network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from gmstats.core.model import Fit
from gmstats.inputs import binary, frames
from gmstats.inputs.containers import as_pandas
from gmstats.inputs.numeric import read_vector
from gmstats.inputs.penalty import read_symmetric
from gmstats.inputs.rows import choose_rows
from gmstats.ising.conditioning import Conditional
from gmstats.ising.metadata import IsingMetadata
from gmstats.ising.values import LARGEST, IsingValues
from gmstats.network.measures.predictability import Predictions
from gmstats.network.model import Network
from gmstats.support import arguments
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import ConvergenceWarning, InputError, warn

if TYPE_CHECKING:
    from gmstats.ising.problem import IsingProblem


class IsingModel(Network):
    """A distribution over vectors of 0 and 1: ``log P(x) = h @ x + x @ J @ x / 2 - log Z``.

    :func:`fit_ising` returns these; the constructor makes one from known parameters. Exact
    quantities need a graph of treewidth at most 20 (after an exact fit, what that fit allowed),
    and are refused otherwise.

    Parameters
    ----------
    couplings : DataFrame or array
        The matrix J, which is symmetric and has a zero diagonal.
    thresholds : Series or array
        The vector h.

    Examples
    --------
    >>> import gmstats as gm
    >>> model = gm.IsingModel([[0, 2], [2, 0]], [-1, -1])
    >>> model.marginals(given={0: 1}).round(3).tolist()
    [1.0, 0.731]
    """

    _KIND = "ising"
    _METADATA = IsingMetadata
    _VALUES = IsingValues
    _metadata: IsingMetadata
    _values: IsingValues
    _problem: IsingProblem | None

    def __init__(self, couplings: Any, thresholds: Any) -> None:
        couplings = as_pandas(couplings)
        thresholds = as_pandas(thresholds)
        matrix, names = read_symmetric(couplings, "couplings")
        has_names = isinstance(thresholds, pd.Series) and len(thresholds) == len(names)
        if has_names and not isinstance(couplings, pd.DataFrame):
            names = thresholds.index
        frames.require_network_shape(n_rows=2, n_columns=len(names))
        if matrix.diagonal().any():
            raise InputError("The diagonal of couplings must be zero; it belongs in thresholds.")
        fields = read_vector(thresholds, "thresholds", names, infinite=True)
        is_constant = np.isinf(fields)
        if matrix[is_constant].any():
            raise InputError(
                "A variable with an infinite threshold is constant: it has no couplings."
            )
        if max(np.abs(matrix).max(), np.abs(fields[~is_constant]).max(initial=0)) >= LARGEST:
            raise InputError("Couplings and finite thresholds must be below 1e50 in size.")
        rows, columns = np.nonzero(np.triu(matrix))
        self._set(
            _metadata=IsingMetadata(names, [(0, 1)] * len(names), np.flatnonzero(~is_constant)),
            _values=IsingValues(rows, columns, matrix[rows, columns], fields),
            _fit=Fit(size=len(rows)),
        )

    @property
    def couplings(self) -> pd.DataFrame:
        """The edge weights J, as a symmetric matrix with a zero diagonal."""
        return self._square(self._weight_matrix())

    @property
    def thresholds(self) -> pd.Series:
        """The vector h: each variable's log odds when all the others are 0."""
        return self._series(self._values.thresholds, "threshold")

    @property
    def coding(self) -> pd.Series:
        """The level of each variable that counts as 1."""
        ones = [one for _, one in self._metadata.levels]
        return pd.Series(ones, self._metadata.names, dtype=object, name="level coded 1")

    @property
    def nodewise_couplings(self) -> pd.DataFrame:
        """After a nodewise fit, the regressions' slopes: row s is the regression of s."""
        cells = _only_from("a nodewise fit", self._values.nodewise_cells)
        matrix = self._zeros()
        matrix.flat[cells] = self._values.nodewise_values
        return self._square(matrix)

    @property
    def nodewise_thresholds(self) -> pd.Series:
        """After a nodewise fit, the regressions' intercepts."""
        intercepts = _only_from("a nodewise fit", self._values.nodewise_thresholds)
        return self._series(intercepts, "intercept")

    @property
    def node_lambdas(self) -> pd.Series:
        """After :func:`fit_elasso`, the lambda of each node's standardised regression."""
        return self._series(_only_from("fit_elasso", self._values.node_lambdas), "lambda")

    def to_spins(self) -> tuple[pd.DataFrame, pd.Series]:
        """Give the parameters of the same distribution on -1 and +1.

        Returns
        -------
        couplings : DataFrame
            A quarter of J.
        thresholds : Series
            The external fields of the spins.

        Examples
        --------
        >>> import gmstats as gm
        >>> couplings, thresholds = gm.IsingModel([[0, 2], [2, 0]], [-1, -1]).to_spins()
        >>> couplings.to_numpy().tolist(), thresholds.tolist()
        ([[0.0, 0.5], [0.5, 0.0]], [0.0, 0.0])
        """
        couplings = self.couplings / 4
        return couplings, (self.thresholds / 2 + couplings.to_numpy().sum(axis=1))

    def log_partition(self) -> float:
        """Compute log Z exactly.

        Returns
        -------
        float
            The logarithm of the normalising constant.

        Examples
        --------
        >>> import gmstats as gm
        >>> round(gm.IsingModel([[0, 0], [0, 0]], [0, 0]).log_partition(), 3)
        1.386
        """
        return self._conditional().log_partition()

    def marginals(self, given: Mapping[Any, Any] | pd.Series | None = None) -> pd.Series:
        """Compute exactly each variable's probability of being 1.

        Parameters
        ----------
        given : mapping or Series, optional
            Variables to condition on, with their levels as the data write them.

        Returns
        -------
        Series
            One probability for each variable.

        Examples
        --------
        >>> import gmstats as gm
        >>> gm.IsingModel([[0, 2], [2, 0]], [-1, -1]).marginals({0: 0}).round(3).tolist()
        [0.0, 0.269]
        """
        return self._series(self._conditional(given).means(), "probability")

    def moments(self) -> pd.DataFrame:
        """Compute E[x x'] exactly.

        Returns
        -------
        DataFrame
            For each pair, the probability that both are 1. The diagonal holds the marginals.

        Examples
        --------
        >>> import gmstats as gm
        >>> gm.IsingModel([[0, 2], [2, 0]], [-1, -1]).moments().round(3)
               0      1
        0  0.500  0.366
        1  0.366  0.500
        """
        return self._square(self._conditional().moments(out=self._zeros()))

    def log_likelihood(self, data: Any) -> float:
        """Sum the exact log probability over the rows.

        Parameters
        ----------
        data : DataFrame, array-like or sparse matrix
            Rows with the model's variables. Incomplete ones are dropped, with a warning.

        Returns
        -------
        float
            The log-likelihood.

        Examples
        --------
        >>> import gmstats as gm
        >>> round(gm.IsingModel([[0, 2], [2, 0]], [-1, -1]).log_likelihood([[1, 1]]), 3)
        -1.006
        """
        return float(self._log_densities(data).sum())

    def pseudo_log_likelihood(self, data: Any) -> float:
        """Sum the log probability of each cell given the rest of its row.

        Parameters
        ----------
        data : DataFrame, array-like or sparse matrix
            Rows with the model's variables. Incomplete ones are dropped, with a warning.

        Returns
        -------
        float
            The pseudo-log-likelihood, which needs no limit on the treewidth.

        Examples
        --------
        >>> import gmstats as gm
        >>> round(gm.IsingModel([[0, 2], [2, 0]], [-1, -1]).pseudo_log_likelihood([[1, 1]]), 3)
        -0.627
        """
        ones = self._complete_rows(data)
        return float(self._values.pseudo_log_likelihoods(ones, self._metadata.non_constant).sum())

    def predict_proba(self, data: Any) -> pd.DataFrame:
        """Give each cell's probability of being 1, given the rest of its row.

        Parameters
        ----------
        data : DataFrame or array-like
            Rows with the model's variables.

        Returns
        -------
        DataFrame
            One probability a cell. It is missing where one of the variable's neighbours is.

        Examples
        --------
        >>> import gmstats as gm
        >>> gm.IsingModel([[0, 2], [2, 0]], [-1, -1]).predict_proba([[1, 0]]).round(3)
               0      1
        0  0.269  0.731
        """
        frame = frames.columns_for(data, self._metadata.names)
        chances = self._chances(binary.recode(frame, self._metadata.levels))
        return pd.DataFrame(chances, frame.index, self._metadata.names)

    def predict(self, data: Any) -> pd.DataFrame:
        """Give each cell's likelier level, given the rest of its row.

        Parameters
        ----------
        data : DataFrame or array-like
            Rows with the model's variables.

        Returns
        -------
        DataFrame
            Levels as the training data write them, missing where a neighbour is.

        Examples
        --------
        >>> import gmstats as gm
        >>> gm.IsingModel([[0, 2], [2, 0]], [-1, -1]).predict([[1, 0]])
           0  1
        0  0  1
        """
        chances = self.predict_proba(data)
        levels = self._as_levels((chances > 0.5).to_numpy(np.int8)).set_axis(chances.index)
        return levels.mask(chances.isna().to_numpy())

    def sample(
        self, n: int, given: Mapping[Any, Any] | pd.Series | None = None, seed: Seed = None
    ) -> pd.DataFrame:
        """Draw rows from the model.

        The draws are exact and independent if the graph is narrow enough. Otherwise they come from
        a Gibbs sampler, with a ``ConvergenceWarning`` if its chains have not mixed.

        Parameters
        ----------
        n : int
            The number of rows.
        given : mapping or Series, optional
            Variables to hold, with their levels as the data write them.
        seed : int or Generator, optional
            Fixes the draws.

        Returns
        -------
        DataFrame
            Levels as the training data write them.

        Examples
        --------
        >>> import gmstats as gm
        >>> gm.IsingModel([[0, 2], [2, 0]], [-1, -1]).sample(100, given={0: 1}, seed=1).shape
        (100, 2)
        """
        n = self._read_sample_size(n)
        random = arguments.generator(seed)
        draws = self._conditional(given).sample(n, random)
        for note in draws.notes():
            warn(note, ConvergenceWarning)
        return self._as_levels(draws.states)

    def _conditional(self, given: Any = None) -> Conditional:
        held, levels = self._read_given(given)
        return Conditional(self._metadata, self._values, held, levels)

    def _chances(self, codes: Array) -> Array:
        """Return each cell's probability of being 1, or NaN where a neighbour is missing."""
        couplings = self._values.matrix()
        log_odds = couplings @ (codes.T > 0).astype(float) + self._values.thresholds[:, None]
        lacks_neighbour = abs(couplings) @ (codes.T < 0).astype(float) > 0
        return np.where(lacks_neighbour, np.nan, expit(log_odds)).T

    def _predictions(self, data: Any | None) -> Predictions:
        if data is None:
            assert self._problem is not None
            codes = self._problem.sample.codes()
            counts = self._problem.rows.counts
        else:
            frame = frames.columns_for(data, self._metadata.names)
            codes = binary.recode(frame, self._metadata.levels)
            counts = np.ones(len(codes))
        chances = self._chances(codes)
        return Predictions(
            observed=np.where(codes < 0, np.nan, codes),
            predicted=np.where(np.isnan(chances), np.nan, chances > 0.5),
            is_categorical=np.ones(codes.shape[1], bool),
            counts=counts,
        )

    def _log_densities(self, data: Any) -> Array:
        log_z = self.log_partition()
        return self._values.scores(self._complete_rows(data), self._metadata.non_constant) - log_z

    def _complete_rows(self, data: Any) -> Array | sparse.csr_array:
        """Return the complete rows of new data as 0 and 1, and warn of the others."""
        names = self._metadata.names
        levels = self._metadata.levels
        can_stay_sparse = (
            sparse.issparse(data) and data.shape[1:] == (len(names),) and set(levels) == {(0, 1)}
        )
        if can_stay_sparse and (found := binary.read_sparse(data)):
            codes, is_missing, _ = found
        else:
            codes = binary.recode(frames.columns_for(data, names), levels)
            is_missing = codes < 0
        rows = choose_rows(is_missing, names, None, "drop")
        for note in rows.notes:
            warn(note)
        return codes[rows.positions]

    def _as_levels(self, codes: Array) -> pd.DataFrame:
        columns = {}
        for j, (zero, one) in enumerate(self._metadata.levels):
            # A constant column may know only one of its levels.
            pair = pd.Index([one if zero is None else zero, zero if one is None else one])
            columns[j] = pair.take(codes[:, j])
        return pd.DataFrame(columns).set_axis(self._metadata.names, axis=1)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._metadata.names, name=name, copy=True)

    def _edge_arrays(self) -> tuple[Array, Array, Array]:
        return self._values.rows, self._values.columns, self._values.values


def _only_from(source: str, values: Array | None) -> Array:
    if values is None:
        raise AttributeError(f"Only a model from {source} has this attribute.")
    return values
