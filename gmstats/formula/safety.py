"""Which expressions a saved model may hold without `trust=True`.

A formula is Python code. These are the forms that can only compute on columns.
"""

import ast
from collections.abc import Callable, Collection

from gmstats.formula.functions import namespace
from gmstats.formula.syntax import python_code

_FUNCTIONS = {
    *("C", "I", "abs", "bs", "cc", "center", "cr", "cs", "exp", "lag", "lead"),
    *("log", "log10", "log1p", "log2", "poly", "round", "scale", "sqrt", "standardize"),
    *("cut", "factor", "features", "ifelse", "mean", "median", "ns", "offset", "ordered"),
    *("as_numeric", "ceiling", "cos", "floor", "sin"),
    *("pmax", "pmin", "quantile", "relevel", "sd"),
}
_CONTRASTS = {
    *("Treatment", "Sum", "Helmert", "Poly", "sum", "helmert", "poly"),
    *("contr.treatment", "contr.sum", "contr.helmert", "contr.poly"),
}
_NUMPY = {
    *("abs", "arcsinh", "arctan", "ceil", "clip", "cos", "exp", "expm1", "floor", "log", "log10"),
    *("log1p", "log2", "maximum", "minimum", "power", "round", "sign", "sin", "sqrt", "square"),
    *("tan", "tanh", "where"),
}
_TEXT_METHODS = {
    *("casefold", "endswith", "isalpha", "isdigit", "islower", "istitle", "isupper", "len"),
    *("lower", "slice", "startswith", "strip", "upper"),
}
_DATE_PARTS = {"day", "dayofweek", "dayofyear", "hour", "month", "quarter", "weekday", "year"}
_METHODS = {"abs", "between", "clip", "isin"}
_LARGEST_SIZE = 1000  # of a degree or a number of knots


def is_safe(text: str, columns: Collection[str], is_version_1: bool = False) -> bool:
    tree, mentions = python_code.read(text, columns)
    if is_version_1:  # It took the functions that came later from its context.
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        if not names.isdisjoint(namespace.NAMES.keys() - namespace.OF_VERSION_1.keys()):
            return False
    return _computes_on(tree.body, set(mentions))


def _is_literal(node: ast.AST | None) -> bool:
    if isinstance(node, ast.UnaryOp):
        return _is_literal(node.operand)
    if isinstance(node, ast.List | ast.Tuple):
        return all(_is_literal(entry) or _is_number(entry) for entry in node.elts)
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("c", "seq"):
        return _is_literal(ast.List([*node.args, *(keyword.value for keyword in node.keywords)]))
    if isinstance(node, ast.Name):
        return node.id in ("Inf", "T", "F", "pi")
    return node is None or isinstance(node, ast.Constant)


def _is_number(node: ast.AST) -> bool:
    """A number here is cheap to compute: it repeats no string, and is no tower of powers."""
    if isinstance(node, ast.UnaryOp):
        return _is_number(node.operand)
    if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow | ast.LShift):
        return _is_number(node.left) and _is_number(node.right)
    if isinstance(node, ast.Attribute | ast.Name):
        return ast.unparse(node) in ("np.pi", "pi")
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float)


def _computes_on(node: ast.AST, columns: set[str]) -> bool:
    """Return whether the node is a known computation whose value has one entry a row."""

    def operands(nodes: list[ast.expr], constant: Callable[[ast.AST], bool]) -> bool:
        computed = [_computes_on(operand, columns) for operand in nodes]
        return any(computed) and all(ok or constant(n) for ok, n in zip(computed, nodes))

    match node:
        case ast.Name(name):
            return name in columns
        case ast.UnaryOp(_, operand):
            return _computes_on(operand, columns)
        case ast.BinOp(left, _, right):
            return operands([left, right], _is_number)
        case ast.Compare(left, _, others):
            return operands([left, *others], _is_argument)
        case ast.Attribute(ast.Attribute(owner, "dt"), member):
            return member in _DATE_PARTS and _computes_on(owner, columns)
        case ast.Subscript(ast.Attribute(owner, "str"), index):
            parts = (
                [index.lower, index.upper, index.step] if isinstance(index, ast.Slice) else [index]
            )
            return all(map(_is_literal, parts)) and _computes_on(owner, columns)
        case ast.Call(function, positional, keywords):
            values = [*positional, *(keyword.value for keyword in keywords)]
            if any((keyword.arg or "_").startswith("_") for keyword in keywords):
                return False
            match function:
                case ast.Name("bs" | "cc" | "cr" | "cs" | "ns" | "poly"):
                    return operands(values, _is_small)
                case ast.Name(name):
                    return name in _FUNCTIONS and operands(values, _is_argument)
                case ast.Attribute(ast.Name("np"), name):
                    return name in _NUMPY and operands(values, _is_argument)
                case ast.Attribute(ast.Attribute(owner, "str"), name):
                    is_known = name in _TEXT_METHODS and _computes_on(owner, columns)
                    return is_known and all(map(_is_literal, values))
                case ast.Attribute(owner, name):
                    is_known = name in _METHODS and _computes_on(owner, columns)
                    return is_known and all(map(_is_literal, values))
    return False


def _is_argument(node: ast.AST) -> bool:
    if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in _CONTRASTS:
        return True
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _CONTRASTS - {"sum", "poly"}:
        return all(map(_is_literal, [*node.args, *(keyword.value for keyword in node.keywords)]))
    return _is_literal(node) or _is_number(node)


def _is_small(node: ast.AST) -> bool:
    size = node.value if isinstance(node, ast.Constant) else None
    return _is_literal(node) and not (isinstance(size, int) and size > _LARGEST_SIZE)
