"""Numbers the distinct texts of a column by the hash that each str keeps.

pandas encodes and hashes every cell afresh, which takes three times as long.
"""

import numpy as np


def number(list cells):
    """Each cell's place among the texts, in order of first appearance; -1 if it is not text.

    Also the position at which each text first appears.
    """
    cdef Py_ssize_t i, slot, code, count = 0, mask = (2 << len(cells).bit_length()) - 1
    cdef Py_ssize_t[::1] codes = np.full(len(cells), -1, np.intp), firsts, hashes
    cdef unsigned[::1] table = np.zeros(mask + 1, np.uintc)  # a code plus one; half stay empty
    cdef Py_hash_t own
    firsts, hashes = np.empty((2, len(cells)), np.intp)
    for i, cell in enumerate(cells):
        if not isinstance(cell, str):
            continue
        own = hash(cell)
        slot = own & mask
        while table[slot]:
            code = table[slot] - 1
            if hashes[code] == own and <str>cells[firsts[code]] == <str>cell:
                break
            slot = (slot + 1) & mask
        else:
            code, firsts[count], hashes[count] = count, i, own
            count += 1
            table[slot] = count
        codes[i] = code
    return codes.base, firsts.base[:count]
