"""What the solver of one component is handed, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

from gmstats.core.problem import Control
from gmstats.gaussian.covariance import Covariance, Part
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.screening.pairs import StrongPairs
from gmstats.gaussian.solvers.warm_start import WarmStart
from gmstats.inputs.penalty import Penalty
from gmstats.support.arrays import Array
from gmstats.support.parallel import Background


class Inputs(NamedTuple):
    """All that defines the graphical lasso, but for lambda."""

    covariance: Covariance
    penalty: Penalty
    positions: Array  # of the covariance's variables among those of the penalty
    diagonal_weights: Array  # these multiply lambda on the diagonal
    tau: float


class SolverOptions(NamedTuple):
    """How the problem is to be solved."""

    solver: str
    screens: bool
    indefinite_note: Background[tuple[str, ...]] | None
    control: Control

    @property
    def is_semidefinite(self) -> bool:
        """Whether S is. This may have to wait, so it is asked only where it matters."""
        return self.indefinite_note is None or not self.indefinite_note.result()


class Task(NamedTuple):
    """One component at one lambda, with all that a worker needs.

    Several small components may be packed into one task, which `component_ids` then tells apart.
    The diagonal penalty and tau only multiply the diagonal of T. So they are added to `variances`,
    which stands for the diagonal of the covariance.
    """

    covariance: Covariance | Part
    strong: StrongPairs | None  # its strongest pairs, if they are known
    penalty: Penalty  # of this component's variables alone
    lambda_: float
    last_lambda: float  # of the path
    variances: Array
    component_ids: Array | None  # of each variable, in a pack
    warm: WarmStart | None
    may_defer: bool = False  # the certificate may wait, to be made beside the next lambda's sweeps


class Answer(NamedTuple):
    """A component's precision, with its certificate."""

    T: Precision
    loss: float  # -log det T + tr(S T)
    penalty_value: float
    log_det: float
    gap: float  # for each variable
    n_iter: int


class Result(NamedTuple):
    """A component's answer, and what may help at the next lambda."""

    answer: Answer | Callable[[], Answer]  # if it was deferred, the call that completes it
    warm: WarmStart
    covariance: Covariance | None = None  # the component's matrix, if the solver had to form it
    strong: StrongPairs | None = None  # its strongest pairs, if the solver had to find them


def step_tolerance(tol: float) -> float:
    """Return how far the entries may still move.

    The gap is quadratic in their error, so it alone would leave them off by about tol ** 0.5. The
    power used here is halfway from that to tol itself.
    """
    return max(tol**0.75, 1e-14)
