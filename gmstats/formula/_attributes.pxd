cdef int flatten(item, str prefix, list names, list values, bint skips_none) except -1
