"""The Python code in a term: which columns it mentions, and its standard spelling.

Every mention of a column gives way to a plain alias before Python sees the code. A column may
therefore have any name, and Python cannot normalise its Unicode.
"""

import ast
import keyword
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gmstats.formula.syntax.tokens import CLOSING, Token, tokenise
from gmstats.support.errors import InputError, quote, unknown

_ALIAS = re.compile(r"column_\d+_")
_FROM_R = {
    "^": "**",
    "%%": "%",
    "%/%": "//",
    "%in%": "in",
    "&&": "&",
    "||": "|",
    "TRUE": "True",
    "FALSE": "False",
    "as.factor": "factor",
    "as.numeric": "as_numeric",
}
_COMPARISONS = {"<", "<=", "==", "!=", ">=", ">", "in"}
_SEPARATORS = {",", "=", ":", "lambda", "if", "else", "for", "and", "or"}


class Mention(NamedTuple):
    column: str
    spelling: str  # such as x, `x` or Q('x')


class Code(NamedTuple):
    tree: ast.Expression
    mentions: dict[str, Mention]  # by alias

    def spell(self, node: ast.AST, *, is_bare: bool = False) -> str:
        """Return a part of the tree as text; with `is_bare`, columns lose their quotes."""
        text = ast.unparse(node)
        pieces = []
        position = 0
        for token in tokenise(text):
            alias = _ALIAS.match(token.text) if token.kind == "name" else None
            if alias and alias[0] in self.mentions:
                mention = self.mentions[alias[0]]
                pieces.append(text[position : token.start])
                pieces.append(mention.column if is_bare else mention.spelling)
                position = token.start + alias.end()
        return "".join([*pieces, text[position:]])


def read(text: str, columns: Collection[str]) -> Code:
    """Parse a term that is in its standard spelling, as a design holds it."""
    words, mentions = _with_aliases(tokenise(text), columns)
    return Code(_parse(" ".join(words), text), mentions)


def standardise(text: str, columns: Collection[str]) -> Code:
    """Parse a term as the user wrote it, with R's signs turned into Python's."""
    words, mentions = _with_aliases(tokenise(text), columns)
    translated = [_FROM_R.get(word, word) for word in words]
    tree = _parse(_with_r_precedence(translated), text)
    if "^" in words:
        _restore_exclusive_or(tree)
    return Code(tree, mentions)


def _parse(code: str, text: str) -> ast.Expression:
    try:
        return ast.parse(code, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"The term {quote(text)} cannot be read: it is not valid Python "
            f"({getattr(error, 'msg', error)}). A column whose name has spaces or signs, or is a "
            "word of Python such as class, goes in `backticks`."
        ) from None


def _with_aliases(
    tokens: list[Token], columns: Collection[str]
) -> tuple[list[str], dict[str, Mention]]:
    aliases: dict[Mention, str] = {}

    def alias(column: str, spelling: str) -> str:
        if column not in columns:
            raise unknown("column", column, columns)
        return aliases.setdefault(Mention(column, spelling), f"column_{len(aliases)}_")

    words = []
    position = 0
    while position < len(tokens):
        token = tokens[position]
        following = tokens[position + 1].text if position + 1 < len(tokens) else ""
        if token.kind == "quoted":
            words.append(alias(token.text[1:-1], token.text))
        elif (column := _column_in_q(tokens[position : position + 4])) is not None:
            words.append(alias(column, f"Q({column!r})"))
            position += 3
        elif token.kind != "name":
            words.append(token.text)
        elif following == "=":  # R has dots in the names of arguments, as in include.lowest.
            words.append(token.text.replace(".", "_"))
        elif column := _leading_column(token.text, columns, is_called=following == "("):
            words.append(alias(column, column) + token.text[len(column) :])
        else:
            words.append(token.text)
        position += 1
    return words, {name: mention for mention, name in aliases.items()}


def _column_in_q(tokens: list[Token]) -> str | None:
    """Return the name in patsy's Q("name"), if these four tokens are that."""
    if len(tokens) < 4 or tokens[0].text != "Q":
        return None
    _, opening, name, closing = tokens
    if opening.text != "(" or name.kind != "string" or closing.text != ")":
        return None
    value = _parse(name.text, name.text).body
    return str(value.value) if isinstance(value, ast.Constant) else None


def _leading_column(dotted: str, columns: Collection[str], *, is_called: bool) -> str | None:
    """Return the longest start of a dotted name that is a column, as Sepal.Length may be.

    What is called is no column: in scale(scale), only the second is one.
    """
    parts = dotted.split(".")
    longest = len(parts) - 1 if is_called else len(parts)
    for n_parts in range(longest, 0, -1):
        name = ".".join(parts[:n_parts])
        is_numpy = name == "np" and len(parts) > 1 and parts[1] in vars(np)
        if name in columns and not keyword.iskeyword(name) and not is_numpy:
            return name
    return None


def _with_r_precedence(words: list[str]) -> str:
    """Join the words, with brackets that make `&`, `|` and `!` bind more loosely than `>`."""
    levels: list[list[str]] = [[]]
    for word in words:
        if word in CLOSING:
            levels.append([word])
        elif word in CLOSING.values() and len(levels) > 1:
            opening, *inside = levels.pop()
            if opening == "(" and "lambda" not in inside:
                inside = _with_ranges(inside)
            levels[-1].append(opening + _bracket_operands(inside) + word)
        else:
            levels[-1].append(word)
    return " ".join(map(_bracket_operands, levels))


def _with_ranges(words: list[str]) -> list[str]:
    """Turn an argument such as R's 1:5 into seq(1, 5)."""
    padded = [",", *words, ","]
    for k in reversed([k for k in range(2, len(padded) - 2) if padded[k] == ":"]):
        before, first, _, last, after = padded[k - 2 : k + 3]
        if before in (",", "=", "in") and after == "," and first.isdigit() and last.isdigit():
            padded[k - 1 : k + 2] = [f"seq({first}, {last})"]
    return padded[1:-1]


def _bracket_operands(words: list[str]) -> str:
    if {"&", "|", "!"}.isdisjoint(words):
        return " ".join(words)
    pieces = []
    operand: list[str] = []
    for word, following in zip(words, [*words[1:], ""]):
        is_bit_mask = following[:1].isdigit() and _COMPARISONS.isdisjoint(operand)
        if word in _SEPARATORS or (word in ("&", "|") and not is_bit_mask):
            pieces += [_as_operand(operand), word]
            operand = []
        else:
            operand.append(word)
    return " ".join([*pieces, _as_operand(operand)])


def _as_operand(words: list[str]) -> str:
    n_negations = next((k for k, word in enumerate(words) if word != "!"), len(words))
    text = " ".join(words[n_negations:])
    if n_negations or not _COMPARISONS.isdisjoint(words):
        return "~" * n_negations + f"({text})"
    return text


def _restore_exclusive_or(tree: ast.Expression) -> None:
    """Keep the caret where both sides may be booleans; `operators` decides by their types."""

    def may_be_boolean(node: ast.AST) -> bool:
        if isinstance(node, ast.BinOp):
            return isinstance(node.op, ast.BitXor | ast.BitAnd | ast.BitOr)
        if isinstance(node, ast.UnaryOp):
            return isinstance(node.op, ast.Invert | ast.Not)
        return isinstance(node, ast.Compare | ast.Name | ast.Call)

    for node in reversed(list(ast.walk(tree))):
        match node:
            case ast.BinOp(left, ast.Pow(), right) if all(map(may_be_boolean, [left, right])):
                node.op = ast.BitXor()
