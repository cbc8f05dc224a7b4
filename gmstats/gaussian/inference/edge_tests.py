"""Tests of whether each pair of Gaussian variables is independent given all the others."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from gmstats.core.problem import Control
from gmstats.gaussian.correlation.estimation import estimate
from gmstats.gaussian.inference import regressions
from gmstats.gaussian.inference.sample_sizes import effective_size, pairwise_sizes
from gmstats.gaussian.intake import Sample, read_sample
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.options import Source
from gmstats.inputs.rows import population_note
from gmstats.resampling.draws import Pieces
from gmstats.resampling.multiplicity import CORRECTIONS, Correction, adjust_p_values
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import ConvergenceWarning, InputError, warn
from gmstats.support.parallel import Team, serial_blas

# The t test is exact, but each variable costs it a row. It is used while a third of them are left.
_ROWS_PER_VARIABLE = 1.5
_FEWEST_ROWS = 4  # The test of two variables then has two degrees of freedom.
_ENOUGH_TO_APPROXIMATE = 20  # With fewer rows of pure noise, Liu's test often makes a discovery.
_BYTES_PER_CELL = 120.0  # of a square matrix, for the working copies and the table of pairs


class _Tests(NamedTuple):
    """Each field has a value for each pair, in the order of `np.triu_indices`."""

    partial_correlations: Array
    statistics: Array
    p_values: Array


def edge_tests(
    data: Any,
    correction: Correction = "fdr",
    alpha: float | None = None,
    *,
    adjust: str | None = None,
    weights: Any = None,
    missing: Literal["drop", "raise", "pairwise"] = "drop",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test every partial correlation of Gaussian data against zero.

    With at least 1.5 rows for each variable this is the exact t test of the sample partial
    correlations. With fewer, even with more variables than rows, it is Liu's test from scaled-lasso
    regressions, which is approximate and assumes a sparse network.

    Parameters
    ----------
    data : DataFrame or array-like
        One row for each observation, and one column for each variable.
    correction : {"fdr", "holm", "none"}
        Benjamini and Hochberg's control of the false discovery rate, Holm's of the chance of any
        false edge, or neither.
    alpha : float, optional
        Keep only the pairs whose ``p_adjusted`` is at most this.
    adjust : str, optional
        Covariates to regress out, such as ``"age + sex"``. They are not nodes.
    weights : column name or array, optional
        Frequencies of the rows. If they are not whole numbers they are taken as survey weights,
        and the tests use Kish's effective sample size.
    missing : {"drop", "raise", "pairwise"}
        What to do about rows with missing cells. ``"pairwise"`` assumes that cells are missing
        completely at random, and gives each pair its own effective sample size.
    n_jobs : int, optional
        The most cores to use; by default all.

    Returns
    -------
    DataFrame
        ``source``, ``target``, ``partial_correlation``, ``statistic``, ``p_value`` (two-sided) and
        ``p_adjusted``, smallest p-value first. A constant column is in no pair.

    References
    ----------
    Liu (2013). Gaussian graphical model estimation with false discovery rate control. Annals of
    Statistics 41.

    Examples
    --------
    >>> import gmstats as gm
    >>> wine = gm.datasets.load("wine").drop(columns="class")
    >>> gm.edge_tests(wine, alpha=0.05)[["source", "target"]].head(2)
              source             target
    0            ash  alcalinity_of_ash
    1  total_phenols         flavanoids
    """
    arguments.option("correction", correction, CORRECTIONS)
    if alpha is not None:
        alpha = arguments.number("alpha", alpha, 0, 1)
    if missing == "impute":  # type: ignore[comparison-overlap]
        raise InputError(
            "edge_tests cannot take missing='impute', since imputed cells would pass for observed "
            "ones and make the p-values too small. Use missing='pairwise' or 'drop'."
        )
    control = Control.read(tol=Control.tol, max_iter=None, n_jobs=n_jobs, progress=None)
    sample = read_sample(Source(data=data, adjust=adjust, weights=weights, missing=missing))
    p = len(sample.names)
    remedy = "Keep the variables that matter most."
    limits.require_at_most(p, limits.DENSE_VARIABLES, "variables to test", remedy)
    limits.require_memory(_BYTES_PER_CELL * p * p, f"The tests of {p:,} variables", remedy)
    team = Team(control.n_jobs)
    with serial_blas:
        metadata, _ = estimate(sample, team)
        # These tests do not take survey weights for frequencies, so that warning does not apply.
        inapplicable = population_note(sample.rows.counts)
        for note in metadata.notes:
            if note not in inapplicable:
                warn(note)
        tests = _test_pairs(sample, metadata, team)

    names = metadata.names[metadata.non_constant]
    sources, targets = np.triu_indices(len(names), 1)
    table = pd.DataFrame(
        {
            "source": names[sources],
            "target": names[targets],
            "partial_correlation": tests.partial_correlations,
            "statistic": tests.statistics,
            "p_value": tests.p_values,
            "p_adjusted": adjust_p_values(tests.p_values, correction),
        }
    )
    table = table.iloc[np.lexsort((-np.abs(tests.statistics), tests.p_values))]
    if alpha is not None:
        table = table[table["p_adjusted"] <= alpha]
    return table.reset_index(drop=True)


