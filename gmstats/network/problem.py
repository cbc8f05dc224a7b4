"""What the problems of the network families have beyond those of any family."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gmstats.core.problem import Problem
from gmstats.inputs.penalty import Penalty, adjacency_matrix
from gmstats.inputs.rows import Rows
from gmstats.network.metadata import NetworkMetadata
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

if TYPE_CHECKING:
    from gmstats.network.model import Network


class NetworkProblem(Problem):
    """A problem whose weights are edges. A family's problem is a frozen dataclass."""

    metadata: NetworkMetadata
    penalty: Penalty

    def on_graph(self, sources: Array, targets: Array) -> Self:
        """Return the problem whose solution at lambda 0 is the unpenalised fit on these edges.

        A family with a penalty that does not vanish with lambda extends this to remove it.
        """
        allowed = adjacency_matrix(np.column_stack([sources, targets]), len(self.metadata.names))
        fields: Any = self
        return replace(fields, penalty=Penalty(allowed=allowed))

    def penalised_pairs(self) -> tuple[Array, Array]:
        """Return the sources and targets of the pairs that are neither forbidden nor free."""
        nodes = self.metadata.non_constant
        penalty_weights = self.penalty.block(nodes, nodes)
        is_penalised = np.isfinite(penalty_weights) & (penalty_weights > 0)
        sources, targets = np.nonzero(np.triu(is_penalised, 1))
        return nodes[sources], nodes[targets]

    def has_estimate(self, model: Network) -> bool:
        """Tell whether an unpenalised fit has a finite optimum. If not, its solve left a note."""
        return not model._notes

    def search_graphs(self, start: Network, edge_cost: float) -> tuple[Array, Array] | None:
        """Return the sources and targets at which a stepwise search from this refit ends.

        The search lowers the deviance plus `edge_cost` for each edge. None, the default, asks for
        the general search, which refits through `on_graph`.
        """
        return None

    def settings(self) -> dict[str, object]:
        """Return the family's options that shape the estimate, by the names that users give them.

        Two fits can be compared only if these are equal. The penalty is compared apart, and
        options that change only the route to the optimum, such as the solver, are left out.
        """
        return {}

    def pooled(self, other: Self, columns: Array) -> Self:
        """Return the problem of this one's units followed by the other's.

        Only `take` and `rows` may be used on the result, so nothing need be estimated for it.
        The two have equal `settings`, and variable j here is the other's `columns[j]`. Differences
        between the groups that a fit ignores, such as their means, are removed first.
        """
        raise InputError(f"The family {self.metadata.title!r} cannot pool the rows of two groups.")


def pooled_rows(first: Rows, second: Rows) -> Rows:
    """Return the rows of two tables as if the second stood below the first."""
    return Rows(
        positions=np.concatenate([first.positions, second.positions + first.n_given]),
        counts=np.concatenate([first.counts, second.counts]),
        n_given=first.n_given + second.n_given,
    )
