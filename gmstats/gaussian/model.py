"""A Gaussian network."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.core.model import Fit
from gmstats.formula.table import Table
from gmstats.gaussian import density
from gmstats.gaussian.density import GaussianValues, Observed
from gmstats.gaussian.factors import factors
from gmstats.gaussian.intake import missing_code_notes
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.precision import Precision
from gmstats.inputs import frames
from gmstats.inputs.numeric import read_numbers, read_vector
from gmstats.inputs.penalty import read_symmetric
from gmstats.inputs.rows import choose_rows
from gmstats.network.measures.predictability import Predictions
from gmstats.network.model import Network
from gmstats.support import arguments
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import InputError, listing, quote, warn

if TYPE_CHECKING:
    from gmstats.gaussian.problem import GaussianProblem

_ASYMMETRY = 1e-8  # as a share of the largest entry, this much is rounding error


class GaussianModel(Network):
    """A multivariate normal distribution whose zero partial correlations are the missing edges.

    :func:`fit_glasso` returns these; the constructor makes one from known parameters.

    Parameters
    ----------
    precision : DataFrame, array or sparse matrix
        Symmetric and positive definite.
    mean : Series or array, optional
        Zero by default.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.GaussianModel([[2, -1, 0], [-1, 2, 0], [0, 0, 1]]).edges()
       source  target  weight
    0       0       1     0.5
    """

    _KIND = "gaussian"
    _METADATA = GaussianMetadata
    _VALUES = GaussianValues
    _metadata: GaussianMetadata
    _values: GaussianValues
    _problem: GaussianProblem | None

    def __init__(self, precision: Any, mean: Any = None) -> None:
        if sparse.issparse(precision):
            T = _read_sparse(precision)
            names = pd.RangeIndex(precision.shape[0])
        else:
            matrix, names = read_symmetric(precision, "precision")
            T = Precision.of_matrix(matrix)
        p = len(names)
        frames.require_network_shape(2, p)
        centre = np.zeros(p) if mean is None else read_vector(mean, "mean", names)
        log_det = sum(factor.log_det for _, factor in factors(T.tocsr(), np.arange(p)))
        self._set(
            _metadata=GaussianMetadata(names, centre, np.ones(p), np.arange(p)),
            _values=GaussianValues.of(T, log_det=float(log_det)),
            _fit=Fit(size=len(T.values)),
        )

    @classmethod
    def _upgrade(cls, document: dict[str, Any]) -> None:
        margins = document["layout"]["margins"]
        if margins is not None:
            margins.setdefault("is_conditional", False)

    @property
    def tau(self) -> float:
        """The weight of the trace-norm penalty."""
        return self._values.tau

    @property
    def mean(self) -> pd.Series:
        """The mean; zero for a model of latent normals."""
        metadata = self._metadata
        mean = metadata.mean if metadata.correlation == "pearson" else np.zeros(len(metadata.names))
        return pd.Series(mean, metadata.names, name="mean", copy=True)

    @property
    def precision_sparse(self) -> sparse.csr_array:
        """The matrix of ``precision``, as a SciPy sparse array."""
        return self._values.precision.scaled(1 / self._metadata.reported_scale).tocsr()

    @property
    def precision(self) -> pd.DataFrame:
        """The inverse covariance matrix.

        With Pearson's correlation it is in the data's units. With any other it is that of
        variables of variance 1; for standard deviations ``s``, divide it by ``np.outer(s, s)``.
        """
        return self._square(self.precision_sparse.toarray(out=self._zeros()))

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix that the model implies.

        With Pearson's correlation it is in the data's units. With any other it is that of
        variables of variance 1; for standard deviations ``s``, multiply it by ``np.outer(s, s)``.
        """
        matrix = self._zeros()
        scale = self._metadata.reported_scale
        for part, block in density.covariance_blocks(self._values, self._metadata.non_constant):
            matrix[np.ix_(part, part)] = block * np.outer(scale[part], scale[part])
        return self._square(matrix)

    @property
    def partial_correlation(self) -> pd.DataFrame:
        """Each pair's correlation given all other variables: the edge weights."""
        return self._square(self._weight_matrix())

    @property
    def correlation_input(self) -> pd.DataFrame:
        """The matrix that was fitted; with ``standardize=False``, a covariance matrix."""
        source = self._metadata.input
        non_constant = self._metadata.non_constant
        if source is None:
            raise InputError(
                "correlation_input needs the training data: a hand-built model has none, and a "
                "saved one keeps the matrix only up to 500 variables."
            )
        matrix = self._zeros()
        np.fill_diagonal(matrix, np.allclose(source.diagonal(), 1))
        matrix[np.ix_(non_constant, non_constant)] = source.block(np.arange(len(non_constant)))
        return self._square(matrix)

    def log_likelihood(self, data: Any) -> float:
        """Sum the log density over the rows of the data.

        Incomplete rows are dropped with a warning; after a fit with ``missing="pairwise"`` their
        observed cells count. For a model of latent normals this is the density of the scores.

        Parameters
        ----------
        data : DataFrame or array-like
            Rows with the model's variables, and any covariates of ``adjust``.

        Returns
        -------
        float
            The log-likelihood.

        Examples
        --------
        >>> import gmstats as gm
        >>> wine = gm.datasets.load("wine")[["alcohol", "proline", "flavanoids"]]
        >>> model = gm.fit_glasso(wine, 0.1)
        >>> round(model.log_likelihood(wine))
        -1675
        """
        return float(self._log_densities(data).sum())

    def _log_densities(self, data: Any) -> Array:
        metadata = self._metadata
        values, covariates, _ = self._read(data)
        is_missing = np.isnan(values)
        if metadata.is_pairwise:
            is_missing &= is_missing.all(axis=1, keepdims=True)
        names = metadata.names
        if covariates is not None:
            is_missing = np.hstack([is_missing, covariates.is_missing()])
            names = pd.Index([*names, *covariates.names])
        rows = choose_rows(is_missing, names, None, "drop")
        for note in rows.notes:
            warn(note)
        if covariates is not None:
            covariates = covariates.take(rows.positions)
        kept = metadata.to_model(values[rows.positions], covariates)
        observed = Observed(kept, metadata.non_constant)
        return -observed.deviances(self._values, metadata.log_constants) / 2

    def predict(self, data: Any) -> pd.DataFrame:
        """Predict each variable from the other observed cells of its row.

        Parameters
        ----------
        data : DataFrame or array-like
            Rows with the model's variables, and any covariates of ``adjust``. A missing cell is
            predicted too.

        Returns
        -------
        DataFrame
            The predictions, in the data's units and on its index.

        Examples
        --------
        >>> import gmstats as gm
        >>> wine = gm.datasets.load("wine")[["alcohol", "proline", "flavanoids"]]
        >>> model = gm.fit_glasso(wine, 0.1)
        >>> model.predict(wine.head(1)).round(1)
           alcohol  proline  flavanoids
        0     13.4   1071.0         2.4
        """
        values, covariates, index = self._read(data)
        predicted = np.full(values.shape, np.nan)
        rows, covariates = _with_covariates(len(values), covariates)
        if len(rows):
            means = self._conditional_means(self._metadata.to_model(values[rows], covariates))
            predicted[rows] = self._metadata.to_data(means, covariates, as_draws=False)
        return pd.DataFrame(predicted, index, self._metadata.names, copy=False)

    def _conditional_means(self, rows: Array) -> Array:
        return Observed(rows, self._metadata.non_constant).predictions(self._values)

    def _predictions(self, data: Any | None) -> Predictions:
        metadata = self._metadata
        if data is None:
            assert self._problem is not None and self._problem.sample is not None
            sample = self._problem.sample
            values = sample.values
            covariates = sample.covariates and sample.covariates.table
            counts = sample.rows.counts
        else:
            values, covariates, _ = self._read(data)
            counts = np.ones(len(values))
        rows, covariates = _with_covariates(len(values), covariates)
        observed = metadata.to_model(values[rows], covariates)
        predicted = self._conditional_means(observed)
        if covariates is None:  # otherwise both stay residuals, so the covariates get no credit
            observed = values
            predicted = metadata.to_data(predicted, as_draws=False)
        return Predictions(
            observed=observed,
            predicted=predicted,
            is_categorical=np.zeros(len(metadata.names), bool),
            counts=counts[rows],
        )

    def sample(self, n: int, given: Any = None, seed: Seed = None) -> pd.DataFrame:
        """Draw rows from the model.

        After ``adjust``, the rows are those of a case with average covariates.

        Parameters
        ----------
        n : int
            The number of rows.
        given : mapping or Series, optional
            Variables to hold at these values. The others are drawn given them.
        seed : int or numpy Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        DataFrame
            The rows, in the data's units.

        Examples
        --------
        >>> import gmstats as gm
        >>> wine = gm.datasets.load("wine")[["alcohol", "proline", "flavanoids"]]
        >>> model = gm.fit_glasso(wine, 0.1)
        >>> model.sample(100, given={"alcohol": 14}, seed=1).shape
        (100, 3)
        """
        metadata = self._metadata
        n = self._read_sample_size(n)
        held, given_values = self._read_given(given)
        cells = pd.DataFrame([given_values], columns=metadata.names[held], dtype=object)
        fixed = read_numbers(cells, metadata.levels)[0]
        if np.isnan(fixed).any():
            raise InputError(f"given has no value for {listing(cells.columns[np.isnan(fixed)])}.")
        row = np.full((1, len(metadata.names)), np.nan)
        row[0, held] = fixed
        known = np.nan_to_num(metadata.to_model(row)[0])
        free = np.setdiff1d(metadata.non_constant, held)
        draws = density.draw(self._values, known, free, n, arguments.generator(seed))
        values = metadata.to_data(draws, as_draws=True)
        values[:, held] = fixed
        frame = pd.DataFrame(values, columns=metadata.names, copy=False)
        for name, levels in metadata.levels.items():
            codes = np.clip(frame[name].round(), 0, len(levels) - 1).astype(int)
            frame[name] = pd.Categorical.from_codes(codes, pd.Index(levels), ordered=True)
        return frame

    def _read(self, data: Any) -> tuple[Array, Table | None, pd.Index]:
        """Return new rows' numbers, covariates and index, and warn of what looks misread."""
        metadata = self._metadata
        frame = frames.columns_for(data, metadata.names)
        values = read_numbers(frame, metadata.levels)
        covariates = None
        notes: tuple[str, ...] = ()
        if metadata.adjustment is not None:
            design = metadata.adjustment.design
            covariates = Table.read(frames.as_frame(data), design.columns)
            rows, complete = _with_covariates(len(values), covariates)
            if len(rows) and complete is not None:
                notes = tuple(design.apply(complete).notes)
        for note in notes + missing_code_notes(values, metadata.names, metadata.levels, covariates):
            warn(note)
        return values, covariates, frame.index

    def _edge_arrays(self) -> tuple[Array, Array, Array]:
        return self._values.rows, self._values.columns, self._values.partial_correlations()

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("Tau", f"{self.tau:.4g}")] if self.tau else []
        facts += super()._facts()
        values = self._values
        if values.deviance is not None:
            text = _describe_deviance(values.deviance, values.degrees_of_freedom)
            facts.append(("Deviance", text))
        return facts


def _with_covariates(n_rows: int, covariates: Table | None) -> tuple[Array, Table | None]:
    """Return the rows that have all their covariates, and those covariates."""
    if covariates is None:
        return np.arange(n_rows), None
    rows = np.flatnonzero(~covariates.is_missing().any(axis=1))
    return rows, covariates.take(rows)


def _describe_deviance(deviance: float, freedom: int) -> str:
    from scipy.special import chdtrc

    against = f"on {freedom:,} degrees of freedom"
    if np.isnan(deviance):
        return f"unknown without n=, {against}"
    if np.isinf(deviance):
        return f"infinite, since the sample covariance is singular, {against}"
    test = f" (p = {chdtrc(freedom, deviance):.3g})" if freedom else ""
    return f"{deviance:.2f} {against}{test}"


def _read_sparse(precision: Any) -> Precision:
    matrix = sparse.csr_array(precision, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix.data).all():
        raise InputError(f"precision must be square and finite, unlike this {quote(precision)}.")
    if abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
        raise InputError("precision is not symmetric.")
    return Precision.of_sparse(matrix)
