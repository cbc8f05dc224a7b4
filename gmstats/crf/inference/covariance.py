"""The covariance of an unpenalised fit's weights: by the information, robust, or clustered."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from gmstats.core.problem import require_data
from gmstats.crf.intake.columns import column
from gmstats.crf.prediction import Piece, Scorer
from gmstats.inputs.containers import as_pandas
from gmstats.inputs.labels import is_reordered, warn_of_other_labels
from gmstats.inputs.numeric import factorize
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, plural, quote, warn
from gmstats.support.parallel import checkpoint

if TYPE_CHECKING:
    from gmstats.crf.model import CRFModel
    from gmstats.crf.problem import CRFProblem

_STEP = 1e-5  # of central differences in the pair weights, in one unit's standard errors
_FEW_CLUSTERS = 10  # with fewer, a 95% interval by the normal covers under 92% even at best


class Covariance(NamedTuple):
    """The covariance of the weights that `tidy` lists is root @ root.T."""

    root: Array
    description: str
    n_groups: float = np.inf  # the units or clusters whose scores a sandwich rests on

    def std_errors(self, gradients: Array | None = None) -> Array:
        """Return those of the weights, or of functions with these gradients (as rows)."""
        errors = np.linalg.norm(self.root if gradients is None else gradients @ self.root, axis=1)
        return np.where(errors > 0, errors, np.nan)


def require_unpenalised(model: CRFModel, request: str) -> None:
    if model.lambda_ > 0:
        raise InputError(
            f"{request} needs an unpenalised fit, and this one has lambda {model.lambda_:.4g}. A "
            "penalty shrinks the weights towards zero, so the usual errors, tests and counts of "
            "parameters do not hold. Fit again with lambdas=0; to compare penalised fits, use "
            "a path's select()."
        )


def require_regular(model: CRFModel, request: str) -> None:
    """Refuse a fit that a penalty or a convex set has held back from the likelihood's maximum."""
    require_unpenalised(model, request)
    if model._values.set_binds:
        raise InputError(
            f"{request} is not available, since the fit lies on the boundary of the set of "
            "project=, whose dimension there is not known. Write the set as bounds= and "
            "constraints= if it is linear, or compare fits on held-out rows."
        )


def _require_root(model: CRFModel, request: str) -> Array:
    require_regular(model, request)
    values = model._values
    if values.covariance_root is not None:
        return values.covariance_root
    if model.latent > 1:
        reason = "Hidden states can be swapped and merged, so their weights are not identified."
    elif not model.converged:
        reason = "It did not converge; raise max_iter."
    elif values.std_errors is not None and np.isfinite(values.std_errors).any():
        reason = (
            "It was saved by an older version of gmstats, which kept only the standard errors. "
            "Fit it again."
        )
    else:
        reason = " ".join(model._notes[-1:])
    raise InputError(f"{request} needs the weights' covariance, which this model lacks. {reason}")


def training_problem(model: CRFModel, request: str) -> CRFProblem:
    return require_data(model._problem, request)  # type: ignore[return-value]


def _cluster_values(cluster: Any, problem: CRFProblem) -> pd.Series:
    """Return the cluster of each row of the caller's frame."""
    rows = problem.rows
    values = as_pandas(cluster)
    if not pd.api.types.is_list_like(values):
        if problem.frame is None:
            raise InputError(
                "This model comes from a path that did not reach lambda 0, and so has not kept the "
                "frame's other columns. Pass the column's values as cluster=."
            )
        return column(problem.frame, str(cluster))
    if isinstance(cluster, pd.Series) and rows.index is not None:
        if is_reordered(cluster, rows.index):
            values = values.reindex(rows.index)
        warn_of_other_labels(values, rows.index, "cluster")
    if np.ndim(values) != 1 or len(values) != rows.n_given:
        raise InputError(
            "cluster= takes the name of one column, or a value for each of the "
            f"{plural(rows.n_given, 'row')} of the training data, dropped rows included."
        )
    return pd.Series(values)


def _read_clusters(cluster: Any, problem: CRFProblem) -> Array:
    """Number the cluster of each unit, from 0 and without gaps."""
    cases = problem.cases
    unit_name = problem.specification.columns.unit_name
    codes = factorize(_cluster_values(cluster, problem))[0][cases.positions]
    if (codes < 0).any():
        raise InputError(
            f"The cluster of row {cases.positions[np.argmax(codes < 0)]} is missing. Fill it in, "
            "or fit without that row."
        )
    of_units = codes[cases.starts[:-1]]
    if (strays := np.flatnonzero(codes != np.repeat(of_units, cases.lengths))).size:
        raise InputError(
            f"A cluster must hold whole {unit_name}s, but row {cases.positions[strays[0]]} is in "
            f"another cluster than the first row of its {unit_name}."
        )
    clusters = pd.factorize(of_units)[0]
    if not clusters.any():
        raise InputError("Clustered errors need at least two clusters, and all rows are in one.")
    return clusters


