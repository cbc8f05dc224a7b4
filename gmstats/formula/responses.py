"""The left-hand side of a formula."""

import ast
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmstats.formula import expressions, parsing
from gmstats.formula.functions.call import Setting
from gmstats.formula.syntax import python_code
from gmstats.formula.syntax.tokens import Token, match_brackets, tokenise
from gmstats.formula.table import Factor, Table
from gmstats.support.errors import InputError, quote, unknown

_ORDERS_LABELS = {"C", "factor", "relevel"}


class Response(NamedTuple):
    name: str
    expression: str | None = None  # such as C(y, Treatment('b')), which orders the labels

    def read(self, column: pd.Series) -> Factor:
        """Return the response's column as a factor, with its reference label first."""
        factor = Factor.read(column)
        if self.expression is None:
            return factor
        known = np.flatnonzero(factor.codes >= 0)
        ordered = expressions.evaluate(
            self.expression,
            Table.of_factor(self.name, factor.take(known)),
            expressions.Scope(columns=(self.name,)),
            Setting(is_learning=True),
            state={},
        )
        assert isinstance(ordered, Factor)
        if ordered.contrast is not None:
            raise InputError(
                f"The response {quote(self.expression)} takes a reference label, as in "
                "C(y, Treatment('b')), but no other contrasts."
            )
        codes = np.full(len(column), -1)
        codes[known] = ordered.codes
        return ordered._replace(codes=codes)


def split(formula: str, columns: parsing.Columns) -> tuple[list[Response], str]:
    """Return the responses, and the text to the right of the tilde."""
    parsing.check_size(formula)
    tokens = tokenise(formula)
    tilde = next((k for k, token in enumerate(tokens) if token.text == "~"), 0)
    if not 0 < tilde < len(tokens) - 1:
        raise InputError(
            f"The formula {quote(formula)} needs a response and terms, as in 'y ~ a + b'."
        )
    responses = [_read(text, columns) for text in _summands(tokens[:tilde], formula)]
    if len({response.name for response in responses}) < len(responses):
        left = formula[: tokens[tilde].start].strip()
        raise InputError(f"A response is named twice in {quote(left)}.")
    return responses, formula[tokens[tilde].end :]


def _summands(tokens: list[Token], formula: str) -> list[str]:
    partners = match_brackets(tokens, formula)
    texts = []
    start = position = 0
    while position < len(tokens):
        if tokens[position].text == "+":
            texts.append(formula[start : tokens[position].start].strip())
            start = tokens[position].end
        position = partners.get(position, position) + 1
    return [*texts, formula[start : tokens[-1].end].strip()]


def _read(text: str, columns: parsing.Columns) -> Response:
    name = text[1:-1] if text[:1] == text[-1:] == "`" else text
    if name in columns:
        return Response(name)
    if not text.endswith(")"):
        raise unknown("response column", name, columns)
    code = python_code.standardise(text, columns)
    node = code.tree.body
    while isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in _ORDERS_LABELS:
        if any(keyword.arg == "labels" for keyword in node.keywords):
            break
        node = node.args[0]
    if not isinstance(node, ast.Name):
        raise InputError(
            f"The response {quote(text)} must be a column, whose labels C(), factor() or relevel() "
            "may put in order. Compute or rename its values in the frame."
        )
    if node.id not in code.mentions:
        raise unknown("response column", node.id, columns)
    expression = None if node is code.tree.body else code.spell(code.tree.body)
    return Response(code.mentions[node.id].column, expression)
