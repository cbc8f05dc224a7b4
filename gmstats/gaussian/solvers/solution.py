"""The fit of all the variables at one lambda, from the answers for its components."""

from typing import NamedTuple

import numpy as np

from gmstats.gaussian.precision import Precision, join
from gmstats.gaussian.screening.linkage import Run
from gmstats.gaussian.solvers.task import Answer, Result
from gmstats.support.arrays import Array


class Solution(NamedTuple):
    """The fit of all the variables at one lambda."""

    lambda_: float
    T: Precision
    loss: float  # -log det T + tr(S T)
    log_det: float
    objective: float
    gap: float  # for each variable
    n_iter: int


class Draft(NamedTuple):
    """The results at one lambda, of which one may still lack its certificate."""

    lambda_: float
    runs: list[Run]
    results: list[Result]
    variances: Array  # with `shift` added
    shift: Array  # what the diagonal penalty and tau add to the diagonal of S

    @property
    def is_deferred(self) -> bool:
        return not all(isinstance(result.answer, Answer) for result in self.results)

    def complete(self) -> Solution:
        """Join the components' answers. Each other variable is isolated, and solved exactly."""
        answers = [
            result.answer if isinstance(result.answer, Answer) else result.answer()
            for result in self.results
        ]
        p = len(self.variances)
        parts = [(run.start, answer.T) for run, answer in zip(self.runs, answers)]
        T = join(parts, 1 / self.variances)
        log_variances = np.log(self.variances)
        for run in self.runs:
            log_variances[run.places] = 0
        isolated_log_det = -float(log_variances.sum())
        n_isolated = p - sum(run.size for run in self.runs)
        loss = sum(answer.loss for answer in answers) + (n_isolated - isolated_log_det)
        return Solution(
            lambda_=self.lambda_,
            T=T,
            loss=float(loss - self.shift @ T.diagonal),
            log_det=float(sum(answer.log_det for answer in answers) + isolated_log_det),
            objective=float(loss + sum(answer.penalty_value for answer in answers)),
            gap=float(sum(answer.gap * run.size / p for run, answer in zip(self.runs, answers))),
            n_iter=max((answer.n_iter for answer in answers), default=0),
        )
