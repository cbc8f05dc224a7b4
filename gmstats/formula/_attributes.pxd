cdef int flatten(item, str prefix, list names, list values) except -1
