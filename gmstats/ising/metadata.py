"""What the Ising models of one fit share, and what each has of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.core.archive import (
    checked,
    checked_edges,
    checked_finite,
    checked_names,
    checked_texts,
    expect,
)
from gmstats.inputs.binary import Levels
from gmstats.ising.solvers.nodewise import RULES
from gmstats.network.metadata import NetworkMetadata
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import quote

DEFAULT_WIDTH = 20
_METHODS = {
    "pseudo": "pseudo-likelihood",
    "exact": "exact likelihood",
    "nodewise": "nodewise regressions",
    "elasso": "eLasso",
    "given": "none; the parameters were given",
}


@dataclass(frozen=True)
class IsingMetadata(NetworkMetadata):
    names: pd.Index
    levels: list[Levels]
    non_constant: Array  # the positions of the variables that are not constant
    method: str = "given"
    rule: str = "max"
    max_width: int = DEFAULT_WIDTH  # for the models' own exact inference
    notes: tuple[str, ...] = ()

    title = "Ising network"
    weight_name = "coupling"

    @property
    def likelihood(self) -> str:
        return "log_likelihood" if self.method in ("exact", "given") else "pseudo_log_likelihood"

    def facts(self) -> list[tuple[str, str]]:
        rule = f", rule {self.rule!r}" if self.method in ("nodewise", "elasso") else ""
        by_coding: dict[str, list[Any]] = {}
        for name, (zero, one) in zip(self.names, self.levels):
            by_coding.setdefault(f"{quote(one)} as 1 and {quote(zero)} as 0", []).append(name)
        codings = [
            coding if len(by_coding) == 1 else f"{coding} ({_some(names)})"
            for coding, names in list(by_coding.items())[:4]
        ]
        return [
            ("Variables", f"{len(self.names):,}"),
            ("Coding", "; ".join(codings) + ("; see coding" if len(by_coding) > 4 else "")),
            ("Method", _METHODS[self.method] + rule),
        ]

    def state(self) -> dict[str, Any]:
        return {
            "names": self.names.tolist(),
            "levels": [list(pair) for pair in self.levels],
            "live": self.non_constant,
            "method": self.method,
            "rule": self.rule,
            "max_width": self.max_width,
            "notes": list(self.notes),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        names = checked_names(state["names"])
        levels = [(zero, one) for zero, one in state["levels"]]
        non_constant = checked(state["live"], "i", None, below=len(names))
        expect(len(levels) == len(names) > 0 and (np.diff(non_constant) > 0).all(), "the variables")
        expect(all(len(set(pair)) == 2 for pair in levels), "the levels")
        expect(state["method"] in _METHODS and state["rule"] in RULES, "the method")
        expect(0 <= int(state["max_width"]) <= limits.TREEWIDTH, "the width")
        method = state["method"], state["rule"], int(state["max_width"])
        return cls(names, levels, non_constant, *method, checked_texts(state["notes"]))


def _some(names: list[Any]) -> str:
    return str(names[0]) + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")


class IsingValues(NamedTuple):
    """A constant variable has an infinite threshold, and no edges."""

    rows: Array
    columns: Array  # each above its row
    values: Array
    thresholds: Array
    nodewise_cells: Array | None = None  # flat positions in the p x p matrix of slopes
    nodewise_values: Array | None = None
    nodewise_thresholds: Array | None = None
    node_lambdas: Array | None = None

    def check(self, metadata: IsingMetadata) -> None:
        p = len(metadata.names)
        checked_edges(*self[:4], metadata.non_constant, p)
        expect(
            np.abs(np.append(self.values, self.thresholds[metadata.non_constant])).max(initial=0)
            < 1e50,
            "size",
        )
        if any(part is not None for part in self[4:7]):
            checked(
                self.nodewise_cells,
                "i",
                len(checked_finite(self.nodewise_values, None)),
                below=p * p,
            )
            checked(self.nodewise_thresholds, "f", p)
        if self.node_lambdas is not None:
            checked_finite(self.node_lambdas, p)

    def matrix(self) -> sparse.csr_array:
        p = len(self.thresholds)
        rows = np.concatenate([self.rows, self.columns]).astype(np.int32)
        columns = np.concatenate([self.columns, self.rows]).astype(np.int32)
        return sparse.csr_array((np.tile(self.values, 2), (rows, columns)), shape=(p, p))

    def pseudo_log_likelihoods(self, ones: Any, non_constant: Array) -> Array:
        """Of each row of a dense or sparse 0/1 matrix."""
        couplings, height = self.matrix()[non_constant], max(1, 2**22 // len(self.thresholds))
        sums = np.empty(ones.shape[0])
        for first in range(0, len(sums), height):
            block = ones[first : first + height]
            block = (block.toarray() if sparse.issparse(block) else block).T.astype(float)
            fields = couplings @ block + self.thresholds[non_constant, None]
            sums[first : first + height] = -np.logaddexp(
                0, (1 - 2 * block[non_constant]) * fields
            ).sum(axis=0)
        return sums

    def scores(self, ones: Any, non_constant: Array) -> Array:
        """The log probability of each row, plus log Z."""
        ones = sparse.csr_array(ones, dtype=float)
        finite = np.zeros(len(self.thresholds))
        finite[non_constant] = self.thresholds[non_constant]
        return ones @ finite + np.ravel((ones @ self.matrix()).multiply(ones).sum(axis=1)) / 2
