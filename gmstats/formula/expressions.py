"""The Python expressions in a formula, such as `scale(x)` and `lag(word)`."""

import ast
import re
from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from gmstats.formula.parsing import QUOTED
from gmstats.formula.table import Factor, Table, holds_numbers
from gmstats.inputs.numeric import text_note
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote, unknown

BEFORE_START, PAST_END = "<before start>", "<past end>"
_ALIAS = "column_in_backticks_{}"
_FROM_R = {
    "factor": "For a factor write C(x).",
    "relevel": "For another first level write C(x, Treatment('b')).",
    "strata": "Pass that column as choice_set=.",
    "offset": "Pass that column as offset=.",
    "ifelse": "Write np.where(test, yes, no).",
}
_OF_WHOLE_COLUMN = {"max", "mean", "median", "min", "qcut", "quantile", "rank", "std", "sum", "var"}
_BUILTINS = {function.__name__: function for function in (abs, float, int, len, round, str)}


def syntax_tree(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """The tree, and the column that each alias of a name in backticks stands for."""
    aliases: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        name = _ALIAS.format(len(aliases))
        aliases[name] = match[0][1:-1]
        return f" {name} "

    try:
        return ast.parse(QUOTED.sub(alias, text).strip(), mode="eval"), aliases
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"The term {quote(text)} is not valid Python: {error}.") from None


def whole_column_note(text: str, columns: Collection[str]) -> str | None:
    """A warning if the term summarises a column, since nothing keeps the training data's value."""
    tree, renamed = resolve(text, columns)
    for node in ast.walk(tree):
        if not isinstance(node, ast.Call) or any(own.arg == "axis" for own in node.keywords):
            continue
        name = getattr(node.func, "attr", None)
        mentioned = {own.id for own in ast.walk(node) if isinstance(own, ast.Name)}
        if name in _OF_WHOLE_COLUMN and mentioned.intersection(renamed.values()):
            return (
                f"In the term {quote(text)}, {name}() is computed anew from whichever rows are "
                "predicted. Use center() or scale(), which keep their training values, or make "
                "the column beforehand."
            )
    return None


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        return (owner := _dotted(node.value)) and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


class _ColumnNames(ast.NodeTransformer):
    """Rewrites each mention of a column, `Sepal.Length` included, as one plain name."""

    def __init__(self, columns: Collection[str], aliases: dict[str, str]) -> None:
        self.columns, self.aliases = columns, aliases
        self.found: dict[str, str] = {}

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            # The function's name is left alone: in scale(scale), only the second is a column.
            node.args = [self.visit(argument) for argument in node.args]
            node.keywords = [self.visit(keyword) for keyword in node.keywords]
            return node
        dotted = _dotted(node)
        name = self.aliases.get(dotted or "", dotted)
        if name is None or name not in self.columns:
            return self.generic_visit(node)
        key = self.found.setdefault(name, f"column_{len(self.found)}_")
        return ast.Name(key, ast.Load())


def resolve(text: str, columns: Collection[str]) -> tuple[ast.Expression, dict[str, str]]:
    """The tree with columns renamed, and the new name of each column that it reads."""
    tree, aliases = syntax_tree(text)
    for name in aliases.values():
        if name not in columns:
            raise unknown("column", name, columns)
    renamer = _ColumnNames(columns, aliases)
    return renamer.visit(tree), renamer.found


def _categorical(values: Any, contrasts: Any = None, *, levels: Any = None) -> pd.Series:
    """C(x): treat x as a factor. `Treatment("b")` puts level b first."""
    column = pd.Series(values)
    order = list(Factor.read(column).levels()[0] if levels is None else levels)
    if contrasts is not None and not isinstance(contrasts, _Reference):
        raise InputError("C() supports levels= and Treatment(reference), and no other contrasts.")
    if contrasts is not None and contrasts.level in order:
        order.insert(0, order.pop(order.index(contrasts.level)))
    codes = pd.Index(order, dtype=object).get_indexer(column.astype(object))
    if (codes < 0).any():
        raise InputError(f"C() was given levels without {listing(column[codes < 0].unique())}.")
    return pd.Series(pd.Categorical.from_codes(codes, order))


class _Reference:
    def __init__(self, reference: Any = None, *, base: Any = None) -> None:
        self.level = base if reference is None else reference


