"""What the mixed models of one fit share: each variable's levels, or its mean and scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from gmstats.core.checks import checked, checked_finite, checked_names, checked_texts, expect
from gmstats.inputs import frames
from gmstats.inputs.categorical import Levels, level_name
from gmstats.network.metadata import NetworkMetadata
from gmstats.resampling.imputation_record import (
    Imputed,
    imputation_facts,
    imputation_state,
    restore_imputed,
)
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.errors import InputError, listing, quote

_SMALLEST_SCALE = 1e-100  # a precision in the data's units must stay in range
_LEVELS_IN_SUMMARY = 6


@dataclass(frozen=True)
class MixedMetadata(NetworkMetadata):
    """The variables, and the way from a row's cells to its terms.

    A continuous variable has one term, its standardised value. A categorical one has a term for
    each level: the level's indicator, less its share of the rows.
    """

    names: pd.Index
    levels: list[Levels]
    mean: Array  # 0 for a categorical variable
    scale: Array  # 1 for a categorical or a constant variable
    shares: Array  # of each term; 0 for a number, and for a level that a fold lacks
    non_constant: Array  # the positions of the variables that vary
    imputed: Imputed | None = None
    notes: tuple[str, ...] = ()

    title = "Mixed network"
    weight_name = "edge weight"
    likelihood = "pseudo_log_likelihood"

    @classmethod
    def of(
        cls,
        cells: Array,
        counts: Array,
        names: pd.Index,
        levels: list[Levels],
        notes: tuple[str, ...] = (),
    ) -> Self:
        """Describe complete rows that have these frequencies."""
        mean = np.zeros(len(names))
        scale = np.ones(len(names))
        shares = []
        varies = cells.min(axis=0) < cells.max(axis=0)
        for j, of_variable in enumerate(levels):
            if of_variable is None:
                mean[j], deviation = mean_and_scale(cells[:, j], counts)
                scale[j] = deviation if varies[j] else 1.0
                shares.append(np.zeros(1))
            else:
                totals = np.bincount(cells[:, j].astype(int), counts, len(of_variable))
                shares.append(totals / totals.sum())
        if (is_tiny := scale < _SMALLEST_SCALE).any():
            raise InputError(
                f"Column {listing(names[is_tiny])} varies by under 1e-100. Change its units."
            )
        return cls(
            names=names,
            levels=levels,
            mean=mean,
            scale=scale,
            shares=np.concatenate(shares),
            non_constant=np.flatnonzero(varies),
            notes=notes + frames.constant_note(names[~varies]),
        )

    @cached_property
    def is_categorical(self) -> Array:
        return np.array([levels is not None for levels in self.levels])

    @cached_property
    def widths(self) -> Array:
        """The number of terms of each variable."""
        return np.array([1 if levels is None else len(levels) for levels in self.levels])

    @cached_property
    def starts(self) -> Array:
        """Where each variable's terms begin, and last where they end."""
        return offsets(self.widths)

    @property
    def n_terms(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def is_absent(self) -> Array:
        """Which terms are levels that no training row had."""
        return np.repeat(self.is_categorical, self.widths) & (self.shares == 0)

    @cached_property
    def spreads(self) -> Array:
        """The root of the summed variances of each variable's terms."""
        variances = np.add.reduceat(self.shares * (1 - self.shares), self.starts[:-1])
        return np.where(self.is_categorical, np.sqrt(variances), 1.0)

    @cached_property
    def degrees_of_freedom(self) -> Array:
        """One less than each variable's number of levels, or 1 for a continuous variable."""
        n_present = np.add.reduceat((self.shares > 0).astype(int), self.starts[:-1])
        return np.where(self.is_categorical, n_present - 1, 1)

    def terms_of(self, variable: int) -> slice:
        """Return the place of a variable's terms."""
        return slice(self.starts[variable], self.starts[variable + 1])

    def absent_levels(self) -> list[str]:
        """Name the levels that no row has, other than those of a variable left constant."""
        return [
            level_name(self.names[j], level)
            for j in self.non_constant
            for level, share in zip(self.levels[j] or (), self.shares[self.terms_of(j)])
            if share == 0
        ]

    def terms(self, cells: Array) -> tuple[Array, Array]:
        """Return the terms of some rows, one row a term, and which variables each row has.

        The terms of a missing cell, or of an absent level, are at their means: zero.
        """
        is_known = ~np.isnan(cells.T)
        terms = np.zeros((self.n_terms, len(cells)))
        for j, column in enumerate(cells.T):
            place = self.terms_of(j)
            if self.is_categorical[j]:
                is_level = column == np.arange(self.widths[j])[:, None]
                is_known[j] = is_level[self.shares[place] > 0].any(axis=0)
                found = is_level - self.shares[place, None]
            else:
                found = (column - self.mean[j]) / self.scale[j]
            terms[place] = np.where(is_known[j], found, 0)
        return terms, is_known

    def facts(self) -> list[tuple[str, str]]:
        n_categorical = self.is_categorical.sum()
        kinds = f"{len(self.names) - n_categorical:,} continuous, {n_categorical:,} categorical"
        return [
            ("Variables", f"{len(self.names):,} ({kinds})"),
            *imputation_facts(self.imputed, len(self.names)),
        ]

    def reading(self) -> pd.DataFrame:
        """Tabulate how each column was read."""
        kinds = np.where(self.is_categorical, "categorical", "continuous")
        details = [self._describe(j) for j in range(len(self.names))]
        return pd.DataFrame({"variable": self.names, "read as": kinds, "values": details})

    def _describe(self, j: int) -> str:
        levels = self.levels[j]
        if levels is None:
            deviation = self.scale[j] if j in self.non_constant else 0
            return f"mean {self.mean[j]:.4g}, sd {deviation:.4g}"
        if len(levels) == 2:
            return f"{quote(levels[1])} as 1 and {quote(levels[0])} as 0"
        return f"{len(levels)} levels: {listing(levels, _LEVELS_IN_SUMMARY)}"

    def state(self) -> dict[str, Any]:
        return {
            "names": self.names.tolist(),
            "levels": self.levels,
            "mean": self.mean,
            "scale": self.scale,
            "shares": self.shares,
            "non_constant": self.non_constant,
            "imputed": imputation_state(self.imputed),
            "notes": list(self.notes),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        names = checked_names(state["names"])
        p = len(names)
        levels = state["levels"]
        expect(isinstance(levels, list) and len(levels) == p > 0, "the variables")
        for found in levels:
            is_distinct = isinstance(found, tuple) and 0 < len(set(found)) == len(found)
            expect(found is None or (is_distinct and len(found) <= limits.LEVELS), "the levels")
        metadata = cls(
            names=names,
            levels=levels,
            mean=checked_finite(state["mean"], p),
            scale=checked_finite(state["scale"], p),
            shares=checked_finite(state["shares"], None),
            non_constant=checked(state["non_constant"], "i", None, below=p),
            imputed=restore_imputed(state["imputed"]),
            notes=checked_texts(state["notes"]),
        )
        expect(len(metadata.shares) == metadata.n_terms <= limits.MIXED_COLUMNS, "the terms")
        totals = np.add.reduceat(metadata.shares, metadata.starts[:-1])
        expect((metadata.shares >= 0).all(), "the shares of the levels")
        expect(np.allclose(totals, metadata.is_categorical), "the shares of the levels")
        expect((metadata.scale >= _SMALLEST_SCALE).all(), "the scales")
        expect((np.diff(metadata.non_constant) > 0).all(), "the variables")
        expect(metadata.degrees_of_freedom[metadata.non_constant].all(), "the constant variables")
        return metadata


def mean_and_scale(column: Array, counts: Array) -> tuple[float, float]:
    """Return the mean and the standard deviation, with divisor n, in any units."""
    lowest = column.min()
    reach = column.max() - lowest
    if not reach:
        return lowest, 0.0
    within_reach = (column - lowest) / reach  # so that no square overflows or vanishes
    shares = counts / counts.sum()
    mean = shares @ within_reach
    return lowest + reach * mean, reach * np.sqrt(shares @ (within_reach - mean) ** 2)
