"""The folds of a cross-validation: dealt at random, or given by the caller."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmstats.core.problem import Problem
from gmstats.inputs.containers import as_pandas
from gmstats.inputs.labels import is_reordered, warn_of_other_labels
from gmstats.inputs.rows import Rows
from gmstats.resampling.draws import Pieces
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, plural, warn

_WHOLE_UNITS = (
    "A sequence or choice set goes with its first row; to cut one long sequence, give a number."
)


class Splitter(Protocol):
    """A cross-validation splitter, as scikit-learn defines one."""

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Any]: ...


FoldsArgument: TypeAlias = (
    int | ArrayLike | Sequence[object] | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
)


class Split(NamedTuple):
    """The counts of each unit on the two sides of one fold."""

    training: Array
    held_out: Array


class Folds(ABC):
    """A way to split units into training and held-out sets."""

    @property
    @abstractmethod
    def n_folds(self) -> int: ...

    @abstractmethod
    def splits(self, pieces: Pieces, seed: int) -> list[Split]:
        """Return the splits of these pieces, with a count for every unit of their source."""

    def pooled(self, other: Self) -> Self:
        """Return the folds for this one's units followed by the other's."""
        return self


@dataclass(frozen=True)
class RandomFolds(Folds):
    """Folds of equal size, dealt at random."""

    number: int

    @property
    def n_folds(self) -> int:
        return self.number

    def splits(self, pieces: Pieces, seed: int) -> list[Split]:
        n_pieces = (pieces.source or pieces).total
        if n_pieces < self.number:
            raise InputError(f"{plural(n_pieces, 'observation')} cannot fill {self.number} folds.")
        folds = pieces.deal(self.number, np.random.default_rng(seed))
        return [Split(pieces.without(fold).counts, fold.counts) for fold in folds]


@dataclass(frozen=True)
class GivenFolds(Folds):
    """The caller's folds. Each array has a row for each fold, and says how often a unit is used."""

    training: Array
    held_out: Array

    @property
    def n_folds(self) -> int:
        return len(self.held_out)

    def splits(self, pieces: Pieces, seed: int) -> list[Split]:
        counts = pieces.counts
        sides = zip(self.training, self.held_out)
        return [Split(counts * training, counts * held_out) for training, held_out in sides]

    def pooled(self, other: Self) -> Self:
        return type(self)(
            training=np.hstack([self.training, other.training]),
            held_out=np.hstack([self.held_out, other.held_out]),
        )


def read_folds(folds: Any, problem: Problem) -> Folds:
    """Check the argument `folds`, whose positions and labels refer to the caller's rows."""
    rows = problem.rows
    assert rows is not None
    folds = as_pandas(folds)
    if isinstance(folds, type):
        raise InputError(f"folds takes a splitter and not its class: write {folds.__name__}().")
    if hasattr(folds, "split") and not isinstance(folds, str | bytes | pd.Series):
        return _read_splits(_run_splitter(folds, rows, problem.strata()), rows)
    if isinstance(folds, Iterator):
        folds = list(folds)
    if isinstance(folds, list | tuple) and any(map(_is_split, folds)):
        return _read_splits(folds, rows)
    if not pd.api.types.is_list_like(folds):
        return RandomFolds(arguments.whole("folds", folds, low=2))
    return _read_labels(folds, rows)


def _is_split(item: object) -> bool:
    """Tell a pair of arrays of positions from a fold's label, which may be a tuple too."""
    is_sequence = isinstance(item, list | tuple | np.ndarray)
    return is_sequence and any(map(pd.api.types.is_list_like, item))  # type: ignore[call-overload]


def _run_splitter(splitter: Splitter, rows: Rows, strata: Array | None) -> list[Any]:
    classes = None
    if strata is not None:
        # A row that the fit left out joins the commonest class, where it disturbs least.
        values, sizes = np.unique(strata, return_counts=True)
        classes = np.full(rows.n_given, values[sizes.argmax()])
        classes[rows.positions] = strata
    try:
        return list(splitter.split(np.zeros((rows.n_given, 1)), classes))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{type(splitter).__name__} could not split the {rows.n_given:,} rows: "
            f"{str(error).rstrip('.')}. If it needs groups or classes, pass "
            "folds=list(splitter.split(data, y, groups))."
        ) from None


def _read_splits(splits: Sequence[Any], rows: Rows) -> GivenFolds:
    if not splits or not all(_is_split(split) and len(split) == 2 for split in splits):
        raise InputError("A list of folds must hold pairs of positions: (train, test).")
    training = np.array([_times_used(train, rows.n_given) for train, _ in splits])
    held_out = np.array([_times_used(test, rows.n_given) for _, test in splits])
    if len(on_both_sides := np.argwhere((training > 0) & (held_out > 0))):
        fold, row = on_both_sides[0]
        raise InputError(
            f"Fold {fold} has row {row} in both its train and its test positions, so a fit would "
            "be scored on a row that it has seen. Take it out of one."
        )
    folds = GivenFolds(training[:, rows.positions], held_out[:, rows.positions])
    if not folds.training.any(axis=1).all() or not folds.held_out.any():
        raise InputError(f"folds leaves no usable row to train on, or none to test. {_WHOLE_UNITS}")
    return folds


def _times_used(side: Any, n_rows: int) -> Array:
    """Return how often each row occurs in one side of a split: positions, or a boolean mask."""
    positions = np.asarray(side)
    if positions.dtype == bool and positions.shape == (n_rows,):
        positions = np.flatnonzero(positions)
    is_whole = positions.dtype.kind in "iu" or not positions.size
    if positions.ndim != 1 or not is_whole or ((positions < 0) | (positions >= n_rows)).any():
        raise InputError(
            f"The train and test sets in folds must be positions of the data's rows, from 0 to "
            f"{n_rows - 1:,}, and not labels of its index."
        )
    times = np.bincount(positions.astype(np.intp), minlength=n_rows)
    return times.astype(np.min_scalar_type(times.max()))


def _read_labels(labels: Any, rows: Rows) -> GivenFolds:
    if np.ndim(labels) != 1 or len(labels) != rows.n_given:
        raise InputError(
            f"folds must be a number, or a label for each of the {rows.n_given:,} rows of the "
            "data, or a splitter, or a list of (train, test) positions."
        )
    if rows.index is not None and is_reordered(labels, rows.index):
        warn(
            "folds goes by position, but its index is in another order than the data's. To match "
            "by label pass folds.loc[data.index]; to keep the positions, folds.to_numpy()."
        )
    elif rows.index is not None:
        warn_of_other_labels(labels, rows.index, "folds")
    codes, distinct = pd.factorize(pd.Series(labels).to_numpy()[rows.positions])
    if (codes < 0).any() or len(distinct) < 2:
        raise InputError(
            f"folds must have at least two distinct labels, and none missing. {_WHOLE_UNITS}"
        )
    is_held_out = codes == np.arange(len(distinct))[:, None]
    return GivenFolds(training=~is_held_out, held_out=is_held_out)
