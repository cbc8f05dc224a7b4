"""Gibbs sampling, for networks too wide to sample exactly."""

import numpy as np
from scipy import sparse

from gmstats.ising import _gibbs
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_CHAINS = 16
_BURN_IN = 500
_PILOT_DRAWS, _PILOT_SPACING = 200, 5
_WIDEST_SPACING = 100
MIXED = 1.1  # the largest R-hat that passes


def gibbs(
    couplings: sparse.csr_array, thresholds: Array, n: int, random: np.random.Generator
) -> tuple[Array, float]:
    """n draws, and the worst R-hat of a pilot run. Chains start from all zeros to all ones."""
    p = len(thresholds)
    states = (random.random((_CHAINS, p)) < np.linspace(0, 1, _CHAINS)[:, None]).astype(np.int8)
    fields = np.ascontiguousarray(thresholds + states @ couplings)
    graph = couplings.indptr.astype(np.intc), couplings.indices.astype(np.intc), couplings.data
    batch = max(1, 2**22 // (_CHAINS * (p + couplings.nnz)))

    def advance(n_sweeps: int) -> Array:
        for done in range(0, n_sweeps, batch):
            checkpoint()
            noise = random.logistic(size=(_CHAINS, min(batch, n_sweeps - done), p))
            _gibbs.sweep(*graph, noise, fields, states)
        return states.copy()

    advance(_BURN_IN)
    r_hat, memory = _diagnose(np.array([advance(_PILOT_SPACING) for _ in range(_PILOT_DRAWS)]))
    # Space the draws so that their autocorrelation is about 0.05.
    spacing = _PILOT_SPACING * np.log(0.05) / np.log(np.clip(memory, 0.05, 0.99))
    draws = [advance(int(min(spacing, _WIDEST_SPACING))) for _ in range(n // _CHAINS + 1)]
    return random.permutation(np.concatenate(draws))[:n], r_hat


def _diagnose(draws: Array) -> tuple[float, float]:
    """The largest split R-hat and lag-one autocorrelation, over the nodes and their sum."""
    series = np.concatenate([draws, draws.sum(axis=2, keepdims=True)], axis=2).astype(np.float32)
    halves = np.concatenate(np.split(series, 2), axis=1)
    centred = halves - halves.mean(axis=0)
    # The floor keeps a node that is almost never on from looking stuck.
    within = (centred**2).mean(axis=(0, 1)) + 0.005
    between = halves.mean(axis=0).var(axis=0)
    memory = (centred[1:] * centred[:-1]).mean(axis=(0, 1)) / within
    return float(np.sqrt(1 + between / within).max()), float(memory.max())
