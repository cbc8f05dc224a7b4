"""`missing="impute"`: stochastic EM for the missing cells of a network's data.

Each incomplete row is replaced by several copies that share its count. A lightly penalised fit to
that stack alternates with Gibbs draws of the missing cells from the fit's conditionals. The caller
then fits the final stack as it would fit complete rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from gmstats.inputs.penalty import Penalty
from gmstats.network.conditionals import Conditionals
from gmstats.resampling import draws
from gmstats.resampling.imputation_record import Imputed
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import InputError, listing, quote

Sample = TypeVar("Sample", bound=Any)  # a dataclass with `rows` and `imputation`

ROUND_TOL = 1e-4  # a round's fit need be no more exact than the draws that follow it
_ROUNDS = 10  # each leaves about the missing share of the information in the last one's error
_SWEEPS = 2  # over the missing cells, in a round; the chains go on from one round to the next
_FURTHEST_DRAW = 4.0  # standard deviations beyond the furthest observed number
_MOST_EXTRA_CELLS = 2**22  # in the further copies of rows that stand for several observations
_BYTES_FOR_A_CELL = 40.0  # the stack, and the copies that a family's fit makes of it
_LEAST_DEVIATION = 0.03  # keeps a round's fit well conditioned when a column repeats another
_CLEAR_EDGE = 4.0  # in lambdas; an edge this strong is no chance, and has its penalty halved


class Round(NamedTuple):
    """What a family's fit to the stack gives."""

    conditionals: Conditionals
    edge_weights: Array  # a square matrix, on the scale of partial correlations


# It takes a stack's cells, their counts, a lambda on the scale of correlations, and its weights.
FitRound: TypeAlias = Callable[[Array, Array, float, Penalty], Round]


@dataclass(frozen=True)
class Imputation:
    """The checked arguments of `missing="impute"`."""

    n_imputations: int
    seed: int
    n_for_penalty: float | None = None  # None for the count of the rows that are imputed

    @classmethod
    def read(cls, missing: str, n_imputations: Any, seed: Seed) -> Self | None:
        """Return the options, or None under another rule for missing cells."""
        n_imputations = arguments.whole("n_imputations", n_imputations, 1, limits.IMPUTATIONS)
        if missing == "impute":
            return cls(n_imputations, seed=draws.seeds(arguments.generator(seed), 1)[0])
        if seed is not None:
            arguments.generator(seed)  # which refuses a bad one, though it goes unused
        return None


def for_parts(sample: Sample) -> Sample:
    """Return a family's sample, whose folds and subsamples keep the light penalty of the whole.

    With the heavier one that their own size calls for, they would draw chance correlations weaker
    than the whole does. The lambda that suits them would then let those in.
    """
    if sample.imputation is None:
        return sample
    n = float(sample.rows.counts.sum())
    return replace(sample, imputation=replace(sample.imputation, n_for_penalty=n))


def imputation_settings(imputation: Imputation | None) -> dict[str, object]:
    """Return what two fits must agree on to be compared. The seed is no part of the estimate."""
    return {"n_imputations with missing='impute'": imputation and imputation.n_imputations}


@dataclass(frozen=True)
class Stack:
    """Complete rows that stand for the incomplete ones."""

    cells: Array
    counts: Array
    sources: Array  # the row that each is a copy of
    conditionals: Conditionals  # of the last round, on centred numbers divided by `scale`
    scale: Array
    n_imputations: int

    def record(self, is_missing: Array) -> Imputed:
        """Return the account of the imputation, from the missing cells of the network's rows."""
        copies = np.bincount(self.sources)
        counts = np.bincount(self.sources, self.counts)
        return Imputed(
            n_cells=float(counts @ is_missing.sum(axis=1)),
            n_incomplete=float(counts @ is_missing.any(axis=1)),
            n_rows=float(counts.sum()),
            n_imputations=self.n_imputations,
            n_effective=_effective_n(is_missing, counts, copies, self.n_imputations),
        )


def check_gaps(is_missing: Array, names: pd.Index) -> tuple[str, ...]:
    """Refuse a column with nothing to impute from, and warn of pairs that no row has together."""
    if not is_missing.any():
        return ()
    is_empty = is_missing.all(axis=0)
    if is_empty.any():
        raise InputError(
            f"Column {listing(names[is_empty])} has no values to impute from. Drop it."
        )
    is_known = (~is_missing).astype(np.float32)
    pairs = np.argwhere(np.triu(is_known.T @ is_known == 0))
    if not len(pairs):
        return ()
    first, second = names[pairs[0]]
    others = f" (nor {len(pairs) - 1:,} more such pairs)" if len(pairs) > 1 else ""
    return (
        f"No row has both {quote(first)} and {quote(second)}{others}, so the data cannot show "
        "whether they are tied. Read nothing into that edge or its absence.",
    )


