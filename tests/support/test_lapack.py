"""The kernels' link to SciPy's BLAS and LAPACK."""

import pytest

from gmstats.support._lapack import check_signature


def test_a_blas_with_wide_integers_is_refused_rather_than_miscalled():
    check_signature("dpotrf", "void (char *, int *, double *, int *, int *)")
    with pytest.raises(ImportError, match="32-bit integers"):
        check_signature("dpotrf", "void (char *, int64_t *, double *, int64_t *, int64_t *)")
