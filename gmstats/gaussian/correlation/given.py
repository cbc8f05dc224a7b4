"""A covariance or correlation matrix that the caller gives as `cov=`."""

import numpy as np
from scipy.linalg import eigvalsh

from gmstats.gaussian.covariance import Whole
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.solvers.kernels._certificate import has_factor
from gmstats.inputs import frames
from gmstats.inputs.penalty import read_symmetric
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote
from gmstats.support.parallel import interruptibly

_SMALLEST_VARIANCE = 1e-200  # so that inverses and products stay in range
_LARGEST_VARIANCE = 1e200
_ONE_BUT_FOR_ROUNDING = 3e-16  # as on the diagonal of what numpy.corrcoef returns
_ROWS_AT_ONCE = 32  # scaling a few rows at a time needs no second matrix
# On the scale of correlations, a singular matrix that was stored in single precision has
# eigenvalues down to about minus this. They are rounding error, and are not reported.
_ROUNDING = 1e-5
_SLOW_FACTORISATION = 2500  # variables; from here one call would delay Ctrl-C
_LARGEST_DIAGONALISED = 3000  # variables; past this, the eigenvalue would cost more than a fit


def read_matrix(cov: object, standardize: bool) -> GaussianMetadata:
    """Return the metadata, whose `input` is the matrix."""
    matrix, names = read_symmetric(cov, "cov")
    p = len(names)
    frames.require_network_shape(2, p)
    variances = matrix.diagonal()
    is_usable = (variances > _SMALLEST_VARIANCE) & (variances < _LARGEST_VARIANCE)
    if not is_usable.all():
        j = np.argmin(is_usable)
        raise InputError(
            f"The diagonal of cov must be positive, but is {variances[j]:g} for {quote(names[j])}. "
            "Drop a variable that does not vary."
        )
    scale = np.sqrt(variances) if standardize else np.ones(p)
    if np.abs(scale - 1).max() > _ONE_BUT_FOR_ROUNDING:
        matrix = _standardised(matrix, out=matrix)
    elif standardize:
        np.fill_diagonal(matrix, 1)
    return GaussianMetadata(
        names=names,
        mean=np.zeros(p),
        scale=scale,
        non_constant=np.arange(p),
        input=Whole(matrix),
    )


def indefinite_note(matrix: Array) -> tuple[str, ...]:
    """Warn if the matrix has a negative eigenvalue."""
    is_long = len(matrix) > _SLOW_FACTORISATION
    return interruptibly(lambda: _indefinite_note(matrix), is_long=is_long)


def _standardised(matrix: Array, out: Array) -> Array:
    """Write the correlations of a covariance matrix to `out`, which may be the matrix itself."""
    scale = np.sqrt(matrix.diagonal())
    with np.errstate(over="ignore"):
        for first in range(0, len(matrix), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            out[rows] = matrix[rows] / np.outer(scale[rows], scale)
    np.fill_diagonal(out, 1)
    return out


def _indefinite_note(matrix: Array) -> tuple[str, ...]:
    """Do the work of `indefinite_note`.

    A factorisation in single precision clears most matrices at half the cost. One of low
    rank fails it early, and is then cleared in double precision.
    """
    if has_factor(matrix, _ROUNDING / 2, np.empty(matrix.shape, np.float32)):
        return ()
    if has_factor(matrix, _ROUNDING, np.empty(matrix.shape)):
        return ()
    finding = "it has a negative eigenvalue"
    if len(matrix) <= _LARGEST_DIAGONALISED:
        correlations = np.nan_to_num(_standardised(matrix, out=np.empty(matrix.shape)))
        smallest = eigvalsh(correlations, subset_by_index=[0, 0], overwrite_a=True)[0]
        finding += f" ({smallest:.2g}, as a correlation matrix)"
    return (
        f"cov is not positive semidefinite: {finding}, so no data have this matrix. The likelihood "
        "then has no maximum, and AIC, BIC and EBIC cannot be trusted: they favour the smallest "
        "lambdas. Look for a mistyped or coarsely rounded entry. If the matrix was estimated pair "
        "by pair, fit the rows with missing='pairwise' instead, which repairs it.",
    )
