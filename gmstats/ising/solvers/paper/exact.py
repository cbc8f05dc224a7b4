"""The exact likelihood by adjusted pseudo-likelihoods: Höfling and Tibshirani's (2009) Algorithm 3.

The local approximation (their section 4.1) is half the pseudo-likelihood, plus the linear term that
gives it the likelihood's gradient, plus gamma times the squared distance moved. Each step minimises
the whole of that by diagonal steps, and then searches the line on the junction tree.
"""

from dataclasses import dataclass

import numpy as np

from gmstats.ising.data import Patterns
from gmstats.ising.inference import Inference, TooWide
from gmstats.ising.solvers.paper import descent
from gmstats.ising.solvers.paper.descent import Point, inner_product
from gmstats.ising.solvers.paper.pseudo import PseudoLikelihood, diagonal_step
from gmstats.ising.solvers.solution import Solution
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team

_DEFAULT_ITERATIONS = 3000
# An adjusted pseudo-likelihood is solved once its violation is this share of the one at its start.
_INNER_SHARE = 1e-3
# One that takes more steps than this may have no minimum. The paper then asks for a gamma above 0,
# but gives none. Ours starts small beside the curvatures, which are at most 1/4, and grows.
_INNER_ITERATIONS = 1000
_FIRST_GAMMA = 1e-4
_GAMMA_GROWTH = 10


@dataclass
class _Adjusted:
    """The approximation to the likelihood around `centre`."""

    data: Patterns
    pseudo: PseudoLikelihood
    centre: Array
    tilt: Array
    gamma: float

    def at(self, coef: Array, penalty: Array) -> Point:
        plain = self.pseudo.at(coef, penalty)
        step = coef - self.centre
        loss = plain.loss + inner_product(self.tilt + self.gamma * step, step)
        return Point(coef, loss, plain.gradient + self.tilt + 2 * self.gamma * step)

    def local_minimum(self, point: Point, penalty: Array) -> Array:
        return diagonal_step(point, self.pseudo.curvatures(point.coef) + 2 * self.gamma, penalty)


class Likelihood:
    """The negative log-likelihood, on the junction tree of the non-zero couplings."""

    def __init__(self, data: Patterns, max_width: int, team: Team) -> None:
        self.data = data
        self._max_width = max_width
        self._team = team
        self._pseudo = PseudoLikelihood(data, team)
        self._gamma = 0.0
        self._inference = Inference(data.n_nodes, np.zeros((0, 2), np.int64), max_width)

    def at(self, coef: Array, penalty: Array) -> Point:
        """One pass gives the edges' moments. Those of other pairs cost a pass for each node."""
        edges = np.argwhere(np.triu(coef[:, :-1], 1))
        if not np.array_equal(edges, self._inference.edges):
            self._inference = Inference(self.data.n_nodes, edges, self._max_width)
        sources, targets = edges.T
        thresholds = coef[:, -1]
        couplings = coef[sources, targets]
        log_z, means, on_edges = self._inference.expect(thresholds, couplings)
        if (np.isfinite(penalty) & (coef == 0))[:, :-1].any():
            moments = self._inference.moments(thresholds, couplings, means, self._team)
        else:
            moments = np.zeros((len(means), len(means)))
            moments[sources, targets] = moments[targets, sources] = on_edges
        observed = self.data.moments[:-1]
        gradient = np.column_stack([moments, means]) - observed
        return Point(coef, log_z - inner_product(coef, observed), gradient)

    def local_minimum(self, point: Point, penalty: Array) -> Array:
        tilt = point.gradient - self._pseudo.at(point.coef, penalty).gradient
        adjusted = _Adjusted(self.data, self._pseudo, point.coef, tilt, self._gamma)
        reached, n_steps = descent.descend(
            adjusted,
            adjusted.at(point.coef, penalty),
            penalty,
            tol=_INNER_SHARE * descent.violations(self.data, point, penalty).max(),
            max_iter=_INNER_ITERATIONS,
        )
        if n_steps == _INNER_ITERATIONS:
            self._gamma = max(_GAMMA_GROWTH * self._gamma, _FIRST_GAMMA)
        return reached.coef

    def solve(self, start: Array, penalty: Array, tol: float, max_iter: int | None) -> Solution:
        self._gamma = 0.0
        try:
            return descent.minimise(
                self, start, penalty, tol=tol, max_iter=max_iter or _DEFAULT_ITERATIONS
            )
        except TooWide as error:
            raise TooWide(
                f"A step of the published algorithm needs a junction tree of width {error.width}, "
                f"past max_treewidth={self._max_width}. Use a larger lambda, or solver='auto'."
            ) from None
