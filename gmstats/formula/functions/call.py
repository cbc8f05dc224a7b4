"""What a function in a formula may know beyond its arguments, and what it keeps from training."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
# For each key that a function keeps, a test of whether a loaded value is fit for it.
Keeps = Mapping[str, Callable[[Any], bool]]


@dataclass(frozen=True)
class Setting:
    """The circumstances of one evaluation of a design's terms."""

    starts: Array | None = None  # of the sequences that lag and lead stay inside
    is_learning: bool = False
    counts: Array | None = None  # the frequency of each training row
    is_refit: bool = False  # on part of the training data, which may lack a level
    is_version_1: bool = False  # whether the model comes from a file of that format
    notes: list[str] = field(default_factory=list)

    @property
    def sees_every_level(self) -> bool:
        return self.is_learning and not self.is_refit


@dataclass(frozen=True)
class Call:
    """One call of a function in one term."""

    setting: Setting
    state: dict[Any, Any]

    def keep(self, key: str, learn: Callable[[], Any]) -> Any:
        """Learn a value in training, and afterwards only recall it. Nothing is learned twice."""
        if self.setting.is_learning:
            self.state[key] = learn()
        elif key not in self.state:
            raise InputError(
                f"The model has lost what a transform learned in training (its {key}), so it "
                "cannot predict. Fit it again."
            )
        return self.state[key]

    def counts(self, n_rows: int) -> Array:
        counts = self.setting.counts
        return counts if counts is not None and len(counts) == n_rows else np.ones(n_rows)

    def note(self, text: str) -> None:
        if self.setting.sees_every_level:
            self.setting.notes.append(text)


def takes_call(**keeps: Callable[[Any], bool]) -> Callable[[Function], Function]:
    """Mark a function whose first argument is its Call, and declare the keys that it keeps."""

    def mark(function: Function) -> Function:
        function.keeps = keeps  # type: ignore[attr-defined]
        return function

    return mark


def keeps_of(function: Any) -> Keeps | None:
    """Return what a function of ours keeps; None if it does not take a Call."""
    is_ours = str(getattr(function, "__module__", "")).startswith(__package__)
    return getattr(function, "keeps", None) if is_ours else None


def is_numeric(value: Any) -> bool:
    return isinstance(value, int | float | list | np.ndarray) and bool(
        np.isfinite(np.asarray(value, float)).all()
    )


def is_numeric_or_none(value: Any) -> bool:
    return value is None or is_numeric(value)


def is_sorted(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and value == sorted(map(float, value))
