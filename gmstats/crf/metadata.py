"""What the CRF models of one fit share, and what each has of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.archive import checked, checked_finite, checked_texts, expect
from gmstats.core.metadata import Metadata
from gmstats.crf.intake.cases import Cases, Columns
from gmstats.crf.structures.base import Structure, Units
from gmstats.crf.structures.chains import Chains
from gmstats.crf.structures.choice_sets import Choices
from gmstats.crf.structures.graphs import Graphs
from gmstats.crf.structures.rows import Rows
from gmstats.formula.design import Design
from gmstats.formula.table import checked_levels
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

_TITLES = {
    "rows": "Multinomial logistic regression",
    "choices": "Conditional logit",
    "chains": "Linear-chain conditional random field",
    "graphs": "Conditional random field on a graph",
}


@dataclass(frozen=True)
class CRFMetadata(Metadata):
    formula: str
    columns: Columns
    labels: list[pd.Index]  # of each response; for choices, the marks for not chosen and chosen
    orderings: list[bool | None]  # whether each response was ordered; None if not a categorical
    design: Design
    transitions: Design | None  # None where they are constant, or absent
    pairs: Array  # a chain's forbidden pairs of labels, or a graph's edges
    offsets: list[tuple[int, str]]  # a label's position among all labels, and its column
    latent: int
    l1_ratio: float
    notes: tuple[str, ...] = ()

    weight_name = "weight"

    @cached_property
    def structure(self) -> Structure:
        kind, n_labels = self.columns.kind, len(self.labels[0])
        if kind == "choices":
            return Choices()
        if kind == "graphs":
            return Graphs(np.array([len(own) for own in self.labels]), self.pairs)
        states = n_labels * self.latent
        if kind == "rows":
            limits.require_at_most(
                states, limits.LABELS, "labels times hidden states", "Use fewer."
            )
            return Rows(n_labels, self.latent)
        limits.require_at_most(
            states, limits.CHAIN_STATES, "states for a chain", "Use fewer labels."
        )
        n_terms = 1 if self.transitions is None else self.transitions.n_columns
        return Chains(n_labels, self.latent, n_terms, self.pairs)

    @property
    def n_weights(self) -> int:
        return self.design.n_columns * self.structure.width + self.structure.n_pairs

    @property
    def title(self) -> str:
        return _TITLES[self.columns.kind]

    @property
    def unit(self) -> str:
        return self.columns.unit_name + "s"

    @property
    def is_ridge(self) -> bool:
        return self.l1_ratio == 0

    @property
    def log_candidates(self) -> float:
        return np.log(max(self.n_weights, 1))

    def units(self, cases: Cases, strict: bool = False) -> Units:
        if self.transitions is None:
            return Units(cases.starts, cases.rows.counts)
        size = 16.0 * len(cases.table) * self.transitions.n_columns
        limits.require_memory(size, "The design of transitions=", "Use factors with fewer levels.")
        covariates = self.transitions.apply(cases.table, cases.starts, strict).toarray()
        return Units(cases.starts, cases.rows.counts, covariates)

    def offset_matrix(self, cases: Cases) -> Array | None:
        if not self.offsets:
            return None
        matrix = np.zeros((len(cases.table), self.structure.width // self.latent))
        for label, name in self.offsets:
            if name not in cases.table.position:
                held = listing(cases.table.factors[name].values, 2)
                raise InputError(f"The offset {quote(name)} must be numeric, but holds {held}.")
            matrix[:, label] = cases.table.numbers[:, cases.table.position[name]]
        if np.abs(matrix).max(initial=0) > 1e15:
            raise InputError(
                "An offset is the log of a prior weight, and cannot pass 1e15 in size."
            )
        return matrix.repeat(self.latent, axis=1)

    def facts(self) -> list[tuple[str, str]]:
        facts = [
            ("Formula", self.formula if len(self.formula) < 70 else self.formula[:66] + " ...")
        ]
        if self.columns.kind == "graphs":
            facts.append(("Responses", f"{len(self.labels)}, with {len(self.pairs)} edges"))
        elif self.columns.kind != "choices":
            hidden = f", each with {self.latent} hidden states" if self.latent > 1 else ""
            facts.append(("Labels", f"{len(self.labels[0])} ({listing(self.labels[0])}){hidden}"))
        if self.columns.kind == "chains" and len(self.pairs):
            facts.append(
                ("Forbidden", listing((tuple(self.labels[0][pair]) for pair in self.pairs), 3))
            )
        return facts

    def state(self) -> dict[str, Any]:
        return {
            "formula": self.formula,
            "columns": self.columns._asdict(),
            "labels": [own.tolist() for own in self.labels],
            "orderings": self.orderings,
            "design": self.design.state(),
            "transitions": self.transitions and self.transitions.state(),
            "pairs": self.pairs,
            "offsets": self.offsets,
            "latent": self.latent,
            "l1_ratio": self.l1_ratio,
            "notes": list(self.notes),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        columns = Columns(**state["columns"])
        kind, labels = columns.kind, [checked_levels(own) for own in state["labels"]]
        checked_texts(
            [*columns.responses, *columns.predictors, columns.unit or "", columns.order or ""]
        )
        orderings = [None if own is None else bool(own) for own in state["orderings"]]
        expect(
            kind in _TITLES and (kind in ("chains", "choices")) == bool(columns.unit),
            "the structure",
        )
        expect(len(labels) == len(orderings) == len(set(columns.responses)) > 0, "the responses")
        expect(
            len(labels) == len(columns.responses) and (kind == "graphs" or len(labels) == 1),
            "the responses",
        )
        expect(
            all(2 <= len(own) <= (2 if kind == "choices" else limits.LABELS) for own in labels),
            "the labels",
        )
        latent = state["latent"]
        expect(
            type(latent) is int
            and 1 <= latent <= (1 if kind in ("choices", "graphs") else limits.LABELS),
            "latent",
        )
        pairs = checked(
            state["pairs"], "i", None, 2, below=len(labels if kind == "graphs" else labels[0])
        )
        if kind == "graphs":
            expect(
                (pairs[:, 0] < pairs[:, 1]).all() and len(np.unique(pairs, axis=0)) == len(pairs),
                "the edges",
            )
        design, transitions = (
            None if state[name] is None else Design.restore(state[name], trust, context)
            for name in ("design", "transitions")
        )
        assert design is not None
        expect(kind == "chains" or transitions is None, "the transitions")
        offsets = [(int(label), str(name)) for label, name in state["offsets"]]
        used = [
            *design.columns,
            *(transitions.columns if transitions else []),
            *(name for _, name in offsets),
        ]
        expect(set(used) <= set(columns.predictors), "the columns")
        metadata = cls(
            str(state["formula"]),
            columns,
            labels,
            orderings,
            design,
            transitions,
            pairs,
            offsets,
            latent,
            float(state["l1_ratio"]),
            checked_texts(state["notes"]),
        )
        expect(
            all(0 <= label < metadata.structure.width // latent for label, _ in offsets),
            "an offset",
        )
        return metadata


class CRFValues(NamedTuple):
    weights: Array  # terms by states in the design's order, flattened, and then the pair weights
    fixed: Array  # the positions of those held at zero
    trace: Array
    std_errors: Array | None = None  # of an unpenalised fit; NaN where there is none to give
    null_log_likelihood: float | None = None
    null_size: int = 0

    def check(self, metadata: CRFMetadata) -> None:
        expect((np.abs(checked_finite(self.weights, metadata.n_weights)) < 1e150).all(), "a weight")
        checked(self.fixed, "i", None, below=metadata.n_weights)
        expect(len(checked_finite(self.trace, None)), "the trace")
        if self.std_errors is not None:
            checked(np.nan_to_num(self.std_errors), "f", metadata.n_weights)
        expect(
            isinstance(self.null_log_likelihood, float | None) and type(self.null_size) is int,
            "the null",
        )

    def split(self, metadata: CRFMetadata) -> tuple[Array, Array]:
        width = metadata.structure.width
        cut = metadata.design.n_columns * width
        return self.weights[:cut].reshape(-1, width), self.weights[cut:]
