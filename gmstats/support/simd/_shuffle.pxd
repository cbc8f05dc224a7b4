cdef inline Py_ssize_t draw_next(Py_ssize_t* order, Py_ssize_t left,
                                 unsigned long long* state) noexcept nogil:
    """Take one of the first `left` entries at random, and move it behind the others.

    Coordinate descent in a fixed order crawls when the variables share a common factor.
    """
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's generator
    cdef Py_ssize_t place = ((state[0] >> 32) * left) >> 32
    cdef Py_ssize_t drawn = order[place]
    order[place], order[left - 1] = order[left - 1], drawn
    return drawn
