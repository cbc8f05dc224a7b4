"""Numbers the distinct texts of a column by the hash that each str keeps.

pandas encodes and hashes every cell afresh, which takes three times as long.
"""

import numpy as np


def number(list cells):
    """Return each cell's place among the texts, and the position of each text's first cell.

    The texts are in order of first appearance. A cell that is not text has the place -1.
    """
    cdef Py_ssize_t i, slot, code, count = 0, mask = (2 << len(cells).bit_length()) - 1
    cdef Py_ssize_t[::1] codes = np.full(len(cells), -1, np.intp), firsts, hashes
    cdef unsigned[::1] table = np.zeros(mask + 1, np.uintc)  # a code plus one; half stay empty
    cdef Py_hash_t key
    firsts, hashes = np.empty((2, len(cells)), np.intp)
    for i, cell in enumerate(cells):
        if not isinstance(cell, str):
            continue
        key = hash(cell)
        slot = key & mask
        while table[slot]:
            code = table[slot] - 1
            if hashes[code] == key and <str>cells[firsts[code]] == <str>cell:
                break
            slot = (slot + 1) & mask
        else:
            code = count
            firsts[code] = i
            hashes[code] = key
            count += 1
            table[slot] = count
        codes[i] = code
    return codes.base, firsts.base[:count]
