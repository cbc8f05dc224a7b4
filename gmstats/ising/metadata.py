"""What the Ising models of one fit share."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd

from gmstats.core.checks import checked, checked_names, checked_texts, expect
from gmstats.inputs.binary import Levels
from gmstats.ising.solvers.nodewise import RULES
from gmstats.network.metadata import NetworkMetadata
from gmstats.resampling.imputation_record import (
    Imputed,
    imputation_facts,
    imputation_state,
    restore_imputed,
)
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import quote

DEFAULT_WIDTH = 20  # a table of this width has two million entries
_CODINGS_IN_SUMMARY = 4
_METHODS = {
    "pseudo": "pseudo-likelihood",
    "exact": "exact likelihood",
    "nodewise": "nodewise regressions",
    "elasso": "eLasso",
    "given": "none; the parameters were given",
}


@dataclass(frozen=True)
class IsingMetadata(NetworkMetadata):
    """The variables, the levels that stand for 0 and 1, and how the network was fitted."""

    names: pd.Index
    levels: list[Levels]
    non_constant: Array  # the positions of the variables that vary
    method: str = "given"
    rule: str = "max"
    max_width: int = DEFAULT_WIDTH  # the widest junction tree that the models' methods may use
    notes: tuple[str, ...] = ()
    imputed: Imputed | None = None

    title = "Ising network"
    weight_name = "coupling"

    @property
    def likelihood(self) -> str:
        return "log_likelihood" if self.method in ("exact", "given") else "pseudo_log_likelihood"

    def facts(self) -> list[tuple[str, str]]:
        method = _METHODS[self.method]
        if self.method in ("nodewise", "elasso"):
            method += f", rule {self.rule!r}"
        return [
            ("Variables", f"{len(self.names):,}"),
            ("Coding", self._describe_coding()),
            ("Method", method),
            *imputation_facts(self.imputed, len(self.names)),
        ]

    def _describe_coding(self) -> str:
        by_coding: dict[str, list[Hashable]] = {}
        for name, (zero, one) in zip(self.names, self.levels):
            by_coding.setdefault(f"{quote(one)} as 1 and {quote(zero)} as 0", []).append(name)
        if len(by_coding) == 1:
            return next(iter(by_coding))
        shown = islice(by_coding.items(), _CODINGS_IN_SUMMARY)
        parts = [f"{coding} ({_first_and_count(names)})" for coding, names in shown]
        if len(by_coding) > _CODINGS_IN_SUMMARY:
            parts.append("see coding")
        return "; ".join(parts)

    def state(self) -> dict[str, Any]:
        return {
            "names": self.names.tolist(),
            "levels": [list(pair) for pair in self.levels],
            "live": self.non_constant,
            "method": self.method,
            "rule": self.rule,
            "max_width": self.max_width,
            "notes": list(self.notes),
            "imputed": imputation_state(self.imputed),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        names = checked_names(state["names"])
        levels = [(zero, one) for zero, one in state["levels"]]
        non_constant = checked(state["live"], "i", None, below=len(names))
        max_width = int(state["max_width"])
        expect(len(levels) == len(names) > 0 and (np.diff(non_constant) > 0).all(), "the variables")
        expect(all(len(set(pair)) == 2 for pair in levels), "the levels")
        expect(state["method"] in _METHODS and state["rule"] in RULES, "the method")
        expect(0 <= max_width <= limits.TREEWIDTH, "the width")
        return cls(
            names=names,
            levels=levels,
            non_constant=non_constant,
            method=state["method"],
            rule=state["rule"],
            max_width=max_width,
            notes=checked_texts(state["notes"]),
            imputed=restore_imputed(state.get("imputed")),
        )


def _first_and_count(names: list[Hashable]) -> str:
    if len(names) == 1:
        return str(names[0])
    return f"{names[0]} and {len(names) - 1:,} more"