def _shift(starts: Array | None, direction: int, values: Any, k: int = 1) -> pd.Series:
    """lag and lead: the value k rows away in the same sequence."""
    if starts is None:
        raise InputError("lag() and lead() look along a sequence, so they need sequence=.")
    if np.ndim(values) != 1:
        raise InputError("lag() and lead() take one column. Put them inside: bs(lag(x), df=4).")
    column = pd.Series(values)
    lengths = np.diff(starts)
    source = np.arange(len(column)) - direction * arguments.whole("The k of lag or lead", k, 0)
    is_inside = (source >= np.repeat(starts[:-1], lengths)) & (
        source < np.repeat(starts[1:], lengths)
    )
    source[~is_inside] = 0
    if holds_numbers(column):
        return pd.Series(np.where(is_inside, column.to_numpy(float)[source], 0.0))
    levels, codes = Factor.read(column).levels()
    edge = BEFORE_START if direction > 0 else PAST_END
    levels = levels if edge in levels else levels.insert(len(levels), edge)
    codes = np.where(is_inside, codes[source], levels.get_loc(edge))
    return pd.Series(pd.Categorical.from_codes(codes, levels))


@cache
def _functions() -> dict[str, Any]:
    from types import SimpleNamespace

    from formulaic.transforms import TRANSFORMS

    borrowed = ["bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"]
    return {
        **{name: TRANSFORMS[name] for name in borrowed},
        **{name: getattr(np, name) for name in ["exp", "log", "log10", "log1p", "log2", "sqrt"]},
        **_BUILTINS,
        "np": np,
        "C": _categorical,
        "I": lambda values: values,
        "Treatment": _Reference,
        "contr": SimpleNamespace(treatment=_Reference),
    }


def _thread_state(tree: ast.Expression, names: Mapping[str, Any], state: dict[str, Any]) -> None:
    """Give each call of a transform that learns from the data (scale, poly, bs) its own state."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for number, call in enumerate(calls):
        function: Callable[..., Any] | None = names.get(getattr(call.func, "id", ""))
        if not getattr(function, "__is_stateful_transform__", False):
            continue
        state.setdefault(str(number), {})
        own = ast.Subscript(ast.Name("state_", ast.Load()), ast.Constant(str(number)), ast.Load())
        call.keywords.append(ast.keyword("_state", own))
        if function is _functions()["bs"] and all(k.arg != "extrapolation" for k in call.keywords):
            # By default a spline would refuse new data, and held-out folds, beyond its knots.
            call.keywords.append(ast.keyword("extrapolation", ast.Constant("extend")))


def evaluate(
    text: str,
    table: Table,
    starts: Array | None,
    state: dict[str, Any],
    context: Mapping[str, Any],
) -> Factor | tuple[Array, list[str]]:
    """A factor, or numeric columns with their suffixes. `state` is filled if it is empty."""
    tree, columns = resolve(text, table.names)
    names = {
        **_functions(),
        "lag": partial(_shift, starts, 1),
        "lead": partial(_shift, starts, -1),
        **context,
        **{key: table.column(name) for name, key in columns.items()},
        "state_": state,
    }
    _thread_state(tree, names, state)
    try:
        with np.errstate(all="ignore"):
            result = eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), names)
        return _as_variable(result, len(table))
    except InputError:
        raise
    except NameError as error:
        remedy = _FROM_R.get(error.name or "", "Check its spelling, or pass it in context=.")
        raise InputError(
            f"In the term {quote(text)}, {quote(error.name)} is neither a column nor a known "
            f"function. {remedy}"
        ) from None
    except Exception as error:  # the user's own code may raise anything
        causes = (
            text_note(name, table.factors[name].values) for name in columns if name in table.factors
        )
        cause = next(filter(None, causes), str(error))
        raise InputError(f"The term {quote(text)} cannot be computed. {cause}") from error


def _as_variable(result: Any, n_rows: int) -> Factor | tuple[Array, list[str]]:
    suffixes = getattr(getattr(result, "__formulaic_metadata__", None), "column_names", None)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict | pd.DataFrame):
        suffixes, result = list(result), np.column_stack([result[key] for key in result])
    if np.ndim(result) not in (1, 2) or len(result) != n_rows:
        raise ValueError("it does not give one value for each row")
    if np.ndim(result) == 2:
        values = np.asarray(result, dtype=float)
        return values, [f"[{suffix}]" for suffix in suffixes or range(values.shape[1])]
    column = pd.Series(result)
    if holds_numbers(column):
        return column.to_numpy(float, na_value=np.nan)[:, None], [""]
    return Factor.read(column)
