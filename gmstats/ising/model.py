"""An Ising network."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from gmstats.core.model import Fit
from gmstats.inputs import binary, frames
from gmstats.inputs.numeric import read_vector
from gmstats.inputs.penalty import read_symmetric
from gmstats.ising import sampling
from gmstats.ising.inference import Inference, TooWide
from gmstats.ising.metadata import IsingMetadata, IsingValues
from gmstats.network.model import Network
from gmstats.support import arguments
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import ConvergenceWarning, InputError, quote, warn
from gmstats.support.parallel import Team


class _Conditional:
    """The model of the free variables, once the constant and the given ones are set."""

    def __init__(self, model: "IsingModel", given: Any) -> None:
        metadata, values = model._metadata, model._values
        self.state = (values.thresholds == np.inf).astype(np.int8)
        held, levels = model._read_given(given)
        for j, level in zip(held, levels):
            code = binary.code_of(level, metadata.levels[j], metadata.names[j])
            if code == binary.MISSING or (np.isinf(values.thresholds[j]) and code != self.state[j]):
                raise InputError(
                    f"In this model {quote(metadata.names[j])} is never {quote(level)}."
                )
            self.state[j] = code
        self.free = np.setdiff1d(metadata.non_constant, held)
        rows = values.matrix()[self.free]
        self.thresholds = values.thresholds[self.free] + rows @ self.state
        self.matrix = rows[:, self.free]
        upper = sparse.triu(self.matrix).tocoo()
        self.edges, self.couplings = np.column_stack([upper.row, upper.col]), upper.data
        self._max_width = metadata.max_width

    def inference(self) -> Inference:
        return Inference(len(self.free), self.edges.astype(np.int64), self._max_width)

    def expect(self) -> tuple[float, Array]:
        """log Z, and every variable's chance of being 1."""
        means, log_z = self.state.astype(float), 0.0
        if len(self.free):
            log_z, means[self.free], _ = self.inference().expect(self.thresholds, self.couplings)
        return log_z, means


