"""A whole network family in one page, built as docs/architecture.md says.

Its estimate is the soft-thresholded correlation matrix R, which minimises
`sum((R - S) ** 2) / 2 + lambda * sum(abs(R))` over the pairs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmstats.core.checks import checked_edges, checked_names, checked_texts
from gmstats.core.grid import Grid
from gmstats.core.model import Fit
from gmstats.core.problem import Control
from gmstats.inputs.frames import as_frame
from gmstats.inputs.numeric import read_numbers
from gmstats.inputs.penalty import Penalty, times
from gmstats.inputs.rows import Rows, choose_rows
from gmstats.network.metadata import NetworkMetadata
from gmstats.network.model import Network
from gmstats.network.problem import NetworkProblem
from gmstats.paths.driver import fit_on_grid
from gmstats.support.arrays import least_subgradient, soft_threshold


@dataclass(frozen=True)
class ToyMetadata(NetworkMetadata):
    names: pd.Index
    notes: tuple[str, ...] = ()

    title = "Correlation network"
    weight_name = "correlation"

    @property
    def non_constant(self):
        return np.arange(len(self.names))

    def facts(self):
        return [("Variables", str(len(self.names)))]

    def state(self):
        return {"names": self.names.tolist(), "notes": list(self.notes)}

    @classmethod
    def restore(cls, state, trust, context):
        return cls(checked_names(state["names"]), checked_texts(state["notes"]))


class ToyValues(NamedTuple):
    sources: np.ndarray
    targets: np.ndarray
    correlations: np.ndarray

    def check(self, metadata):
        p = len(metadata.names)
        checked_edges(*self, np.zeros(p), metadata.non_constant, p)


class ToyModel(Network):
    _KIND = "toy"
    _METADATA = ToyMetadata
    _VALUES = ToyValues

    def _edge_arrays(self):
        return self._values


@dataclass(frozen=True)
class ToyProblem(NetworkProblem):
    metadata: ToyMetadata
    cells: np.ndarray
    units: Rows
    penalty: Penalty
    control: Control

    is_small = True

    @property
    def rows(self):
        return self.units

    def correlations(self, counts):
        """Return the correlation of each pair, and zeros from the diagonal down."""
        covariance = np.cov(self.cells.T, aweights=counts, ddof=0)
        spread = np.sqrt(covariance.diagonal())
        return np.triu(covariance / np.outer(spread, spread), 1)

    def lambda_range(self):
        return np.abs(self.correlations(self.rows.counts)).max(), 0.01

    def solve(self, lambdas, start=None):
        S = self.correlations(self.rows.counts)
        n = float(self.rows.counts.sum())
        nodes = self.metadata.non_constant
        for lambda_ in lambdas.tolist():
            limits = times(lambda_, self.penalty.block(nodes, nodes))
            R = soft_threshold(S, limits)
            loss = np.square(R - S).sum() / 2
            violation = np.abs(least_subgradient(R - S, R, limits)).max()
            fit = Fit(
                lambda_=lambda_,
                objective=loss + lambda_ * np.abs(R).sum(),
                optimality=violation,
                converged=bool(violation <= self.control.tol),
                n_obs=n,
                log_likelihood=-n * loss,
                size=np.count_nonzero(R),
            )
            values = ToyValues(*np.nonzero(R), R[R != 0])
            yield ToyModel._assemble(self.metadata, values, fit, self)

    def take(self, counts):
        kept = np.flatnonzero(counts)
        units = Rows(self.rows.positions[kept], counts[kept], self.rows.n_given)
        return replace(self, cells=self.cells[kept], units=units)

    def score(self, models, counts):
        S = self.correlations(counts)
        errors = [np.triu(model._weight_matrix()) - S for model in models]
        return -counts.sum() * np.square(errors).sum(axis=(1, 2)) / 2


def fit_toy(data, lambdas=None):
    frame = as_frame(data)
    cells = read_numbers(frame)
    rows = choose_rows(np.isnan(cells), frame.columns, None, "drop")
    metadata = ToyMetadata(frame.columns, rows.notes)
    problem = ToyProblem(metadata, cells[rows.positions], rows, Penalty(), Control())
    return fit_on_grid(problem, Grid.read(lambdas, n_lambdas=20, min_ratio=None))
