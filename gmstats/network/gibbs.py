"""The burn-in, spacing and diagnosis of Gibbs chains, for networks too wide to sample exactly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmstats.support.arrays import Array

N_CHAINS = 16  # enough for R-hat to compare, and few enough that the burn-in stays cheap
MIXED = 1.1  # the largest R-hat that passes, by Gelman and Rubin's usual rule

# The burn-in and the spacings are in sweeps. R-hat tells whether they were enough.
_BURN_IN = 500
_PILOT_DRAWS = 200
_PILOT_SPACING = 5
_WIDEST_SPACING = 100
_WANTED_AUTOCORRELATION = 0.05  # between successive draws of one chain
_HIGHEST_AUTOCORRELATION = 0.99  # keeps the logarithm of a stuck chain's from vanishing
_VARIANCE_FLOOR = 0.005  # keeps a level that almost never occurs from looking stuck


class Draws(NamedTuple):
    """States of a network, with the worst R-hat of the chains that gave them (1 if exact)."""

    states: Array
    r_hat: float = 1.0

    def notes(self) -> tuple[str, ...]:
        """Return the warning that the chains have not mixed, if they have not."""
        if self.r_hat <= MIXED:
            return ()
        return (
            f"The Gibbs chains have not mixed (R-hat {self.r_hat:.2f}): the network has modes "
            "that they rarely cross, so the sample may weigh them wrongly. Condition on "
            "some variables with given=, or use a sparser model.",
        )


def run_chains(advance: Callable[[int], Array], n: int, random: np.random.Generator) -> Draws:
    """Return n nearly independent states, spaced by the autocorrelation of a pilot run.

    `advance` runs all the chains for a number of sweeps, and returns a copy of their states as
    zeros and ones, one row a chain.
    """
    advance(_BURN_IN)
    pilot = np.array([advance(_PILOT_SPACING) for _ in range(_PILOT_DRAWS)])
    r_hat, autocorrelation = _diagnose(pilot)
    decay = np.log(np.clip(autocorrelation, _WANTED_AUTOCORRELATION, _HIGHEST_AUTOCORRELATION))
    spacing = int(min(_PILOT_SPACING * np.log(_WANTED_AUTOCORRELATION) / decay, _WIDEST_SPACING))
    states = np.concatenate([advance(spacing) for _ in range(n // N_CHAINS + 1)])
    return Draws(random.permutation(states)[:n], r_hat)


def _diagnose(pilot: Array) -> tuple[float, float]:
    """Return the largest split R-hat and lag-one autocorrelation, over the states and their sum."""
    series = np.concatenate([pilot, pilot.sum(axis=2, keepdims=True)], axis=2).astype(np.float32)
    halves = np.concatenate(np.split(series, 2), axis=1)
    centred = halves - halves.mean(axis=0)
    within = (centred**2).mean(axis=(0, 1)) + _VARIANCE_FLOOR
    between = halves.mean(axis=0).var(axis=0)
    autocorrelation = (centred[1:] * centred[:-1]).mean(axis=(0, 1)) / within
    return float(np.sqrt(1 + between / within).max()), float(autocorrelation.max())
