"""Evaluates the Python expressions in a formula, such as `scale(x)` and `lag(word)`."""

import ast
import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import CodeType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gmstats.formula.functions import namespace
from gmstats.formula.functions.call import Call, Setting, keeps_of
from gmstats.formula.functions.factors import CONTRAST
from gmstats.formula.matrices import Attributes, Numbers
from gmstats.formula.reading import number_kind
from gmstats.formula.syntax import operators, python_code
from gmstats.formula.table import Factor, Table
from gmstats.inputs.numeric import text_note
from gmstats.support.errors import InputError, quote

Variable: TypeAlias = Factor | Numbers | Attributes
State: TypeAlias = dict[str, dict[Any, Any]]  # what each call in a term keeps, under its number

_REMEDIES = {"strata": "Pass that column as choice_set=.", "interaction": "Write a:b."}


@dataclass(frozen=True)
class Scope:
    """What the names in a design's expressions stand for."""

    columns: tuple[str, ...]
    context: Mapping[str, Any] = field(default_factory=dict)
    kinds: Mapping[str, str] = field(default_factory=dict)  # of the numeric columns, in training
    # Models from format version 1 keep NumPy's operators, so that they predict as they did.
    is_version_1: bool = False

    @property
    def functions(self) -> dict[str, Any]:
        return {
            **(namespace.OF_VERSION_1 if self.is_version_1 else namespace.NAMES),
            **self.context,
        }


class _Compiled(NamedTuple):
    code: CodeType
    columns: dict[str, str]  # by alias


def numbered_calls(tree: ast.AST) -> dict[str, ast.Call]:
    """Return the calls in a term, under the numbers by which saved files know their states."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return {str(number): call for number, call in enumerate(calls)}


@lru_cache(maxsize=1024)
def _compile(text: str, columns: tuple[str, ...], is_version_1: bool) -> _Compiled:
    """Every f(x) becomes bind_(number, f)(x), so that f can be handed its state."""
    tree, mentions = python_code.read(text, set(columns))
    for number, call in numbered_calls(tree).items():
        call.func = ast.Call(ast.Name("bind_", ast.Load()), [ast.Constant(number), call.func], [])
    if not is_version_1:
        tree = operators.WithRMeaning().visit(tree)
    code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    return _Compiled(code, {alias: mention.column for alias, mention in mentions.items()})


def columns_in(text: str, columns: Collection[str]) -> list[str]:
    mentions = python_code.read(text, columns).mentions
    return list(dict.fromkeys(mention.column for mention in mentions.values()))


def evaluate(text: str, table: Table, scope: Scope, setting: Setting, state: State) -> Variable:
    """Compute a term on these rows. In training it fills `state`, and afterwards only reads it."""
    columns: dict[str, str] = {}
    try:
        code, columns = _compile(text, scope.columns, scope.is_version_1)
        names = scope.functions | operators.OPERATORS
        names |= {alias: _column(table, name, scope) for alias, name in columns.items()}
        names["bind_"] = partial(_bind, scope, setting, state)
        with np.errstate(all="ignore"):
            return _as_variable(eval(code, names), len(table))
    except InputError:
        raise
    except NameError as error:
        remedy = _REMEDIES.get(error.name or "", "Check its spelling, or pass it in context=.")
        raise InputError(
            f"In the term {quote(text)}, {quote(error.name)} is neither a column nor a known "
            f"function. {remedy}"
        ) from None
    except Exception as error:  # The user's code may raise anything.
        cause = _cause_in_columns(columns.values(), table) or error
        raise InputError(f"The term {quote(text)} cannot be computed. {cause}") from error


def _cause_in_columns(names: Collection[str], table: Table) -> str | None:
    for name in names:
        if name in table.compounds:
            return compound_message(name)
        if name in table.factors and (note := text_note(name, table.factors[name].values)):
            return note
    return None


def compound_message(name: str) -> str:
    return (
        f"Column {quote(name)} holds lists or other compound values. Write features({name}) for "
        "dicts, lists or vectors, or give each cell a single value."
    )


def _column(table: Table, name: str, scope: Scope) -> pd.Series | Numbers | Attributes:
    if name in table.compounds:
        return table.compounds[name]
    if not scope.is_version_1:
        return table.column(name, scope.kinds.get(name))
    # Version 1 passed every number through a float, and left nullable ones there.
    if name in table.nullable:
        return table.column(name, "f")
    if name in table.long_integers:
        return table.with_column(name, table.column(name, "f").to_numpy()).column(name)
    return table.column(name)


def _bind(scope: Scope, setting: Setting, state: State, number: str, function: Any) -> Any:
    if isinstance(function, np.ufunc):
        return function if scope.is_version_1 else operators.on_numbers(function)
    is_foreign = getattr(function, "__is_stateful_transform__", False) is True
    if not is_foreign and keeps_of(function) is None:
        return function
    kept = state.setdefault(number, {}) if setting.is_learning else state.get(number, {})
    call = Call(setting, kept)
    return partial(_call_foreign, function, call) if is_foreign else partial(function, call)


def _call_foreign(function: Callable[..., Any], call: Call, *values: Any, **options: Any) -> Any:
    """Call a stateful transform of formulaic's from the context, and see that it learns once."""
    if call.setting.is_learning:
        if call.setting.counts is not None and (call.setting.counts != 1).any():
            call.note(
                "A transform from context= learns from each row once, whatever its weight. The "
                "formula's built-in transforms honour weights."
            )
        return function(*values, **options, _state=call.state)
    state = copy.deepcopy(call.state)
    result = function(*values, **options, _state=state)
    if state.keys() != call.state.keys():
        raise InputError(
            "A transform from context= does not recognise what it learned in training, and would "
            "learn anew from these rows. Use the version that fitted the model, or fit it again."
        )
    return result


def _as_variable(result: Any, n_rows: int) -> Variable:
    if isinstance(result, Numbers | Attributes):
        return result
    names = None
    if not isinstance(result, pd.Series):
        names = getattr(getattr(result, "__formulaic_metadata__", result), "column_names", None)
        result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict | pd.DataFrame):
        names = list(result)
        result = np.column_stack([result[name] for name in names])
    if np.ndim(result) not in (1, 2) or len(result) != n_rows:
        raise ValueError("It does not give one value for each row.")
    if np.ndim(result) == 2:
        return Numbers.named(np.asarray(result, dtype=float), names)
    column = result if isinstance(result, pd.Series) else pd.Series(result)
    if number_kind(column):
        return Numbers.single(column.to_numpy(float, na_value=np.nan))
    factor = Factor.read(column)
    return factor._replace(contrast=column.attrs.get(CONTRAST)) if factor.is_categorical else factor
