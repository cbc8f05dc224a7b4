# Unlike _lanes.pxd, these do not make a kernel be compiled once for each instruction set.

cdef extern from "portable.h" nogil:
    int count_bits(unsigned long long bits)
    int lowest_bit(unsigned long long bits)  # the position of the lowest 1; there must be one
    void prefetch(const void* address)
    void prefetch_once(const void* address)  # for what should not push anything out of the cache
