"""The right-hand side of a formula, as a list of terms.

The operators are those of Wilkinson and Rogers (1973), with R's precedence and meaning.
"""

import ast
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, count, filterfalse
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from gmstats.formula.syntax import python_code
from gmstats.formula.syntax.tokens import Token, match_brackets, tokenise, unreadable
from gmstats.inputs.headers import names_as_text
from gmstats.support import limits
from gmstats.support.errors import InputError, quote, unknown

# A variable is the name of a column, or a Python expression; a term multiplies them.
Term: TypeAlias = tuple[str, ...]
Columns: TypeAlias = Mapping[str, int]  # each column's name as text, and its position
# Terms in order of appearance, each under its sorted variables, since a:b and b:a are one term.
_TermSet: TypeAlias = dict[Term, Term]

_CONSTANT: Term = ()
_TERMS_OF_EACH_DOT_COLUMN = 20  # beyond the limit, as in `. * a * b`, however wide the frame


class Terms(NamedTuple):
    has_intercept: bool
    terms: list[Term]
    expressions: frozenset[str]  # the variables and offsets that are not columns
    offsets: tuple[str, ...] = ()
    # Whether the formula kept its intercept, even if the model needs no column for it.
    spans_constant: bool = False


def columns_of(frame: pd.DataFrame) -> Columns:
    return dict(zip(names_as_text(frame), count()))


def check_size(text: Any, argument: str = "formula") -> None:
    if not isinstance(text, str):
        example = "y ~ a + b" if argument == "formula" else "a + b"
        raise InputError(
            f"{argument} must be text, such as {example!r}, not {type(text).__name__}."
        )
    remedy = "Use `.` for many columns, and compute complicated terms in the frame."
    limits.require_at_most(len(text), limits.FORMULA_LENGTH, "characters in a formula", remedy)


def parse(
    text: str,
    columns: Columns,
    reserved: Collection[str] = (),
    *,
    context: Collection[str] = (),
    allows_offset: bool = False,
) -> Terms:
    """Return the terms, lowest order first. `.` stands for the columns that are not reserved."""
    parser = _Parser(text, columns, reserved, context)
    try:
        found = parser.read()
    except RecursionError:
        raise unreadable(text, "one of its terms is too long. Compute it in the frame.") from None
    found.pop(_CONSTANT, None)
    for offset in parser.offsets:
        if not allows_offset:
            raise InputError(f"{quote(offset)} applies only in the main formula of fit_crf.")
        if found.pop((offset,), None) is None or any(offset in term for term in found):
            raise InputError(
                f"{quote(offset)} can only be added to the other terms. Put any sign or product "
                "inside it, as in offset(-x)."
            )
    terms = sorted(found.values(), key=len)
    expressions = parser.expressions
    if expressions:
        expressions = expressions.intersection(chain(parser.offsets, *terms))
    return Terms(
        has_intercept=parser.has_intercept,
        terms=terms,
        expressions=frozenset(expressions),
        offsets=tuple(parser.offsets),
        spans_constant=parser.has_intercept,
    )


def _term_set(terms: Iterable[Term]) -> _TermSet:
    found: _TermSet = {}
    for term in terms:
        distinct = tuple(dict.fromkeys(term))
        found.setdefault(tuple(sorted(distinct)), distinct)
    return found


def _extend(found: _TermSet, more: _TermSet) -> _TermSet:
    """Add the terms that are new, in place."""
    found.update({key: term for key, term in more.items() if key not in found})
    return found


def _all_variables(found: _TermSet) -> _TermSet:
    """Return the one term that joins every variable of these."""
    return _term_set([tuple(chain.from_iterable(found.values()))])


