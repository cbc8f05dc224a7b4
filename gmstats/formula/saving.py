"""A design as it is saved, and the checks that it passes when it is loaded."""

from __future__ import annotations

import ast
import math
from typing import TYPE_CHECKING, Any

from gmstats.core.checks import checked, checked_texts, expect
from gmstats.formula import expressions, safety
from gmstats.formula.functions import contrasts
from gmstats.formula.functions.call import Keeps, keeps_of
from gmstats.formula.parsing import Terms
from gmstats.formula.syntax import python_code
from gmstats.formula.table import checked_levels
from gmstats.support.errors import InputError, quote

if TYPE_CHECKING:
    from gmstats.formula.design import Design

# What a design from format version 1 has in place of the keys that came later.
_ABSENT_FROM_VERSION_1: dict[str, Any] = {
    "meanings": 1,
    "offsets": [],
    "spans_constant": False,
    "kinds": {},
    "contrasts": {},
    "novelty": {},
    "attributes": {},
}


def state_of(design: Design) -> dict[str, Any]:
    return {
        "meanings": 1 if design.is_version_1 else 2,
        "has_intercept": design.terms.has_intercept,
        "spans_constant": design.terms.spans_constant,
        "terms": [list(term) for term in design.terms.terms],
        "offsets": list(design.terms.offsets),
        "expressions": sorted(design.terms.expressions),
        "columns": design.columns,
        "kinds": design.kinds,
        "states": design.states,
        "levels": {name: levels.tolist() for name, levels in design.levels.items()},
        "contrasts": design.contrasts,
        "novelty": design.novelty,
        "suffixes": design.suffixes,
        "attributes": design.attributes,
        "combinations": design.combinations,
    }


def checked_fields(state: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a Design, each of the right type."""
    if "meanings" not in state:
        state = _ABSENT_FROM_VERSION_1 | state
    expect(state["meanings"] in (1, 2), "the meanings of a formula")
    expect(set(state["kinds"].values()) <= set("bif"), "the kinds of columns")
    expect(set(state["contrasts"].values()) <= set(contrasts.KINDS), "the contrasts")
    terms = Terms(
        has_intercept=bool(state["has_intercept"]),
        terms=[checked_texts(term) for term in state["terms"]],
        expressions=frozenset(checked_texts(state["expressions"])),
        offsets=checked_texts(state["offsets"]),
        spans_constant=bool(state["spans_constant"]),
    )
    return {
        "terms": terms,
        "columns": list(checked_texts(state["columns"])),
        "is_version_1": state["meanings"] == 1,
        "kinds": dict(state["kinds"]),
        "states": dict(state["states"]),
        "levels": {name: checked_levels(levels) for name, levels in state["levels"].items()},
        "contrasts": dict(state["contrasts"]),
        "novelty": {name: float(share) for name, share in state["novelty"].items()},
        "suffixes": _lists_of_texts(state["suffixes"]),
        "attributes": _lists_of_texts(state["attributes"]),
        "combinations": dict(state["combinations"]),
    }


def _lists_of_texts(saved: dict[str, Any]) -> dict[str, list[str]]:
    return {name: list(checked_texts(texts)) for name, texts in saved.items()}


def check(design: Design, trust: bool) -> None:
    """Check that the fields agree with each other, and that the terms are safe to compute."""
    terms = design.terms
    known = terms.expressions.union(design.columns)
    expect(all(term and known.issuperset(term) for term in terms.terms), "the terms")
    expect(terms.expressions.issuperset(terms.offsets), "the offsets")
    for text in terms.expressions:
        if not trust and not safety.is_safe(text, design.columns, design.is_version_1):
            raise InputError(
                f"The saved formula has the term {quote(text)}, which is not among the known "
                "transforms and could run any code. If you trust the file, pass trust=True."
            )
        _check_state(design, text)

    expect(all(map(len, [*design.levels.values(), *design.suffixes.values()])), "the levels")
    wide = [*design.levels, *design.suffixes, *design.attributes]
    expect(len(set(wide)) == len(wide), "the suffixes")
    expect(terms.expressions.issuperset([*design.suffixes, *design.attributes]), "the suffixes")
    expect(all(len(set(names)) == len(names) for names in design.attributes.values()), "attributes")
    expect(design.contrasts.keys() <= design.levels.keys(), "the contrasts")
    expect({*design.levels, *design.attributes}.isdisjoint(terms.offsets), "the offsets")
    joint = {term for term in terms.terms if len(design.factors_of(term)) > 1}
    expect(joint == design.combinations.keys(), "the combinations of levels")
    for term, cells in design.combinations.items():
        n_cells = math.prod(design.sizes(design.factors_of(term)))
        expect(len(checked(cells, "i", None, below=n_cells)), "the combinations of levels")


def _check_state(design: Design, text: str) -> None:
    """Every transform in the term must find all that it kept, and nothing that it does not know."""
    state = design.states[text]
    expect(isinstance(state, dict), "the state of a term")
    functions = design.scope.functions
    tree = python_code.read(text, design.columns).tree
    for number, call in expressions.numbered_calls(tree).items():
        name = call.func.id if isinstance(call.func, ast.Name) else ""
        if not (keeps := keeps_of(functions.get(name))):
            continue
        kept = state.get(number)
        if not (kept == {} and _may_keep_nothing(name, call)) and not _is_whole(kept, keeps):
            raise InputError(
                f"The saved state of {name}() in the term {quote(text)} is damaged or not "
                "recognised, so the model cannot predict as it did. Fit it again."
            )


def _may_keep_nothing(name: str, call: ast.Call) -> bool:
    """Raw powers learn nothing, and factor() keeps its levels only to match them to labels."""
    if name == "poly":
        return len(call.args) > 2 or any(keyword.arg == "raw" for keyword in call.keywords)
    return name in ("factor", "ordered")


def _is_whole(kept: Any, keeps: Keeps) -> bool:
    if not isinstance(kept, dict) or not kept:
        return False
    if kept.keys() == keeps.keys():
        return all(is_fit(kept[key]) for key, is_fit in keeps.items())
    # The scaling of a spline keeps a state for each of its columns.
    return all(isinstance(key, int) and _is_whole(part, keeps) for key, part in kept.items())
