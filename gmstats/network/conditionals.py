"""Each variable's distribution given the others, in one form for every network family."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmstats.network import _redraw
from gmstats.support.arrays import Array, offsets
from gmstats.support.parallel import checkpoint

_WORK_IN_A_BATCH = 2**24  # multiplications between checks for Ctrl-C


@dataclass(frozen=True)
class Conditionals:
    """Linear and multinomial regressions of each variable on the rest.

    A variable of width 1 is a number, and has one term. Any other is the code of a level, and has
    the indicator of each level as a term. The fields `intercepts + slopes @ terms` are the means
    of the numbers and the logits of the levels.
    """

    widths: Array
    slopes: sparse.csr_array
    intercepts: Array
    deviations: Array  # each variable's residual standard deviation; 1 for a category

    def redraw(
        self,
        cells: Array,
        rows: Array,
        variables: Array,
        random: np.random.Generator,
        limit: float = np.inf,
    ) -> None:
        """Replace the listed cells in turn by Gibbs draws. No number goes beyond `limit`."""
        is_number = self.widths[variables] == 1
        noise = random.random(len(rows))
        noise[is_number] = random.standard_normal(is_number.sum())
        starts = offsets(self.widths)
        term_starts = self.slopes.indptr.astype(np.intc)
        terms = self.slopes.indices.astype(np.intc)
        batch = max(1, _WORK_IN_A_BATCH // (len(self.intercepts) * int(self.widths.max())))
        for first in range(0, len(rows), batch):
            checkpoint()
            _redraw.redraw(
                starts=starts,
                term_starts=term_starts,
                terms=terms,
                slopes=self.slopes.data,
                intercepts=self.intercepts,
                deviations=self.deviations,
                rows=rows[first : first + batch],
                variables=variables[first : first + batch],
                noise=noise[first : first + batch],
                limit=limit,
                cells=cells,
            )