class IsingModel(Network):
    """A distribution over vectors of 0 and 1: ``log P(x) = h @ x + x @ J @ x / 2 - log Z``.

    :func:`fit_ising` returns these; the constructor makes one from known parameters. Exact
    quantities need a graph of treewidth at most 20 (after an exact fit, what that fit allowed),
    and are refused otherwise.

    Parameters
    ----------
    couplings : DataFrame or array
        J: symmetric, with a zero diagonal.
    thresholds : Series or array
        h.

    Examples
    --------
    >>> import gmstats as gm
    >>> model = gm.IsingModel([[0, 2], [2, 0]], [-1, -1])
    >>> model.marginals(given={0: 1}).round(3).tolist()
    [1.0, 0.731]
    """

    _KIND, _METADATA, _VALUES = "ising", IsingMetadata, IsingValues
    _metadata: IsingMetadata
    _values: IsingValues

    def __init__(self, couplings: Any, thresholds: Any) -> None:
        matrix, names = read_symmetric(couplings, "couplings")
        if not isinstance(couplings, pd.DataFrame) and isinstance(thresholds, pd.Series):
            names = thresholds.index if len(thresholds) == len(names) else names
        frames.require_network_shape(2, len(names))
        if matrix.diagonal().any():
            raise InputError("The diagonal of couplings must be zero; it belongs in thresholds.")
        fields = read_vector(thresholds, "thresholds", names, infinite=True)
        is_constant = np.isinf(fields)
        if matrix[is_constant].any():
            raise InputError(
                "A variable with an infinite threshold is constant: it has no couplings."
            )
        if max(np.abs(matrix).max(), np.abs(fields[~is_constant]).max(initial=0)) >= 1e50:
            raise InputError("Couplings and finite thresholds must be below 1e50 in size.")
        rows, columns = np.nonzero(np.triu(matrix))
        self._set(
            _metadata=IsingMetadata(names, [(0, 1)] * len(names), np.flatnonzero(~is_constant)),
            _values=IsingValues(rows, columns, matrix[rows, columns], fields),
            _fit=Fit(size=len(rows)),
        )

    @property
    def couplings(self) -> pd.DataFrame:
        """J, the edge weights: symmetric, with a zero diagonal."""
        return self._square(self._weight_matrix())

    @property
    def thresholds(self) -> pd.Series:
        """h: each variable's log odds when all the others are 0."""
        return self._series(self._values.thresholds, "threshold")

    @property
    def coding(self) -> pd.Series:
        """The level of each variable that counts as 1."""
        ones = [one for _, one in self._metadata.levels]
        return pd.Series(ones, self._metadata.names, object, "level coded 1")

    @property
    def nodewise_couplings(self) -> pd.DataFrame:
        """After a nodewise fit, the regressions' slopes: row s is the regression of s."""
        matrix, values = self._zeros(), self._own("nodewise_values", "a nodewise fit")
        matrix.put(self._own("nodewise_cells", "a nodewise fit"), values)
        return self._square(matrix)

    @property
    def nodewise_thresholds(self) -> pd.Series:
        """After a nodewise fit, the regressions' own intercepts."""
        return self._series(self._own("nodewise_thresholds", "a nodewise fit"), "intercept")

    @property
    def node_lambdas(self) -> pd.Series:
        """After :func:`fit_elasso`, the lambda of each node's standardised regression."""
        return self._series(self._own("node_lambdas", "fit_elasso"), "lambda")

    def to_spins(self) -> tuple[pd.DataFrame, pd.Series]:
        """Give the couplings and thresholds of the same distribution on -1 and +1."""
        couplings = self.couplings / 4
        return couplings, (self.thresholds / 2 + couplings.to_numpy().sum(axis=1))

    def log_partition(self) -> float:
        """Compute log Z exactly."""
        return _Conditional(self, None).expect()[0]

    def marginals(self, given: Any = None) -> pd.Series:
        """Compute exactly each variable's probability of being 1, given the levels of some."""
        return self._series(_Conditional(self, given).expect()[1], "probability")

    def moments(self) -> pd.DataFrame:
        """Compute E[x x'] exactly, for every pair."""
        part = _Conditional(self, None)
        means = part.expect()[1]
        moments = np.outer(means, means, out=self._zeros())
        if len(part.free):
            parameters = part.thresholds, part.couplings, means[part.free]
            moments[np.ix_(part.free, part.free)] = part.inference().moments(
                *parameters, Team(None)
            )
        return self._square(moments)

    def log_likelihood(self, data: Any) -> float:
        """Sum the exact log probability over the rows; incomplete ones go, with a warning."""
        return float(self._log_densities(data).sum())

    def pseudo_log_likelihood(self, data: Any) -> float:
        """Sum the log probability of each cell given the rest of its row."""
        return float(
            self._values.pseudo_log_likelihoods(
                self._complete(data), self._metadata.non_constant
            ).sum()
        )

    def predict_proba(self, data: Any) -> pd.DataFrame:
        """Give each cell's probability of being 1, given the rest of its row.

        It is missing where one of the variable's neighbours is.
        """
        frame = frames.columns_for(data, self._metadata.names)
        codes, couplings = binary.recode(frame, self._metadata.levels).T, self._values.matrix()
        chances = expit(couplings @ (codes > 0).astype(float) + self._values.thresholds[:, None])
        chances[abs(couplings) @ (codes < 0).astype(float) > 0] = np.nan
        return pd.DataFrame(chances.T, frame.index, self._metadata.names)

    def predict(self, data: Any) -> pd.DataFrame:
        """Give each cell's likelier level, given the rest of its row."""
        chances = self.predict_proba(data)
        levels = self._as_levels((chances > 0.5).to_numpy(np.int8)).set_axis(chances.index)
        return levels.mask(chances.isna().to_numpy())

    def sample(self, n: int, given: Any = None, seed: Seed = None) -> pd.DataFrame:
        """Draw n rows in the data's own levels, with the variables in ``given`` held.

        The draws are exact and independent if the graph is narrow enough. Otherwise they come from
        a Gibbs sampler, with a ``ConvergenceWarning`` if its chains have not mixed.
        """
        n, random = self._read_sample_size(n), arguments.generator(seed)
        part = _Conditional(self, given)
        codes = np.tile(part.state, (n, 1))
        if not len(part.free):
            return self._as_levels(codes)
        try:
            codes[:, part.free] = part.inference().sample(
                part.thresholds, part.couplings, n, random
            )
        except TooWide:
            codes[:, part.free], r_hat = sampling.gibbs(part.matrix, part.thresholds, n, random)
            if r_hat > sampling.MIXED:
                warn(
                    f"The Gibbs chains have not mixed (R-hat {r_hat:.2f}): the network has modes "
                    "that they rarely cross, so the sample may weigh them wrongly. Condition on "
                    "some variables with given=, or use a sparser model.",
                    ConvergenceWarning,
                )
        return self._as_levels(codes)

    def _log_densities(self, data: Any) -> Array:
        log_z = self.log_partition()
        return self._values.scores(self._complete(data), self._metadata.non_constant) - log_z

    def _complete(self, data: Any) -> Any:
        names, levels = self._metadata.names, self._metadata.levels
        is_as_fitted = (
            sparse.issparse(data) and data.shape[1:] == (len(names),) and set(levels) == {(0, 1)}
        )
        if is_as_fitted and (found := binary.read_sparse(data)):
            codes, is_missing, _ = found
        else:
            codes = binary.recode(frames.columns_for(data, names), levels)
            is_missing = codes < 0
        rows = frames.choose_rows(is_missing, names, None, "drop")
        for note in rows.notes:
            warn(note)
        return codes[rows.positions]

    def _as_levels(self, codes: Array) -> pd.DataFrame:
        columns = {}
        for j, (zero, one) in enumerate(self._metadata.levels):
            pair = pd.Index([one if zero is None else zero, zero if one is None else one])
            columns[j] = pair.take(codes[:, j])
        return pd.DataFrame(columns).set_axis(self._metadata.names, axis=1)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._metadata.names, name=name, copy=True)

    def _own(self, field: str, source: str) -> Array:
        if (values := getattr(self._values, field)) is None:
            raise AttributeError(f"Only a model from {source} has this attribute.")
        return values

    def _edge_arrays(self) -> tuple[Array, Array, Array]:
        return self._values.rows, self._values.columns, self._values.values