def _unit_scores(model: CRFModel, problem: CRFProblem, root: Array) -> Array:
    """Return the slope of each unit's log-likelihood along each column of the root."""
    metadata = model._metadata
    infer = metadata.structure.infer
    size = 24.0 * len(problem.rows.counts) * root.shape[1]
    limits.require_memory(size, "The scores for robust errors", "Use fewer terms.")
    scorer = Scorer(metadata, problem.cases, strict=False, n_jobs=problem.control.n_jobs)
    directions = np.zeros((root.shape[1], metadata.n_weights))
    directions[:, model._values.free] = root.T
    arranged = [scorer.arranged(direction) for direction in directions]
    step = _STEP * np.sqrt(model._fit.n_obs)

    def job(piece: Piece) -> Array:
        def log_likelihoods(pairs: Array) -> Array:
            log_known, _ = infer(piece.clamped.copy(), pairs, piece.units)
            log_z, _ = infer(piece.scores.copy(), pairs, piece.units)
            return log_known - log_z

        observed = piece.clamped.copy()
        expected = piece.scores.copy()
        infer(observed, piece.pairs, piece.units)
        infer(expected, piece.pairs, piece.units)
        residuals = observed - expected
        scores = np.empty((len(piece.units.counts), len(arranged)))
        for slopes, (unary, pairs) in zip(scores.T, arranged):
            checkpoint()
            by_row = np.einsum("ij,ij->i", scorer.linear_scores(unary, piece.rows), residuals)
            slopes[:] = np.add.reduceat(by_row, piece.units.starts[:-1])
            if pairs.any():  # the kernels sum the expected pairs over units, so take differences
                ahead = log_likelihoods(piece.pairs + step * pairs)
                behind = log_likelihoods(piece.pairs - step * pairs)
                slopes += (ahead - behind) / (2 * step)
        return scores

    return np.concatenate(scorer.map(model._values, job))


def covariance(model: CRFModel, request: str, robust: bool, cluster: Any) -> Covariance:
    """Return the covariance that these arguments ask for, or refuse `request` with the reason.

    In the coordinates of the root the information is the identity, so the sandwich is its filling.
    """
    robust = arguments.flag("robust", robust)
    root = _require_root(model, request)
    if cluster is None and not robust:
        return Covariance(root, "from the observed information")
    problem = training_problem(model, "A robust or clustered covariance")
    counts = problem.rows.counts
    if cluster is None:
        clusters = None
        n_groups = counts.sum()
        noun = problem.specification.columns.unit_name
    else:
        clusters = _read_clusters(cluster, problem)
        n_groups = clusters.max() + 1
        noun = "cluster"
    if n_groups < 2:
        raise InputError(f"Robust errors compare {noun}s with each other, and need at least two.")
    if n_groups < _FEW_CLUSTERS:
        warn(
            f"These errors rest on only {plural(n_groups, noun)}, so they are unreliable, and "
            "probably too small."
        )
    scores = _unit_scores(model, problem, root)
    if clusters is None:
        scores *= np.sqrt(counts)[:, None]
        description = "robust"
    else:
        totals = np.zeros((n_groups, root.shape[1]))
        np.add.at(totals, clusters, scores * counts[:, None])
        scores = totals * np.sqrt(n_groups / (n_groups - 1))
        name = getattr(cluster, "name", None) if pd.api.types.is_list_like(cluster) else cluster
        by = "" if name is None else f" by {quote(name)}"
        description = f"clustered{by} ({plural(n_groups, 'cluster')})"
    root_of_filling = np.asarray(np.linalg.qr(scores, mode="r")).T
    return Covariance(root @ root_of_filling, description, n_groups)


def with_tests(table: pd.DataFrame, std_errors: Array, level: float = 0.95) -> pd.DataFrame:
    """Add errors, Wald tests and intervals to a table with a column `estimate`."""
    estimates = table["estimate"]
    z = estimates / std_errors
    reach = ndtri((1 + level) / 2) * std_errors
    return table.assign(
        std_error=std_errors,
        z=z,
        p_value=2 * ndtr(-np.abs(z)),
        conf_low=estimates - reach,
        conf_high=estimates + reach,
    )
