"""What the CRF models of one fit share: names, labels, designs and the structure."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.checks import checked, checked_texts, expect
from gmstats.core.metadata import Metadata
from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.columns import Columns
from gmstats.crf.intake.context import Context
from gmstats.crf.structures.base import Structure
from gmstats.crf.structures.chains import Chains
from gmstats.crf.structures.choice_sets import Choices
from gmstats.crf.structures.graphs import Graphs
from gmstats.crf.structures.rows import IndependentRows
from gmstats.formula.design import Design, Features
from gmstats.formula.expressions import columns_in
from gmstats.formula.table import Table, checked_levels
from gmstats.inputs.sentinels import missing_code_note
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural, quote

_TITLES = {
    "rows": "Multinomial logistic regression",
    "choices": "Conditional logit",
    "chains": "Linear-chain conditional random field",
    "graphs": "Conditional random field on a graph",
}
_LARGEST_OFFSET = 1e15  # beside a larger one, a score would be lost to rounding


class Predictors(NamedTuple):
    """The numbers that a model reads from some rows."""

    features: Features
    offsets: Array | None  # rows by states
    covariates: Array | None  # rows by the columns of transitions=, unless those are constant
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class CRFMetadata(Metadata):
    formula: str
    columns: Columns
    labels: list[pd.Index]  # of each response; for choices, the marks for not chosen and chosen
    orderings: list[bool | None]  # whether each response was ordered; None if not a categorical
    design: Design
    transitions: Design | None  # None where they are constant, or absent
    pairs: Array  # a chain's forbidden pairs of labels, or a graph's edges
    factors: tuple[tuple[int, ...], ...] = ()  # a graph's ties of three or more responses
    offsets: list[tuple[int, str]]  # a label's position among all labels, and its column
    latent: int
    l1_ratio: float
    notes: tuple[str, ...] = ()

    weight_name = "weight"

    @cached_property
    def structure(self) -> Structure:
        kind = self.columns.kind
        if kind == "choices":
            return Choices()
        if kind == "graphs":
            sizes = np.array([len(levels) for levels in self.labels])
            return Graphs(sizes, self.pairs, self.factors)
        n_labels = len(self.labels[0])
        n_states = n_labels * self.latent
        if kind == "rows":
            what = "labels times hidden states"
            limits.require_at_most(n_states, limits.LABELS, what, "Use fewer.")
            return IndependentRows(n_labels, self.latent)
        what = "states for a chain"
        limits.require_at_most(n_states, limits.CHAIN_STATES, what, "Use fewer labels.")
        n_terms = 1 if self.transitions is None else self.transitions.n_columns
        return Chains(n_labels, self.latent, n_terms, self.pairs)

    @cached_property
    def typed_labels(self) -> list[pd.Index]:
        """The labels of each response, with the type that pandas would give them."""
        return [pd.Index(levels.tolist(), tupleize_cols=False) for levels in self.labels]

    @cached_property
    def readers(self) -> dict[str, list[tuple[Design, str]]]:
        """For each column that the terms use, the variables that read it and their designs."""
        found: dict[str, list[tuple[Design, str]]] = {}
        for design in filter(None, [self.design, self.transitions]):
            terms = design.terms
            for variable in dict.fromkeys(chain(*terms.terms, terms.offsets)):
                is_expression = variable in terms.expressions
                for name in columns_in(variable, design.columns) if is_expression else [variable]:
                    found.setdefault(name, []).append((design, variable))
        return found

    @cached_property
    def _number_columns(self) -> frozenset[str]:
        return frozenset(
            name
            for name, readers in self.readers.items()
            if any(variable not in design.levels for design, variable in readers)
        )

    @property
    def n_weights(self) -> int:
        return self.design.n_columns * self.structure.width + self.structure.n_pairs

    @property
    def n_intercepts(self) -> int:
        """The intercepts come first among the weights."""
        return self.structure.width if self.design.terms.has_intercept else 0

    @property
    def title(self) -> str:
        if self.columns.kind == "rows" and len(self.labels[0]) == 2:
            return "Logistic regression"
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

    def split(self, flat: Array) -> tuple[Array, Array]:
        """View anything with one entry a weight as terms by states, and the pair weights."""
        width = self.structure.width
        n_unary = self.design.n_columns * width
        return flat[:n_unary].reshape(-1, width), flat[n_unary:]

    def predictors(self, cases: Cases, *, strict: bool) -> Predictors:
        """Apply the designs to new rows. `strict` refuses levels that training did not see."""
        starts = cases.starts if self.columns.kind == "chains" else None
        features = self.design.apply(cases.table, starts, strict)
        steps = None
        if self.transitions is not None:
            steps = self.transitions.apply(cases.table, starts, strict)
        return self.assemble_predictors(cases, features, steps)

    def assemble_predictors(
        self, cases: Cases, features: Features, steps: Features | None
    ) -> Predictors:
        """Join the columns of the formula and of the transitions with the offsets."""
        offsets = self._offset_matrix(cases.table, features.offset)
        if steps is None:
            return Predictors(features, offsets, None, features.notes)
        size = 16.0 * len(cases.table) * (len(steps.dense_at) + len(steps.sparse_at))
        limits.require_memory(size, "The design of transitions=", "Use factors with fewer levels.")
        return Predictors(features, offsets, steps.toarray(), features.notes + steps.notes)

    def _offset_matrix(self, table: Table, in_formula: Array | None) -> Array | None:
        if not self.offsets and in_formula is None:
            return None
        matrix = np.zeros((len(table), self.structure.width // self.latent))
        for label, name in self.offsets:
            if name not in table.position:
                held = listing(table.factors[name].values, 2) if name in table.factors else "lists"
                raise InputError(f"The offset {quote(name)} must be numeric, but holds {held}.")
            matrix[:, label] = table.numbers[:, table.position[name]]
        if in_formula is not None:
            matrix[:, -1] += in_formula  # the one score of a choice, or the second of two labels
        if np.abs(matrix).max(initial=0) > _LARGEST_OFFSET:
            raise InputError(
                "An offset is the log of a prior weight, and cannot pass 1e15 in size."
            )
        return matrix.repeat(self.latent, axis=1)

    def missing_code_note(self, table: Table) -> tuple[str, ...]:
        """Warn of codes such as -99 in the columns that enter as numbers."""
        if not missing_code_note(table.numbers, list(table.position), table.ranges):
            return ()  # as is usual, and quicker to find than which columns those are
        names = [name for name in table.position if name in self._number_columns]
        if not names:
            return ()
        positions = np.array([table.position[name] for name in names])
        return missing_code_note(table.numbers_at(positions), names)

    def facts(self) -> list[tuple[str, str]]:
        kind = self.columns.kind
        levels = self.labels[0]
        facts = [("Formula", " ".join(self.formula.split()))]
        if self.transitions is not None:
            terms = self.transitions.terms
            texts = ["1" if terms.has_intercept else "0", *map(":".join, terms.terms)]
            facts.append(("Transitions", " + ".join(texts)))
        if kind == "graphs":
            ties = f"{len(self.pairs)} edges"
            if self.factors:
                ties += f" and {plural(len(self.factors), 'larger factor')}"
            facts.append(("Responses", f"{len(self.labels)}, with {ties}"))
        elif kind == "choices":
            facts.append(("Chosen", f"{self.columns.responses[0]} = {quote(levels[1])}"))
        else:
            hidden = f", each with {self.latent} hidden states" if self.latent > 1 else ""
            facts.append(("Labels", f"{len(levels)} ({listing(levels)}){hidden}"))
        if kind == "chains" and len(self.pairs):
            facts.append(("Forbidden", listing((tuple(levels[pair]) for pair in self.pairs), 3)))
        return facts

    def state(self) -> dict[str, Any]:
        return {
            "formula": self.formula,
            "columns": self.columns._asdict(),
            "labels": [levels.tolist() for levels in self.labels],
            "orderings": self.orderings,
            "design": self.design.state(),
            "transitions": self.transitions and self.transitions.state(),
            "pairs": self.pairs,
            "factors": [list(factor) for factor in self.factors],
            "offsets": self.offsets,
            "latent": self.latent,
            "l1_ratio": self.l1_ratio,
            "notes": list(self.notes),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        def design_of(saved: dict[str, Any]) -> Design:
            names = Context.for_formulas(context, list(checked_texts(saved["expressions"])))
            return Design.restore(saved, trust, names)

        metadata = cls(
            formula=str(state["formula"]),
            columns=Columns(**state["columns"]),
            labels=[checked_levels(levels) for levels in state["labels"]],
            orderings=[None if flag is None else bool(flag) for flag in state["orderings"]],
            design=design_of(state["design"]),
            transitions=None if state["transitions"] is None else design_of(state["transitions"]),
            pairs=state["pairs"],
            factors=tuple(tuple(factor) for factor in state["factors"]),
            offsets=[(int(label), str(name)) for label, name in state["offsets"]],
            latent=state["latent"],
            l1_ratio=float(state["l1_ratio"]),
            notes=checked_texts(state["notes"]),
        )
        _check_columns(metadata)
        _check_structure(metadata)
        return metadata


def _check_columns(metadata: CRFMetadata) -> None:
    columns = metadata.columns
    for names in (columns.responses, columns.predictors, columns.unit, [columns.order or ""]):
        checked_texts(names)
    has_units = columns.kind in ("chains", "choices")
    expect(columns.kind in _TITLES and has_units == bool(columns.unit), "the structure")
    n_responses = len(columns.responses)
    expect(n_responses == 1 or (n_responses and columns.kind == "graphs"), "the responses")
    sizes = {len(metadata.labels), len(metadata.orderings), len(set(columns.responses))}
    expect(sizes == {n_responses}, "the responses")
    used = [*metadata.design.columns, *(name for _, name in metadata.offsets)]
    if metadata.transitions is not None:
        expect(columns.kind == "chains", "the transitions")
        used += metadata.transitions.columns
    expect(set(used) <= set(columns.predictors), "the columns")


def _check_structure(metadata: CRFMetadata) -> None:
    kind = metadata.columns.kind
    most_labels = 2 if kind == "choices" else limits.LABELS
    expect(all(2 <= len(levels) <= most_labels for levels in metadata.labels), "the labels")
    most_latent = 1 if kind in ("choices", "graphs") else limits.LABELS
    expect(type(metadata.latent) is int and 1 <= metadata.latent <= most_latent, "latent")
    n_nodes = len(metadata.labels if kind == "graphs" else metadata.labels[0])
    pairs = checked(metadata.pairs, "i", None, 2, below=n_nodes)
    if kind == "graphs":
        expect((pairs[:, 0] < pairs[:, 1]).all(), "the edges")
        expect(len(np.unique(pairs, axis=0)) == len(pairs), "the edges")
    for factor in metadata.factors:
        expect(kind == "graphs" and len(factor) > 2, "a factor")
        expect(all(type(end) is int and 0 <= end < n_nodes for end in factor), "a factor")
        expect(list(factor) == sorted(set(factor)), "a factor")
    n_scores = metadata.structure.width // metadata.latent
    expect(all(0 <= label < n_scores for label, _ in metadata.offsets), "an offset")
