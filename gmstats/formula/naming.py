"""The names of a design's columns."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING

import pandas as pd

from gmstats.formula.parsing import Term
from gmstats.formula.syntax import python_code

if TYPE_CHECKING:
    from gmstats.formula.design import Design

INTERCEPT = "Intercept"
# A column's level or attribute says all that a reader needs to know of these calls.
_WRAPPERS = {"C", "I", "cut", "factor", "features", "ordered", "relevel"}
_BASES = {"bs", "cc", "cr", "cs", "ns"}


def names(design: Design) -> pd.Index:
    """A data column goes in backticks if its name, such as Intercept or a:b, is another's too."""
    found = _column_names(design, {})
    if len(set(found)) < len(found):
        n_uses = Counter(found)
        for term, start in zip(design.terms.terms, design.term_starts):
            if len(term) == 1 and found[start : start + 1] == [term[0]] and n_uses[term[0]] > 1:
                found[start] = f"`{term[0]}`"
    return pd.Index(found)


def display_names(design: Design) -> pd.Index:
    """A name keeps its full spelling if the short one would be another column's too."""
    short = _column_names(
        design, {text: _shorten(design, text) for text in design.terms.expressions}
    )
    n_uses = Counter(short)
    return pd.Index(
        [name if n_uses[name] == 1 else full for name, full in zip(short, design.names)]
    )


def _shorten(design: Design, text: str) -> str:
    code = python_code.read(text, design.columns)
    node = code.tree.body
    is_wide = text in design.levels or text in design.attributes or text in design.suffixes
    while isinstance(node, ast.Call) and node.args:
        function = ast.unparse(node.func)
        if function in _BASES:
            node = ast.Call(node.func, node.args[:1], [])
        if function not in _WRAPPERS or not (is_wide or function == "I"):
            break
        node = node.args[0]
    short = code.spell(node, is_bare=True)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        return short.replace(" ** ", "^")
    is_operation = isinstance(node, ast.BinOp | ast.Compare | ast.UnaryOp)
    has_neighbour = is_wide or any(len(term) > 1 and text in term for term in design.terms.terms)
    return f"({short})" if is_operation and has_neighbour else short


def _column_names(design: Design, spellings: Mapping[str, str]) -> list[str]:
    found = [INTERCEPT] if design.terms.has_intercept else []
    for term in design.terms.terms:
        found += _term_names(design, term, spellings)
    return found


def _term_names(design: Design, term: Term, spellings: Mapping[str, str]) -> list[str]:
    codes = design.level_codes(term)
    by_factor = [[f"[{level}]" for level in design.levels[name][codes[name]]] for name in codes]
    numeric = [name for name in term if name not in codes]
    if len(term) == 1:
        spelling = spellings.get(term[0], term[0])
        return [spelling + end for end in (by_factor[0] if codes else design.suffixes_of(term[0]))]
    cells = zip(*by_factor) if codes else [()]
    found = []
    for cell, ends in product(cells, product(*map(design.suffixes_of, numeric))):
        suffixes = dict(zip([*codes, *numeric], [*cell, *ends]))
        found.append(":".join(spellings.get(name, name) + suffixes[name] for name in term))
    return found
