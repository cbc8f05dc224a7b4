"""The limits on the weights, taken from the user's order and scale to the solvers'.

`is_fixed` is in the user's order. A restricted weight's column is only ever scaled.
"""

from functools import partial

import numpy as np

from gmstats.crf.intake import projection, restrictions
from gmstats.crf.intake.projection import Projection
from gmstats.crf.intake.restrictions import Restrictions
from gmstats.crf.objective.penalised import Box, ConvexSet, Linear
from gmstats.crf.training.basis import Basis
from gmstats.support.arrays import Array


def box(given: Restrictions, basis: Basis, is_fixed: Array) -> Box | None:
    if not given.bounds:
        return None
    low, high = restrictions.box(given, is_fixed)
    return Box(basis.arrange(low) * basis.spread, basis.arrange(high) * basis.spread)


def linear(given: Restrictions, held: Array, basis: Basis, is_fixed: Array) -> Linear | None:
    """Join the user's constraints and a chain's held end effects, in rows of unit length."""
    parts = []
    if constraints := restrictions.linear(given, is_fixed):
        columns = _solver_positions(basis)[constraints.columns]
        matrix = constraints.matrix / basis.spread[columns]
        parts.append(constraints._replace(columns=columns, matrix=matrix))
    if len(held):
        n_unary = len(is_fixed) - held.shape[1]
        free = np.flatnonzero(~is_fixed[n_unary:])
        zeros = np.zeros(len(held))
        parts.append(Linear(n_unary + free, held[:, free], low=zeros, high=zeros))
    if not parts:
        return None
    columns = np.unique(np.concatenate([part.columns for part in parts]))
    blocks = [np.zeros((len(part.matrix), len(columns))) for part in parts]
    for block, part in zip(blocks, parts):
        block[:, np.searchsorted(columns, part.columns)] = part.matrix
    matrix = np.vstack(blocks)
    norms = np.linalg.norm(matrix, axis=1)
    return Linear(
        columns=columns,
        matrix=matrix / norms[:, None],
        low=np.concatenate([part.low for part in parts]) / norms,
        high=np.concatenate([part.high for part in parts]) / norms,
    )


def convex_set(project: Projection | None, basis: Basis, is_fixed: Array) -> ConvexSet | None:
    if project is None or is_fixed.all():
        return None
    positions = _solver_positions(basis)[~is_fixed]
    return ConvexSet(positions, basis.spread[positions], partial(projection.nearest, project))


def _solver_positions(basis: Basis) -> Array:
    """Return the position among the solvers' weights of each of the user's."""
    return basis.restore(np.arange(len(basis.spread)))
