"""Finds SciPy's BLAS and LAPACK at import, so that a build need not install SciPy first."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

from scipy.linalg import cython_blas, cython_lapack


def check_signature(str name, str signature):
    """Refuse a routine whose integers are wider than those that the kernels pass."""
    if ", int *" not in signature:
        raise ImportError(
            f"gmstats needs a SciPy whose BLAS takes 32-bit integers, as its wheels' does, but "
            f"this one's {name} is {signature}."
        )


cdef int find(void* routine, library, str name) except -1:
    capsule = library.__pyx_capi__[name]
    cdef const char* signature = PyCapsule_GetName(capsule)
    check_signature(name, signature.decode())
    (<void**>routine)[0] = PyCapsule_GetPointer(capsule, signature)
    return 0


find(&dgemm, cython_blas, "dgemm")
find(&sgemm, cython_blas, "sgemm")
find(&dpotrf, cython_lapack, "dpotrf")
find(&spotrf, cython_lapack, "spotrf")
find(&dpotri, cython_lapack, "dpotri")
find(&dtrtri, cython_lapack, "dtrtri")
find(&dsyev, cython_lapack, "dsyev")
