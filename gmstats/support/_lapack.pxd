# The routines of SciPy's BLAS and LAPACK that kernels call, with Fortran's arguments.

cdef void (*dgemm)(char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*,
                   double*, int*) noexcept nogil
cdef void (*sgemm)(char*, char*, int*, int*, int*, float*, float*, int*, float*, int*, float*,
                   float*, int*) noexcept nogil
cdef void (*dpotrf)(char*, int*, double*, int*, int*) noexcept nogil
cdef void (*spotrf)(char*, int*, float*, int*, int*) noexcept nogil
cdef void (*dpotri)(char*, int*, double*, int*, int*) noexcept nogil
cdef void (*dtrtri)(char*, char*, int*, double*, int*, int*) noexcept nogil
cdef void (*dsyev)(char*, char*, int*, double*, int*, double*, double*, int*, int*) noexcept nogil
