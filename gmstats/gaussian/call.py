"""From the arguments of `fit_glasso` or `screen` to a problem."""

from functools import partial
from typing import Any

import numpy as np

from gmstats.core.problem import Control
from gmstats.gaussian.correlation.given import indefinite_note, read_matrix
from gmstats.gaussian.covariance import Whole
from gmstats.gaussian.intake import read_sample
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.options import Method, Source
from gmstats.gaussian.problem import GaussianProblem
from gmstats.inputs.penalty import read_penalty
from gmstats.support import arguments
from gmstats.support.errors import InputError
from gmstats.support.parallel import Background, serial_blas

_TWO_THREADS_FROM = 400  # variables


def read_problem(source: Source, method: Method, control: Control, **pairs: Any) -> GaussianProblem:
    """Check the caller's data, and estimate the matrix. `pairs` go to `read_penalty`."""
    if (source.data is None) == (source.cov is None):
        raise InputError("Give either data (rows of observations) or cov= (a matrix), not both.")
    if source.cov is None:
        if source.n is not None:
            raise InputError("n= goes with cov=. With data, n is counted from the rows.")
        sample = read_sample(source)
        penalty = read_penalty(sample.names, **pairs)
        with serial_blas:
            problem = GaussianProblem.of_sample(sample, penalty, method, control)
    else:
        _refuse_options_for_rows(source)
        n_obs = np.nan if source.n is None else arguments.number("n", source.n, 1, strict=True)
        standardize = arguments.flag("standardize", source.standardize)
        metadata = read_matrix(source.cov, standardize)
        penalty = read_penalty(metadata.names, **pairs)
        problem = GaussianProblem(
            sample=None,
            metadata=metadata,
            n_obs=n_obs,
            penalty=penalty,
            method=method,
            control=control,
            indefinite_note=_check_eigenvalues(metadata, control),
        )
    weights = penalty.weights
    if method.penalize_diagonal and weights is not None and np.isinf(weights.diagonal()).any():
        raise InputError("With penalize_diagonal, the diagonal of penalty_weights must be finite.")
    return problem


def _check_eigenvalues(metadata: GaussianMetadata, control: Control) -> Background[tuple[str, ...]]:
    """Check a given matrix. The fit of a large one begins meanwhile."""
    assert isinstance(metadata.input, Whole)
    n_jobs = control.n_jobs if len(metadata.names) >= _TWO_THREADS_FROM else 1
    return Background(partial(indefinite_note, metadata.input.matrix), n_jobs)


def _refuse_options_for_rows(source: Source) -> None:
    is_given = {
        "ordinal": source.ordinal is not None,
        "adjust": source.adjust is not None,
        "weights": source.weights is not None,
        "correlation": source.correlation != "pearson",
        "missing": source.missing not in ("drop", "raise"),
    }
    for name in filter(is_given.get, is_given):
        raise InputError(f"{name}= needs the rows of the data; it cannot apply to cov=.")
