"""The places of the entries of some blocks of a matrix."""

import numpy as np

from gmstats.support.arrays import Array, offsets


def block_entries(starts: Array, firsts: Array, seconds: Array) -> tuple[Array, Array, Array]:
    """List the entries of the blocks (firsts[k], seconds[k]), block by block and row by row.

    `starts` cuts the matrix's rows and columns alike. This returns where each block begins in the
    list, and each entry's row and column.
    """
    widths = np.diff(starts)
    sizes = widths[firsts] * widths[seconds]
    block_starts = offsets(sizes)
    block = np.repeat(np.arange(len(sizes)), sizes)
    down, across = np.divmod(np.arange(len(block)) - block_starts[block], widths[seconds][block])
    return block_starts, starts[firsts][block] + down, starts[seconds][block] + across
