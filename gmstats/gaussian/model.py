"""A Gaussian network."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.core.model import Fit
from gmstats.formula.table import Table
from gmstats.gaussian import density
from gmstats.gaussian.density import GaussianValues, Observed
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.solvers.block import Precision
from gmstats.inputs import frames
from gmstats.inputs.numeric import read_numbers, read_vector
from gmstats.inputs.penalty import read_symmetric
from gmstats.network.model import Network
from gmstats.support import arguments
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import InputError, listing, quote, warn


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

    _KIND, _METADATA, _VALUES = "gaussian", GaussianMetadata, GaussianValues
    _metadata: GaussianMetadata
    _values: GaussianValues

    def __init__(self, precision: Any, mean: Any = None) -> None:
        if sparse.issparse(precision):
            T, names = _read_sparse(precision), pd.RangeIndex(precision.shape[0])
        else:
            matrix, names = read_symmetric(precision, "precision")
            T = Precision.of_matrix(matrix)
        p = len(names)
        frames.require_network_shape(2, p)
        centre = np.zeros(p) if mean is None else read_vector(mean, "mean", names)
        values = GaussianValues(*T, 0.0)
        parts = density.factors(values.matrix(), np.arange(p))
        log_det = float(sum(2 * np.log(factor.diagonal()).sum() for _, factor in parts))
        self._set(
            _metadata=GaussianMetadata(names, centre, np.ones(p), np.arange(p)),
            _values=values._replace(log_det=log_det),
            _fit=Fit(size=len(T.values)),
        )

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
        """The precision matrix in the data's units, as a SciPy sparse array."""
        scaled = Precision(*self._values[:4]).scaled(1 / self._metadata.units)
        return GaussianValues(*scaled, 0.0).matrix(constant=np.inf)

    @property
    def precision(self) -> pd.DataFrame:
        """The inverse covariance matrix, in the data's units."""
        return self._square(self.precision_sparse.toarray(out=self._zeros()))

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix that the model implies, in the data's units."""
        matrix, units = self._zeros(), self._metadata.units
        for part, block in density.covariance_blocks(self._values, self._metadata.non_constant):
            matrix[np.ix_(part, part)] = block * np.outer(units[part], units[part])
        return self._square(matrix)

    @property
    def partial_correlation(self) -> pd.DataFrame:
        """Each pair's correlation given all other variables: the edge weights."""
        return self._square(self._weight_matrix())

    @property
    def correlation_input(self) -> pd.DataFrame:
        """The matrix that was fitted; with ``standardize=False``, a covariance matrix."""
        source, non_constant = self._metadata.input, self._metadata.non_constant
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
        """
        return float(self._log_densities(data).sum())

    def _log_densities(self, data: Any) -> Array:
        metadata = self._metadata
        values, covariates, _ = self._read(data)
        is_missing = np.isnan(values) & (not metadata.is_pairwise)
        is_missing |= np.isnan(values).all(axis=1, keepdims=True)
        names = list(metadata.names)
        if covariates is not None:
            is_missing = np.hstack([is_missing, covariates.is_missing()])
            names += covariates.names
        rows = frames.choose_rows(is_missing, pd.Index(names), None, "drop")
        for note in rows.notes:
            warn(note)
        kept = metadata.to_model(
            values[rows.positions], covariates and covariates.take(rows.positions)
        )
        return (
            -Observed(kept, metadata.non_constant).deviances(self._values, metadata.log_constants)
            / 2
        )

    def predict(self, data: Any) -> pd.DataFrame:
        """Predict each variable from the other observed cells of its row.

        A missing cell is predicted too. The result is in the data's units and on its index.
        """
        metadata = self._metadata
        values, covariates, index = self._read(data)
        rows = np.arange(len(values))
        if covariates is not None:
            rows = np.flatnonzero(~covariates.is_missing().any(axis=1))
            covariates = covariates.take(rows)
        predicted = np.full(values.shape, np.nan)
        if len(rows):
            observed = Observed(metadata.to_model(values[rows], covariates), metadata.non_constant)
            means = observed.predictions(self._values)
            predicted[rows] = metadata.to_data(means, covariates, as_draws=False)
        return pd.DataFrame(predicted, index, metadata.names)

    def sample(self, n: int, given: Any = None, seed: Seed = None) -> pd.DataFrame:
        """Draw n rows in the data's units, with the variables in ``given`` held at their values.

        After ``adjust``, the rows are those of a case with average covariates.
        """
        metadata, n = self._metadata, self._read_sample_size(n)
        held, raw = self._read_given(given)
        cells = pd.DataFrame([raw], columns=metadata.names[held], dtype=object)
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
        metadata = self._metadata
        frame = frames.columns_for(data, metadata.names)
        covariates = None
        if metadata.adjustment is not None:
            covariates = Table.read(frames.as_frame(data), metadata.adjustment.design.columns)
        return read_numbers(frame, metadata.levels), covariates, frame.index

    def _edge_arrays(self) -> tuple[Array, Array, Array]:
        return self._values.rows, self._values.columns, self._values.partial_correlations()

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("Tau", f"{self.tau:.4g}")] if self.tau else []
        facts += super()._facts()
        deviance, freedom = self._values.deviance, self._values.degrees_of_freedom
        if deviance is not None:
            facts.append(("Deviance", _describe_deviance(deviance, freedom)))
        return facts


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
    if abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
        raise InputError("precision is not symmetric.")
    upper = sparse.triu(matrix, 1).tocoo()
    ends = upper.row.astype(np.int64), upper.col.astype(np.int64)
    return Precision(*ends, upper.data, matrix.diagonal())
