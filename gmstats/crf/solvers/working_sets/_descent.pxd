cdef class Loss:
    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil
    cdef int precondition(self, double* vector, const double* ridge) except -1 nogil
