"""What the problems of the network families have beyond those of any family."""

from gmstats.core.problem import Problem
from gmstats.inputs.penalty import Penalty


class NetworkProblem(Problem):
    """A problem whose weights are edges. A family's problem is a frozen dataclass."""

    penalty: Penalty
