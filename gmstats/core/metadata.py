"""What shared code asks of the metadata that the models of one fit have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self


class Metadata(ABC):
    """The part of a model that does not change with lambda: names, levels, scales and notes.

    A family's metadata is a frozen dataclass. A plain class attribute may stand in for any of the
    properties below.
    """

    notes: tuple[str, ...]  # warnings about the data, which the summary repeats

    @property
    @abstractmethod
    def title(self) -> str:
        """The heading of the summary."""

    @property
    @abstractmethod
    def unit(self) -> str:
        """The plural name of an independent unit, such as "sequences"."""

    @property
    @abstractmethod
    def weight_name(self) -> str:
        """What tables and plots call a weight, such as "partial correlation"."""

    @property
    def likelihood(self) -> str:
        """Which likelihood a fit records: "log_likelihood" or "pseudo_log_likelihood"."""
        return "log_likelihood"

    @property
    def is_ridge(self) -> bool:
        """Whether the penalty leaves no zeros, so that a count of weights says nothing."""
        return False

    @property
    @abstractmethod
    def log_candidates(self) -> float:
        """The log of the number of weights that could be chosen, as EBIC counts them."""

    @abstractmethod
    def facts(self) -> list[tuple[str, str]]:
        """Return the lines of the summary that hold at every lambda, as name and text."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return what is saved. Its keys are part of the file format."""

    @classmethod
    @abstractmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        """Check a saved state and rebuild from it. `trust` and `context` are those of `load`."""
