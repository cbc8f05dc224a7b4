"""The distribution of an Ising network's free variables, once the others are held."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gmstats.inputs import binary
from gmstats.ising import _gibbs
from gmstats.ising.inference import Inference, TooWide
from gmstats.ising.metadata import IsingMetadata
from gmstats.ising.values import IsingValues
from gmstats.network.gibbs import N_CHAINS, Draws, run_chains
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote
from gmstats.support.parallel import Team, checkpoint

_WORK_IN_A_BATCH = 2**22  # updates of a field between checks for Ctrl-C


class Conditional:
    """An Ising network with its constant variables held, and those at `held` set to `levels`."""

    def __init__(
        self,
        metadata: IsingMetadata,
        values: IsingValues,
        held: Sequence[int] | Array = (),
        levels: Sequence[object] = (),
    ) -> None:
        self._state = (values.thresholds == np.inf).astype(np.int8)
        for j, level in zip(held, levels):
            name = metadata.names[j]
            code = binary.code_of(level, metadata.levels[j], name)
            is_impossible = np.isinf(values.thresholds[j]) and code != self._state[j]
            if code == binary.MISSING or is_impossible:
                raise InputError(f"In this model {quote(name)} is never {quote(level)}.")
            self._state[j] = code
        self._free = np.setdiff1d(metadata.non_constant, np.array(held, np.intp))
        of_free = values.matrix()[self._free]
        self._thresholds = values.thresholds[self._free] + of_free @ self._state
        self._matrix = of_free[:, self._free]
        upper = sparse.triu(self._matrix).tocoo()
        self._edges = np.column_stack([upper.row, upper.col]).astype(np.int64)
        self._couplings = upper.data
        self._max_width = metadata.max_width

    def _inference(self) -> Inference:
        return Inference(len(self._free), self._edges, self._max_width)

    def log_partition(self) -> float:
        """Return log Z of the free variables."""
        if not len(self._free):
            return 0.0
        log_z, _, _ = self._inference().expect(self._thresholds, self._couplings)
        return log_z

    def means(self) -> Array:
        """Return every variable's probability of being 1."""
        means = self._state.astype(float)
        if len(self._free):
            _, means[self._free], _ = self._inference().expect(self._thresholds, self._couplings)
        return means

    def moments(self, out: Array) -> Array:
        """Return E[x x'] of all the variables, written into `out`."""
        means = self.means()
        np.outer(means, means, out=out)
        if len(self._free):
            out[np.ix_(self._free, self._free)] = self._inference().moments(
                self._thresholds, self._couplings, means[self._free], Team(None)
            )
        return out

    def sample(self, n: int, random: np.random.Generator) -> Draws:
        """Return n states of all the variables: exact ones if the graph is narrow enough."""
        states = np.tile(self._state, (n, 1))
        if not len(self._free):
            return Draws(states)
        try:
            free = Draws(self._inference().sample(self._thresholds, self._couplings, n, random))
        except TooWide:
            free = gibbs(self._matrix, self._thresholds, n, random)
        states[:, self._free] = free.states
        return Draws(states, free.r_hat)


def gibbs(
    couplings: sparse.csr_array, thresholds: Array, n: int, random: np.random.Generator
) -> Draws:
    """Return n states from Gibbs chains, whose starts range from all zeros to all ones."""
    n_nodes = len(thresholds)
    shares_of_ones = np.linspace(0, 1, N_CHAINS)[:, None]
    states = (random.random((N_CHAINS, n_nodes)) < shares_of_ones).astype(np.int8)
    fields = np.ascontiguousarray(thresholds + states @ couplings)
    starts = couplings.indptr.astype(np.intc)
    neighbours = couplings.indices.astype(np.intc)
    batch = max(1, _WORK_IN_A_BATCH // (N_CHAINS * (n_nodes + couplings.nnz)))

    def advance(n_sweeps: int) -> Array:
        for done in range(0, n_sweeps, batch):
            checkpoint()
            noise = random.logistic(size=(N_CHAINS, min(batch, n_sweeps - done), n_nodes))
            _gibbs.sweep(starts, neighbours, couplings.data, noise, fields, states)
        return states.copy()

    return run_chains(advance, n, random)