def impute(
    cells: Array, counts: Array, is_number: Array, options: Imputation, fit: FitRound
) -> Stack:
    """Complete a table of numbers and codes of levels, in which NaN marks the missing cells."""
    random = np.random.default_rng(options.seed)
    is_missing = np.isnan(cells)
    copies = _count_copies(is_missing, counts, options.n_imputations)
    size = _BYTES_FOR_A_CELL * copies.sum() * cells.shape[1]
    limits.require_memory(size, "The imputed copies of the rows", "Lower n_imputations.")
    sources = np.repeat(np.arange(len(cells)), copies)
    stack_counts = (counts / copies)[sources]

    centre, scale, varies = _standardisation(cells, counts, is_number)
    standard = (cells - centre) / scale
    stack = np.ascontiguousarray(standard[sources])
    _fill_from_margins(stack, standard, counts, random)
    rows, variables = np.divmod(np.flatnonzero((is_missing & varies)[sources]), cells.shape[1])
    # Conditionals that belong to no joint density could otherwise drive a chain away.
    limit = np.abs(stack[:, is_number]).max(initial=0) + _FURTHEST_DRAW
    lambda_ = _light_lambda(options.n_for_penalty or counts.sum(), cells.shape[1])
    penalty = Penalty()
    for _ in range(_ROUNDS):
        conditionals, edge_weights = fit(stack, stack_counts, lambda_, penalty)
        penalty = _next_penalty(edge_weights / lambda_, conditionals.deviations)
        for _ in range(_SWEEPS):
            conditionals.redraw(stack, rows, variables, random, limit)

    stack *= scale
    stack += centre
    np.copyto(stack, cells[sources], where=~is_missing[sources])
    return Stack(stack, stack_counts, sources, conditionals, scale, options.n_imputations)


def _light_lambda(n: float, p: int) -> float:
    """Return about one standard error of a correlation, and more among many variables.

    Unpenalised, the draws would repeat the chance correlations of pairs that few rows share, and
    the final fit would take them for evidence. This bias vanishes as fast as that noise does.
    """
    return float(np.sqrt(max(1.0, np.log(p) / 2) / n))


def _next_penalty(edge_sizes: Array, deviations: Array) -> Penalty:
    """Return the penalty weights of the next round, from this one's edge weights over lambda.

    A shrunken edge would weaken every tie that is drawn from it, so clear edges are spared. The
    standard error of a pair's covariance given the rest falls with its residual deviations.
    """
    deviations = np.clip(deviations, _LEAST_DEVIATION, 1)
    return Penalty(np.outer(deviations, deviations) / (1 + (edge_sizes / _CLEAR_EDGE) ** 2))


def _count_copies(is_missing: Array, counts: Array, n_imputations: int) -> Array:
    """Give an incomplete row as many copies as the observations that it stands for would get."""
    is_incomplete = is_missing.any(axis=1)
    extra = np.where(is_incomplete, n_imputations * np.maximum(counts - 1, 0), 0)
    affordable = _MOST_EXTRA_CELLS / is_missing.shape[1]
    extra *= affordable / max(extra.sum(), affordable)
    return np.where(is_incomplete, n_imputations + np.rint(extra), 1).astype(np.int64)


def _effective_n(is_missing: Array, counts: Array, copies: Array, n_imputations: int) -> float:
    """Return the mean over pairs of variables of the observations that have both.

    It is lowered by the further noise of the draws if heavy rows got fewer copies than their due.
    """
    p = is_missing.shape[1]
    n_known = p - is_missing.sum(axis=1)
    known_pairs = n_known * (n_known - 1) / (p * (p - 1))
    n_paired = counts @ known_pairs
    if not n_paired:
        raise InputError("No two columns have values in the same row, so nothing can be estimated.")
    shortfall = np.maximum(counts / (copies + 0.5) - 1 / n_imputations, 0)
    extra_variance = (counts * (1 - known_pairs)) @ shortfall / counts.sum() ** 2
    return float(n_paired / (1 + n_paired * extra_variance))


def _standardisation(cells: Array, counts: Array, is_number: Array) -> tuple[Array, Array, Array]:
    """Return each column's centre and scale (0 and 1 for a category), and whether it varies."""
    lowest = np.fmin.reduce(cells)
    reach = np.fmax.reduce(cells) - lowest
    varies = reach > 0
    centre = np.zeros(cells.shape[1])
    scale = np.ones(cells.shape[1])
    for j in np.flatnonzero(is_number & varies):
        is_known = ~np.isnan(cells[:, j])
        within_reach = (cells[is_known, j] - lowest[j]) / reach[j]
        mean = np.average(within_reach, weights=counts[is_known])
        variance = np.average((within_reach - mean) ** 2, weights=counts[is_known])
        centre[j] = lowest[j] + reach[j] * mean
        scale[j] = reach[j] * np.sqrt(variance)
    return centre, scale, varies


def _fill_from_margins(
    stack: Array, cells: Array, counts: Array, random: np.random.Generator
) -> None:
    """Start each missing cell at a draw from the observed cells of its column."""
    for j in np.flatnonzero(np.isnan(cells).any(axis=0)):
        gaps = np.flatnonzero(np.isnan(stack[:, j]))
        known = np.flatnonzero(~np.isnan(cells[:, j]))
        if len(known):
            chances = counts[known] / counts[known].sum()
            stack[gaps, j] = random.choice(cells[known, j], len(gaps), p=chances)
        else:  # A fold may have none of a column, which is then constant in it.
            stack[gaps, j] = 0
