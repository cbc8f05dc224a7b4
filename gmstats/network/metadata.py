"""What the metadata of every network family holds."""

import numpy as np
import pandas as pd

from gmstats.core.metadata import Metadata
from gmstats.support.arrays import Array


class NetworkMetadata(Metadata):
    """The variables of a network. A constant one stays as an isolated node."""

    names: pd.Index
    non_constant: Array  # the positions of the variables that vary

    unit = "observations"

    @property
    def log_candidates(self) -> float:
        # Foygel and Drton's EBIC takes p squared for the number of pairs.
        return 2 * np.log(max(len(self.non_constant), 1))