def _test_pairs(sample: Sample, metadata: GaussianMetadata, team: Team) -> _Tests:
    nodes = metadata.non_constant
    if len(nodes) < 2:
        raise InputError("edge_tests needs at least two columns that vary.")
    assert metadata.input is not None
    S = np.ascontiguousarray(metadata.input.block(np.arange(len(nodes))))
    np.fill_diagonal(S, 1)
    pieces = Pieces.of(sample.rows.counts)
    n_covariates = _covariate_rank(sample, metadata)
    is_known = ~np.isnan(sample.values[:, nodes])
    has_gaps = not is_known.all()
    # About this share of the rows has both variables of a pair.
    shared = np.average(is_known.mean(axis=1), weights=pieces.counts) ** 2
    n = shared * effective_size(pieces) - n_covariates
    if round(n) < _FEWEST_ROWS:
        raise InputError(
            f"edge_tests needs at least {_FEWEST_ROWS} observations beyond the covariates, and "
            f"these data are worth {max(n, 0):.3g}."
        )

    # Pairwise correlations may be singular although no column is determined by the others.
    is_exact = round(n) >= _ROWS_PER_VARIABLE * len(nodes)
    is_exact = is_exact and not (has_gaps and regressions.is_singular(S))
    if is_exact:
        found = regressions.least_squares(S, metadata.names[nodes])
    else:
        found = regressions.scaled_lasso(S, metadata.names[nodes], n, team)
        if round(n) < _ENOUGH_TO_APPROXIMATE:
            warn(
                f"With {n:.3g} observations of {len(nodes):,} variables the tests are rough, and "
                "the smallest p-values may be far too small. Test fewer variables (at most "
                f"{int(round(n) / _ROWS_PER_VARIABLE)} for the exact test), or collect more rows."
            )
    if found.n_unconverged:
        warn(
            f"The regressions of {found.n_unconverged:,} variables did not converge, so their "
            "tests are unreliable. Drop columns that nearly repeat others.",
            ConvergenceWarning,
        )
    pairs = np.triu_indices(len(nodes), 1)
    sizes = np.full(len(pairs[0]), n)
    if has_gaps:
        covariates = None if sample.covariates is None else sample.covariates.table
        values = metadata.to_model(sample.values.copy(), covariates)[:, nodes]
        sizes = pairwise_sizes(values, pieces, S, found.residual_maps)[pairs] - n_covariates
    if is_exact:
        return _exact_tests(found.partial_correlations[pairs], sizes - len(nodes))
    return _approximate_tests(found.partial_correlations[pairs], sizes)


def _covariate_rank(sample: Sample, metadata: GaussianMetadata) -> int:
    """Return the degrees of freedom that `adjust` uses up, beyond the mean's."""
    if metadata.adjustment is None or sample.covariates is None:
        return 0
    design = metadata.adjustment.design.apply(sample.covariates.table).toarray()
    ranges = np.ptp(design, axis=0)
    varying = design[:, ranges > 0]
    if not varying.size:
        return 0
    return int(np.linalg.matrix_rank((varying - varying.mean(axis=0)) / ranges[ranges > 0]))


def _exact_tests(correlations: Array, freedom: Array) -> _Tests:
    statistics = correlations * np.sqrt(np.maximum(freedom, 0) / (1 - correlations**2))
    return _Tests(correlations, statistics, _two_sided(statistics, freedom))


def _approximate_tests(correlations: Array, sizes: Array) -> _Tests:
    """Refer Liu's statistic to Student's t, as a plain correlation would be.

    The paper uses the normal limit. With under about 100 rows its far tail is too thin, and it is
    the far tail that a correction for thousands of pairs relies on.
    """
    statistics = correlations * np.sqrt(np.maximum(sizes, 0))
    # The correction for bias can take an estimate beyond 1.
    return _Tests(np.clip(correlations, -1, 1), statistics, _two_sided(statistics, sizes - 2))


def _two_sided(statistics: Array, freedom: Array) -> Array:
    """Give a p-value of 1 to a pair that shares too few rows to have any degree of freedom."""
    p_values = np.ones(len(statistics))
    is_testable = freedom > 0
    p_values[is_testable] = 2 * stdtr(freedom[is_testable], -np.abs(statistics[is_testable]))
    return p_values
