"""States CRFsuite's problem for `fit_crf`: the same weights, and the same objective."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata
from gmstats.formula.design import Features
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, plural

# One token's features: a dict, or a list of names.
Item: TypeAlias = Mapping[str, Any] | Iterable[str]

TERM = "features(features)"
FORMULA = f"label ~ 0 + {TERM}"  # CRFsuite has no intercept; its users add a "bias" feature.


def items_of(sequence: Iterable[Item]) -> tuple[Item, ...]:
    if type(sequence) is list:
        return tuple(sequence)
    if isinstance(sequence, str | Mapping) or not (
        isinstance(sequence, Iterable) or hasattr(sequence, "items")
    ):
        raise InputError(
            "A sequence must be a list with the features of each token, not a "
            f"{type(sequence).__name__}. X is a list of such lists."
        )
    if not isinstance(sequence, Iterable):  # python-crfsuite's ItemSequence
        return tuple(sequence.items())
    return tuple(sequence)


def as_frame(X: Iterable[Iterable[Item]], y: Iterable[Iterable[Hashable]]) -> pd.DataFrame:
    """Return one row a token. The labels are in order of first appearance, as CRFsuite has them."""
    sequences = [items_of(sequence) for sequence in X]
    labelings = [list(labels) for labels in y]
    require_same_lengths(sequences, labelings)
    cells = [
        item if isinstance(item, dict | list | Mapping) else _as_list(item)
        for sequence in sequences
        for item in sequence
    ]
    labels = pd.Series([label for labeling in labelings for label in labeling], dtype=object)
    codes, classes = pd.factorize(labels)
    if (codes < 0).any():
        raise InputError("A label is missing. fit_crf sums missing labels out; CRF needs them all.")
    return pd.DataFrame(
        {
            "sequence": np.repeat(np.arange(len(sequences)), list(map(len, sequences))),
            "features": pd.Series(cells, dtype=object),
            "label": pd.Categorical.from_codes(codes, classes.infer_objects()),
        }
    )


def _as_list(item: Any) -> list[Any]:
    if not isinstance(item, Iterable):
        raise unreadable(TypeError(f"a token's features are a {type(item).__name__}"))
    return list(item)


def unreadable(error: Exception) -> InputError:
    return InputError(
        f"The features cannot be read: {error}. Each token needs a dict, or a list of names."
    )


def require_same_lengths(sequences: list[Any], labelings: list[Any]) -> None:
    if len(sequences) != len(labelings):
        raise InputError(f"X has {plural(len(sequences), 'sequence')}, but y {len(labelings):,}.")
    for position, (sequence, labels) in enumerate(zip(sequences, labelings)):
        if len(sequence) != len(labels):
            raise InputError(
                f"Sequence {position} has {plural(len(sequence), 'token')}, but "
                f"{plural(len(labels), 'label')}."
            )


@dataclass(frozen=True)
class UnseenPairs:
    """Marks the weights that CRFsuite would not have, which the fit holds at zero.

    A pair's frequency is the sum of its attribute's values over the tokens that have its label.
    """

    min_freq: float
    all_possible_states: bool
    all_possible_transitions: bool

    def __call__(self, metadata: CRFMetadata, features: Features, cases: Cases) -> Array:
        if TERM not in metadata.design.attributes:
            raise unreadable(TypeError("the name of a feature must be text, not a number"))
        labels = cases.labels[:, 0]
        n_labels = len(metadata.labels[0])
        entries = features.sparse.tocoo()
        states = self._is_absent(
            pairs=entries.col.astype(np.int64) * n_labels + labels[entries.row],
            values=entries.data,
            n_pairs=entries.shape[1] * n_labels,
            has_all=self.all_possible_states,
        )
        entered = np.delete(np.arange(len(labels)), cases.starts[:-1])
        transitions = self._is_absent(
            pairs=labels[entered - 1] * n_labels + labels[entered],
            values=np.ones(len(entered)),
            n_pairs=n_labels**2,
            has_all=self.all_possible_transitions,
        )
        return np.concatenate([states, transitions])

    def _is_absent(self, pairs: Array, values: Array, n_pairs: int, has_all: bool) -> Array:
        is_rare = np.bincount(pairs, values, n_pairs) < self.min_freq
        return is_rare if has_all else is_rare | (np.bincount(pairs, minlength=n_pairs) == 0)
