"""A network's recipe, repeated on one draw after another, and the networks that this gives."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.checks import checked, checked_finite, expect
from gmstats.core.problem import Problem
from gmstats.core.recipe import Recipe
from gmstats.network.graph import Graph
from gmstats.network.measures.centrality import centralities
from gmstats.resampling.draws import Pieces
from gmstats.resampling.notes import absent_level_notes, constant_notes
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.errors import ConvergenceWarning, InputError, warn
from gmstats.support.parallel import checkpoint


class Replicate(NamedTuple):
    """All that is kept of the fit to one draw."""

    keys: Array  # of its edges, as in `Network._weights`
    weights: Array
    converged: bool
    constant_names: list[Hashable]
    absent_levels: list[Hashable]
    notes: tuple[str, ...]


def replicate(problem: Problem, recipe: Recipe, drawn: Pieces, seed: int) -> Replicate | InputError:
    """Repeat the recipe on a draw, or return the reason why that cannot be done."""
    try:
        resample = problem.take(drawn.counts)
        repeated = recipe.repeat(resample, drawn, seed)
    except InputError as error:
        return InputError(str(error))  # Its traceback would keep the whole resample alive.
    keys, weights = repeated.model._weights()
    return Replicate(
        # A view would keep the edges of a whole path alive.
        keys=keys.copy(),
        weights=weights.copy(),
        converged=repeated.converged,
        constant_names=resample.constant_names(),
        absent_levels=resample.absent_labels(),
        notes=repeated.model._notes,
    )


def warn_about_replicates(
    problem: Problem, outcomes: Sequence[Replicate | InputError], noun: str
) -> list[str]:
    """Warn once of each kind of trouble among these fits, and return the warnings."""
    fits = [outcome for outcome in outcomes if isinstance(outcome, Replicate)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, InputError)]
    notes = constant_notes(problem, [fit.constant_names for fit in fits], noun)
    notes += absent_level_notes([fit.absent_levels for fit in fits], noun)
    if failures:
        notes.append(
            f"{len(failures):,} of {len(outcomes):,} {noun} could not be fitted, and are left out. "
            f"The first: {failures[0]}"
        )
    if noted := [fit.notes for fit in fits if fit.notes]:
        notes.append(
            f"The fits of {len(noted):,} of {len(outcomes):,} {noun} came with a warning. "
            f"The first: {' '.join(noted[0])}"
        )
    for note in notes:
        warn(note)
    if n_unconverged := sum(not fit.converged for fit in fits):
        notes.append(f"{n_unconverged:,} refits did not converge. Refit with a larger max_iter.")
        warn(notes[-1], ConvergenceWarning)
    return notes


@dataclass(frozen=True)
class Networks:
    """Several networks on the same nodes, with their edges end to end."""

    n_nodes: int
    starts: Array  # where each network's edges begin, and last where they end
    keys: Array  # An edge's key is n_nodes times its lower node, plus its higher node.
    weights: Array

    @classmethod
    def of(cls, n_nodes: int, edges: Sequence[tuple[Array, Array]]) -> Self:
        """Gather networks, each given as its keys and its weights."""
        return cls(
            n_nodes,
            starts=offsets([len(keys) for keys, _ in edges]),
            keys=np.concatenate([keys for keys, _ in edges]).astype(np.int64),
            weights=np.concatenate([weights for _, weights in edges]).astype(float),
        )

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def owners(self) -> Array:
        """The number of the network that each edge belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def edges(self, number: int) -> tuple[Array, Array]:
        """Return the keys and the weights of one network."""
        members = slice(self.starts[number], self.starts[number + 1])
        return self.keys[members], self.weights[members]

    def weights_of(self, keys: Array) -> Array:
        """Return a row for each network and a column for each key, with 0 for an absent edge."""
        what = f"A table of {len(keys):,} edges in {len(self):,} networks"
        limits.require_memory(24.0 * len(self) * len(keys), what, "Use fewer resamples.")
        columns = pd.Index(keys).get_indexer(self.keys)
        is_wanted = columns >= 0
        table = np.zeros((len(self), len(keys)))
        table[self.owners[is_wanted], columns[is_wanted]] = self.weights[is_wanted]
        return table

    def centralities(self, measures: Sequence[str], groups: Array | None) -> Array:
        """Return the centralities by network, node and measure."""
        values = np.empty((len(self), self.n_nodes, len(measures)))
        for number in range(len(self)):
            checkpoint()
            keys, weights = self.edges(number)
            sources, targets = np.divmod(keys, self.n_nodes)
            graph = Graph(self.n_nodes, sources, targets, weights)
            values[number] = centralities(graph, measures, groups)
        return values

    def state(self) -> dict[str, Array]:
        """Return what is saved. Its keys are part of the file format."""
        return {"starts": self.starts, "keys": self.keys, "weights": self.weights}

    @classmethod
    def restore(cls, state: dict[str, Any], n_nodes: int) -> Self:
        """Check a saved state and rebuild from it."""
        weights = checked_finite(state["weights"], None)
        keys = checked(state["keys"], "i", len(weights), below=n_nodes**2)
        starts = checked(state["starts"], "i", None, below=len(keys) + 1)
        expect(len(starts) > 1 and starts[0] == 0 and starts[-1] == len(keys), "the networks")
        expect((np.diff(starts) >= 0).all(), "the networks' sizes")
        sources, targets = np.divmod(keys, n_nodes)
        expect((sources < targets).all() and weights.all(), "an edge")
        networks = cls(n_nodes, starts, keys, weights)
        owned = pd.DataFrame({"owner": networks.owners, "key": keys})
        expect(not owned.duplicated().any(), "a repeated edge")
        return networks


def edge_ends(keys: Array, names: pd.Index) -> dict[str, pd.Index]:
    """Return the columns `source` and `target` of a table of these edges."""
    sources, targets = np.divmod(keys, len(names))
    return {"source": names[sources], "target": names[targets]}
