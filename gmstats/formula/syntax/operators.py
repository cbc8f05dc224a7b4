"""Gives the operators in a term R's meaning on columns.

NumPy reads `+` on booleans as "or", lets integers wrap around, and reads `~1` as -2.
"""

import ast
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

_LARGEST_INTEGER = 2.0**62  # safely inside 64 bits, whatever the rounding of the estimate
_ON_BOOLEANS = ("bitwise_", "logical_", "invert", "maximum", "minimum")  # NumPy has these right
_MAY_OVERFLOW = (np.multiply, np.power, np.square)


def _kind(values: Any) -> str:
    """Return NumPy's letter for the type of a column, and "" for anything but a column."""
    return values.dtype.kind if isinstance(values, pd.Series | np.ndarray) else ""


def _counted(values: Any) -> Any:
    return values.astype(np.int64) if _kind(values) == "b" else values


def _real(values: Any) -> Any:
    return values.astype(float) if _kind(values) in ("b", "i", "u") else values


def _truth(values: Any) -> Any:
    return values != 0 if _kind(values) in ("i", "u", "f") else values


def _arithmetic(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """Integers stay exact while they fit, so that long identifiers survive `id // 1000`."""
    result = operation(_counted(left), _counted(right))
    if _kind(result) in ("i", "u") and "m" not in (_kind(left), _kind(right)):
        estimate = operation(_real(left), _real(right))
        if np.abs(np.asarray(estimate)).max(initial=0) > _LARGEST_INTEGER:
            return estimate
    return result


def _logical(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if type(left) is int or type(right) is int:  # a bit mask, as in `flags & 4`
        return operation(left, right)
    return operation(_truth(left), _truth(right))


def _caret(left: Any, right: Any) -> Any:
    """Nobody raises one boolean to the power of another, so between two it is an exclusive or."""
    if _kind(left) == _kind(right) == "b":
        return left ^ right
    return np.float_power(_real(left), _real(right))


def _is_in(values: Any, allowed: Any) -> Any:
    if not _kind(values):
        return values in allowed
    return pd.Series(values).isin(allowed if pd.api.types.is_list_like(allowed) else [allowed])


def _negation(values: Any) -> Any:
    return ~_truth(values) if _kind(values) else not values


# Each is named after the class of Python's syntax tree that it stands in for.
OPERATORS: dict[str, Callable[..., Any]] = {
    "Add_": partial(_arithmetic, operator.add),
    "Sub_": partial(_arithmetic, operator.sub),
    "Mult_": partial(_arithmetic, operator.mul),
    "Div_": lambda left, right: _counted(left) / _counted(right),
    "FloorDiv_": lambda left, right: _counted(left) // _counted(right),
    "Mod_": lambda left, right: _counted(left) % _counted(right),
    "Pow_": lambda left, right: _real(left) ** _real(right),
    "BitXor_": _caret,
    "BitAnd_": partial(_logical, operator.and_),
    "BitOr_": partial(_logical, operator.or_),
    "USub_": lambda values: -_counted(values),
    "Invert_": _negation,
    "Not_": _negation,
    "In_": _is_in,
    "NotIn_": lambda values, allowed: _negation(_is_in(values, allowed)),
}


class WithRMeaning(ast.NodeTransformer):
    """Turns each operator that has an entry in OPERATORS into a call of it."""

    def _call(self, node: ast.expr, sign: ast.AST, operands: list[ast.expr]) -> ast.expr:
        name = f"{type(sign).__name__}_"
        return ast.Call(ast.Name(name, ast.Load()), operands, []) if name in OPERATORS else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return self._call(node, node.op, [node.left, node.right])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return self._call(node, node.op, [node.operand])

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) > 1:
            return node
        return self._call(node, node.ops[0], [node.left, *node.comparators])


def on_numbers(function: np.ufunc) -> Callable[..., Any]:
    """Make a NumPy function count booleans: it would take exp(True) in half precision."""
    if function.__name__.startswith(_ON_BOOLEANS):
        return function
    widen = _real if function in _MAY_OVERFLOW else _counted
    return lambda *values, **options: function(*map(widen, values), **options)
