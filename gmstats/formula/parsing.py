"""The text of a formula, as responses and terms."""

import keyword
import re
from collections.abc import Collection, Mapping
from itertools import accumulate, count, filterfalse, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gmstats.support import limits
from gmstats.support.errors import InputError, quote, unknown

# A variable is the name of a column, or a Python expression; a term multiplies them.
Term: TypeAlias = tuple[str, ...]
Columns: TypeAlias = Mapping[str, int]  # each column's name as text, and its position

QUOTED = re.compile(r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'""")
_PLAIN = re.compile(r"\s*([+-]?)\s*(`[^`]+`|[^\W\d][\w.]*|[.01])\s*")
_DOT = re.compile(rf"{QUOTED.pattern}|(?<![\w.)\]])(\.)(?![\w.])")
_CARET = re.compile(rf"{QUOTED.pattern}|(\^)(?=[\s(-]*\.?\d)(?!\s*1\s*[)}}])")  # x ^ 1 flips a bit
_REST = "the other columns\N{HORIZONTAL ELLIPSIS}"
_DISGUISE = " is a column\N{HORIZONTAL ELLIPSIS}"


class Terms(NamedTuple):
    has_intercept: bool
    terms: list[Term]
    expressions: frozenset[str]  # the variables that are not columns
    offsets: tuple[str, ...] = ()  # the expressions in offset()


def columns_of(frame: Any) -> Columns:
    return dict(zip(map(str, np.asarray(frame.columns, object).tolist()), count()))


def _unquoted(text: str) -> str:
    return QUOTED.sub(lambda match: "_" * len(match[0]), text)


def check_size(text: Any, argument: str = "formula") -> None:
    if not isinstance(text, str):
        example = "y ~ a + b" if argument == "formula" else "a + b"
        raise InputError(
            f"{argument} must be text, such as {example!r}, not {type(text).__name__}."
        )
    remedy = "Use `.` for many columns, and compute complicated terms in the frame."
    limits.require_at_most(len(text), limits.FORMULA_LENGTH, "characters in a formula", remedy)
    steps = (1 if mark in "([{" else -1 for mark in re.findall(r"[(\[{}\])]", _unquoted(text)))
    depth = max(accumulate(steps), default=0)
    limits.require_at_most(depth, limits.FORMULA_NESTING, "nested brackets in a formula", remedy)


def split(formula: str, columns: Columns) -> tuple[list[str], str]:
    """The response columns, and the text to the right of the tilde."""
    check_size(formula)
    tilde = _unquoted(formula).find("~")
    left, right = formula[:tilde], formula[tilde + 1 :]
    if tilde < 0 or not left.strip() or not right.strip():
        raise InputError(
            f"The formula {quote(formula)} needs a response and terms, as in 'y ~ a + b'."
        )
    cuts = [-1, *(k for k, mark in enumerate(_unquoted(left)) if mark == "+"), len(left)]
    names = [left[a + 1 : b].strip().strip("`") for a, b in pairwise(cuts)]
    for name in names:
        if name not in columns:
            raise unknown("response column", name, columns)
    if len(set(names)) < len(names):
        raise InputError(f"A response is named twice in {quote(left.strip())}.")
    return names, right


def parse(
    text: str,
    columns: Columns,
    reserved: Collection[str] = (),
    *,
    context: Collection[str] = (),
    allows_offset: bool = False,
) -> Terms:
    """The right-hand side of a formula. `.` stands for the columns that are not reserved."""
    others = list(filterfalse(reserved.__contains__, columns)) if "." in text else []
    if parsed := _parse_plain_sum(text, columns, others):
        return parsed
    parsed = _parse_in_full(text, others)
    for term in parsed.terms:
        for variable in term:
            if variable not in columns and variable not in parsed.expressions:
                raise _unknown_column(variable, columns)
    return parsed


def _unknown_column(name: str, columns: Columns) -> InputError:
    error = unknown("column", name, columns)
    if any(name in other and not other.isidentifier() for other in columns):
        return InputError(f"{error} A name with spaces or signs goes in `backticks`.")
    return error


def _parse_plain_sum(text: str, columns: Columns, others: list[str]) -> Terms | None:
    """Most formulas only add and remove columns, and need no more than this."""
    matches, position = [], 0
    while position < len(text):
        match = _PLAIN.match(text, position)
        if match is None or (position and not match[1]):
            return None
        matches.append((match[1] == "-", match[2]))
        position = match.end()
    has_intercept = True
    terms: dict[str, None] = {}
    for removes, word in matches:
        if word in ("0", "1"):
            has_intercept = (word == "1") != removes
            continue
        names = others if word == "." else [word.strip("`")]
        if word != "." and names[0] not in columns:
            raise _unknown_column(names[0], columns)
        if removes:
            for name in names:
                terms.pop(name, None)
        else:
            terms.update(dict.fromkeys(names))
    return Terms(has_intercept, list(zip(terms)), frozenset())


def _is_in_code(match: re.Match[str]) -> bool:
    """Whether the match lies in a call or in braces, where the text is Python."""
    is_code: list[bool] = []
    for bracket in re.findall(r"\w?\(|[{})]", _unquoted(match.string[: match.start()])):
        is_code = is_code[:-1] if bracket in ")}" else [*is_code, bracket != "("]
    return any(is_code)


def _disguise_keyword(match: re.Match[str]) -> str:
    """formulaic trips over a Python keyword in backticks inside a call, such as C(`class`)."""
    is_keyword = match[0].startswith("`") and keyword.iskeyword(match[0][1:-1])
    return f"{match[0][:-1]}{_DISGUISE}`" if is_keyword and _is_in_code(match) else match[0]


def _as_power(match: re.Match[str]) -> str:
    """R's I(x^2) would be an exclusive or in Python, and silently so on whole numbers."""
    return "**" if match[1] and _is_in_code(match) else match[0]


def _parse_in_full(text: str, others: list[str]) -> Terms:
    from formulaic import Formula, SimpleFormula
    from formulaic.parser import DefaultFormulaParser

    # formulaic is slow on long sums, so one stand-in serves for the columns that are not named.
    n_dots = sum(bool(match[1]) for match in _DOT.finditer(text))
    needs_each = n_dots > 1 or re.search(r"[*^]\s*\d", _unquoted(text))
    named = [name for name in others if "`" not in name and (needs_each or name in text)]
    is_named = set(named)
    rest = [name for name in others if name not in is_named]
    spelt = " + ".join(f"`{name}`" for name in [*named, _REST])
    expanded = _DOT.sub(lambda match: f"({spelt})" if match[1] else match[0], text)
    expanded = _CARET.sub(_as_power, QUOTED.sub(_disguise_keyword, expanded))
    try:
        _require_few_terms(DefaultFormulaParser().get_ast(expanded))
        formula = Formula(expanded)
    except InputError:
        raise
    except Exception as error:  # formulaic raises many kinds, Python's SyntaxError among them
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(f"The formula {quote(text)} cannot be read: {reason}") from None
    if not isinstance(formula, SimpleFormula):
        raise InputError(f"The formula {quote(text)} has several parts; `|` and `~` are not terms.")
    has_intercept, expressions = False, set()
    terms: list[Term] = []
    for term in formula:
        variables = []
        for factor in term.factors:
            name = factor.expr.replace(_DISGUISE, "")
            if factor.eval_method.value == "literal" and factor.expr != "1":
                raise InputError(f"{factor.expr} is not a term. For arithmetic write I(2 * x).")
            if factor.eval_method.value == "python":
                expressions.add(name)
            if factor.eval_method.value != "literal":
                variables.append(name)
        has_intercept |= not variables
        for column in rest if _REST in variables else [_REST]:
            terms += [tuple(column if v == _REST else v for v in variables)] if variables else []
    return Terms(has_intercept, terms, frozenset(expressions))


def _require_few_terms(root: Any) -> None:
    """Bound what products and powers expand to, before expanding them."""
    nodes = [root]
    for node in nodes:
        nodes += getattr(node, "args", ())
    counts: dict[int, float] = {}
    for node in reversed(nodes):
        sizes = [counts[id(argument)] for argument in getattr(node, "args", ())]
        symbol = node.operator.symbol if len(sizes) == 2 else "+"
        if symbol in ("**", "^"):
            power = str(getattr(node.args[1], "token", "50"))
            n_terms = max(2.0, sizes[0]) ** (min(int(power), 50) if power.isdigit() else 50)
        elif symbol in ("*", ":"):
            n_terms = sizes[0] * sizes[1] + sum(sizes) * (symbol == "*")
        else:
            n_terms = sum(sizes) or 1
        counts[id(node)] = n_terms
        limits.require_at_most(
            n_terms, limits.FORMULA_TERMS, "terms in a formula", "Write fewer interactions."
        )
