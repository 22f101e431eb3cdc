"""One factor of a formula as Python code: what it may say, and how it is evaluated."""

import ast
from functools import lru_cache, partial
from typing import Any

import numpy as np
from formulaic.utils.stateful_transforms import stateful_eval

from steadfit.data.functions import ELEMENTWISE, FUNCTIONS, REPEATABLE

_LOGICAL = (ast.BitAnd, ast.BitOr)
_LOOPS = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_CONVERSIONS = ("_number", "_truth")
_NEVER_BOOLEAN = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "_number")
_BEFORE_OUT = {"round": 2, "around": 2, "clip": 3}  # arguments before NumPy's `out`


def compute(factor: str, columns: dict[str, Any], state: dict[str, Any]) -> Any:
    """The factor's value. Transforms, and summaries such as x.mean(), learn or follow `state`."""
    helpers = {"_number": _number, "_truth": _truth, "_fixed": partial(_fixed, state, factor)}
    return stateful_eval(_rewritten(factor), {**FUNCTIONS, **helpers, **columns}, None, state, None)


def is_repeatable(factor: str) -> bool:
    """Whether the factor is sure to treat a new row as it treated the fitted ones."""
    for node in ast.walk(ast.parse(factor, mode="eval")):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("np", "contr"):
            return False
        if _is_unknown(node) or isinstance(node, (ast.MatMult, *_LOOPS)):
            return False
    return True


def mistake_in(node: ast.AST) -> str | None:
    """Advice, if this is a habit from R that means something else in Python."""
    if isinstance(node, ast.BoolOp) or (
        isinstance(node, ast.Compare)
        and (len(node.ops) > 1 or any(map(_joins_conditions, [node.left, *node.comparators])))
    ):
        return "Put each comparison in parentheses, joined by & or |, as in I((a == 1) & (b > 2))."
    if not isinstance(node, ast.Call):
        return None
    called = ast.unparse(node.func)
    name = called.removeprefix("np.")
    function = ELEMENTWISE.get(name) if name == called else vars(np).get(name)
    if isinstance(function, np.ufunc):  # A further argument would be overwritten with the result.
        if len(node.args) > function.nin or node.keywords:
            base = " For another base, write log10(x), log2(x) or I(log(x) / log(5))."
            count = "one argument" if function.nin == 1 else f"{function.nin} arguments"
            return f"{called}() takes {count}.{base if name == 'log' else ''}"
    elif function and len(node.args) > _BEFORE_OUT.get(name, len(node.args)):
        return f"{called}() takes at most {_BEFORE_OUT[name]} arguments."
    if any(word.arg in ("out", "inplace") for word in node.keywords):
        return "A formula cannot change the data."
    return None


def _joins_conditions(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, _LOGICAL)


def _is_unknown(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return (called := ast.unparse(node.func)) not in REPEATABLE and called not in _CONVERSIONS
    return isinstance(node, ast.Subscript)


@lru_cache(maxsize=1024)
def _rewritten(factor: str) -> str:
    return ast.unparse(_Rewriter().visit(ast.parse(factor, mode="eval")))


class _Rewriter(ast.NodeTransformer):
    """Makes arithmetic count True as 1, and marks what may be a summary of the fitted rows.

    A repeatable factor must come out of a second rewriting unchanged, because the keys of a
    transform's state are evaluated as factors when the data is in partitions.
    """

    summaries = 0

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _LOOPS):
            return node
        unknown = _is_unknown(node)
        self.generic_visit(node)
        if isinstance(node, ast.BinOp):
            convert = _as_truth if _joins_conditions(node) else _as_number
            node.left, node.right = convert(node.left), convert(node.right)
        elif isinstance(node, ast.UnaryOp):
            convert = _as_truth if isinstance(node.op, ast.Invert) else _as_number
            node.operand = convert(node.operand)
        elif isinstance(node, ast.Call) and _does_arithmetic(ast.unparse(node.func)):
            node.args = [_as_number(argument) for argument in node.args]
        if unknown:
            assert isinstance(node, ast.expr)
            self.summaries += 1
            return _call("_fixed", ast.Constant(self.summaries), node)
        return node


def _does_arithmetic(called: str) -> bool:
    name = called.removeprefix("np.")
    if name.startswith(("logical_", "bitwise_", "invert")):
        return False
    return isinstance(vars(np).get(name), np.ufunc)


def _as_number(node: ast.expr) -> ast.expr:
    called = ast.unparse(node.func).removeprefix("np.") if isinstance(node, ast.Call) else None
    if called and called in ELEMENTWISE and _does_arithmetic(called):
        return node
    may_be_boolean = (
        isinstance(node, ast.Compare)
        or _joins_conditions(node)
        or (isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert))
        or (called is not None and called not in _NEVER_BOOLEAN)
    )
    return _call("_number", node) if may_be_boolean else node


def _as_truth(node: ast.expr) -> ast.expr:
    converted = isinstance(node, ast.Call) and ast.unparse(node.func) == "_truth"
    return node if converted or isinstance(node, ast.Compare) else _call("_truth", node)


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


def _kind(values: Any) -> str:
    return str(getattr(getattr(values, "dtype", None), "kind", ""))


def _number(values: Any) -> Any:
    return values.astype(np.float64) if _kind(values) == "b" else values


def _truth(values: Any) -> Any:
    """A boolean column arrives as 0 and 1."""
    if _kind(values) != "f":
        return values
    if not np.isin(values, (0, 1)).all():
        raise ValueError("&, | and ~ need comparisons, or columns of 0 and 1")
    return values == 1


def _fixed(state: dict[str, Any], factor: str, position: int, value: Any) -> Any:
    """A single value, such as a column's mean, stays what it was in the fitted rows."""
    return state.setdefault(f"{factor} #{position}", value) if np.isscalar(value) else value