class _Parser:
    """A recursive descent, with a method for each level of precedence from the loosest."""

    def __init__(
        self, text: str, columns: Columns, reserved: Collection[str], context: Collection[str]
    ) -> None:
        self._text = text
        self._columns = columns
        self._reserved = reserved
        self._context = context
        self._tokens = tokenise(text)
        self._partners = match_brackets(self._tokens, text)
        self._position = 0
        self._is_removing = False
        self._n_dot_columns = 0
        self.has_intercept = True
        self.expressions: set[str] = set()
        self.offsets: dict[str, None] = {}

    def read(self) -> _TermSet:
        found = self._sum()
        self._expect("")
        return found

    def _peek(self) -> str:
        return self._tokens[self._position].text if self._position < len(self._tokens) else ""

    def _accept(self, *signs: str) -> str:
        """Step over the next token and return it, if it is one of these."""
        if self._peek() not in signs:
            return ""
        self._position += 1
        return self._tokens[self._position - 1].text

    def _expect(self, closing: str) -> None:
        found = self._peek()
        if found in ("|", "||", "~"):
            raise InputError(
                f"The formula {quote(self._text.strip())} has several parts; `|` and `~` are not "
                "terms."
            )
        if found != closing:
            raise unreadable(
                self._text,
                f"{quote(found)} cannot follow {quote(self._tokens[self._position - 1].text)}. "
                "Join terms with +, put arithmetic in I(), and put a name with spaces or signs in "
                "`backticks`.",
            )
        self._position += 1

    def _sum(self) -> _TermSet:
        found: _TermSet = {}
        was_removing = self._is_removing
        while True:
            removes = False
            while sign := self._accept("+", "-"):
                removes ^= sign == "-"
            self._is_removing = was_removing != removes
            operand = self._product()
            if removes:
                for key in operand:
                    found.pop(key, None)
            else:
                found = _extend(found, operand) if found else operand
                self._require_few(len(found))
            if self._peek() not in ("+", "-"):
                self._is_removing = was_removing
                return found

    def _product(self) -> _TermSet:
        found = self._nesting()
        while sign := self._accept("*", "/"):
            right = self._nesting()
            if sign == "*":
                self._require_few(len(found) * len(right) + len(found) + len(right))
                joint = self._interact(found, right)
                found = _extend(_extend(found, right), joint)
            else:
                found = _extend(found, self._interact(_all_variables(found), right))
        return found

    def _nesting(self) -> _TermSet:
        found = self._interaction()
        while self._accept("%in%"):
            found = self._interact(found, _all_variables(self._interaction()))
        return found

    def _interaction(self) -> _TermSet:
        found = self._power()
        while self._accept(":"):
            found = self._interact(found, self._power())
        return found

    def _power(self) -> _TermSet:
        base = self._operand()
        while self._accept("^", "**"):
            order = self._peek()
            if not (order.isascii() and order.isdigit() and 0 < float(order) < 1000):
                raise unreadable(
                    self._text,
                    "a power of terms is a small whole number, as in (a + b)^2. For arithmetic "
                    "write I(x^0.5).",
                )
            self._position += 1
            self._require_few(min(len(base) ** int(order), 10**18))
            found = base
            for _ in range(int(order) - 1):
                found = self._interact(found, base)
            base = found
        return base

    def _interact(self, left: _TermSet, right: _TermSet) -> _TermSet:
        self._require_few(len(left) * len(right))
        return _term_set(first + second for first in left.values() for second in right.values())

    def _require_few(self, n_terms: int) -> None:
        if n_terms > limits.FORMULA_TERMS + _TERMS_OF_EACH_DOT_COLUMN * self._n_dot_columns:
            remedy = "Write fewer interactions."
            limits.require_at_most(n_terms, limits.FORMULA_TERMS, "terms in a formula", remedy)

    def _operand(self) -> _TermSet:
        if not self._peek():
            raise unreadable(self._text, "it ends where a term should be.")
        if opening := self._accept("(", "["):
            found = self._sum()
            self._expect(")" if opening == "(" else "]")
            return found
        if self._accept("."):
            others = list(zip(filterfalse(self._reserved.__contains__, self._columns)))
            self._n_dot_columns = len(others)
            return dict(zip(others, others))
        if digit := self._accept("0", "1"):
            if digit == "0" and self._peek() in (":", "*"):
                raise unreadable(self._text, "0 removes the intercept, and multiplies nothing.")
            self.has_intercept = (digit == "1") != self._is_removing
            return {_CONSTANT: _CONSTANT} if digit == "1" else {}
        term = (self._variable(),)
        return {term: term}

    def _variable(self) -> str:
        """Read a name or a pair of braces, with any calls, subscripts and methods after it."""
        start = self._position
        first = self._tokens[start]
        if first.kind == "sign" and first.text != "{":
            raise unreadable(self._text, f"{quote(first.text)} stands where a term should be.")
        self._position = self._partners.get(start, start) + 1
        if first.text == "{":
            return self._expression(self._text[first.end : self._tokens[self._position - 1].start])
        while (following := self._peek()) in ("(", "[") or following[:1] == "." != following:
            self._position = self._partners.get(self._position, self._position) + 1
        if self._position == start + 1 and not self._is_part_of_date(first):
            return self._column(first)
        return self._expression(self._text[first.start : self._tokens[self._position - 1].end])

    def _is_part_of_date(self, token: Token) -> bool:
        is_plain = token.kind != "name" or token.text in self._columns
        return not is_plain and ".dt." in token.text

    def _column(self, token: Token) -> str:
        name = token.text[1:-1] if token.kind == "quoted" else token.text
        is_number = token.kind == "number" and name.replace(".", "").isdigit()
        if token.kind == "string" or is_number:
            raise InputError(
                f"{name} is not a term. For arithmetic write I(2 * x), and put a column of that "
                "name in `backticks`."
            )
        if name in self._columns:
            return name
        if name in self._context:
            raise InputError(
                f"{quote(name)} is in context=, but a term must come from the data's columns, "
                "since rows are dropped, resampled and predicted. Make it a column; for a matrix, "
                f"assign list({name}) to a column and write features(column)."
            )
        error = unknown("column", name, self._columns)
        if any(name in other and not other.isidentifier() for other in self._columns):
            raise InputError(f"{error} A name with spaces or signs goes in `backticks`.")
        raise error

    def _expression(self, text: str) -> str:
        code = python_code.standardise(text, self._columns)
        root = code.tree.body
        if isinstance(root, ast.Name) and root.id in code.mentions:
            return code.mentions[root.id].column
        spelling = code.spell(root)
        while spelling in self._columns:  # A column may itself be named log(x).
            spelling = f"({spelling})"
        function = getattr(root.func, "id", "") if isinstance(root, ast.Call) else ""
        if function == "offset" and function not in self._context:
            self.offsets[spelling] = None
        self.expressions.add(spelling)
        return spelling
