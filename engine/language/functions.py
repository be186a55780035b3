"""The functions and operators that a model may use."""

import ast
from collections.abc import Callable
from functools import partial

from evi_service.engine.language import arrays
from evi_service.engine.language.elementwise import add, call, divide, log, multiply, power, subtract
from evi_service.engine.language.graph import Node

Binary = Callable[[Node, Node], Node]

OPERATORS: dict[type[ast.AST], Binary] = {
    ast.Add: add,
    ast.Sub: subtract,
    ast.Mult: multiply,
    ast.Div: divide,
    ast.Pow: power,
    ast.MatMult: arrays.matmul,
    ast.FloorDiv: partial(call, "floor_divide"),
    ast.Mod: lambda a, b: subtract(a, multiply(b, call("floor_divide", a, b))),
}
# Each gives 1 or 0.
CONDITIONS: dict[type[ast.AST], Binary] = {
    ast.Lt: partial(call, "less"),
    ast.LtE: partial(call, "less_equal"),
    ast.Gt: lambda a, b: call("less", b, a),
    ast.GtE: lambda a, b: call("less_equal", b, a),
    ast.Eq: partial(call, "equal"),
    ast.NotEq: partial(call, "not_equal"),
    ast.BitAnd: lambda a, b: call("not_equal", multiply(a, b), 0),
    ast.BitOr: lambda a, b: call("not_equal", add(call("abs", a), call("abs", b)), 0),
}

_OF_ONE = ("exp", "log1p", "expm1", "sqrt", "abs", "sin", "cos", "tanh", "expit", "logit", "lgamma")
# With the number of arguments.
ELEMENTWISE: dict[str, tuple[Callable[..., Node], int]] = {
    name: (partial(call, name), 1) for name in _OF_ONE
} | {
    "log": (log, 1),
    "logaddexp": (partial(call, "logaddexp"), 2),
    "where": (partial(call, "where"), 3),
}


def _without(node: Node, axis: int | None) -> Node:
    return arrays.reshape(node, () if axis is None else node.shape[:axis] + node.shape[axis + 1 :])


def _sum(node: Node, axis: int | None) -> Node:
    return arrays.total(node) if axis is None else _without(arrays.sum_along(node, (axis,)), axis)


def _mean(node: Node, axis: int | None) -> Node:
    return divide(_sum(node, axis), node.size if axis is None else node.shape[axis])


def _logsumexp(node: Node, axis: int | None) -> Node:
    return _without(arrays.logsumexp(node, tuple(range(len(node.shape))) if axis is None else (axis,)), axis)


def _cumsum(node: Node, axis: int | None) -> Node:
    return arrays.cumsum(arrays.reshape(node, (node.size,)) if axis is None else node, axis or 0)


# Each runs along one axis, or by default over all elements.
ALONG_AXIS: dict[str, Callable[[Node, int | None], Node]] = {
    "sum": _sum,
    "mean": _mean,
    "logsumexp": _logsumexp,
    "cumsum": _cumsum,
}
# What Stan's and NumPy's users may type.
OTHER_SPELLINGS = {
    "inv_logit": "expit(x)",
    "sigmoid": "expit(x)",
    "log_sum_exp": "logaddexp(a, b) or logsumexp(x)",
    "log_mix": "logaddexp(log(w) + a, log1p(-w) + b)",
    "log1m": "log1p(-x)",
    "log1p_exp": "logaddexp(0, x)",
    "cumulative_sum": "cumsum(x)",
    "fabs": "abs(x)",
    "pow": "x ** y",
    "square": "x ** 2",
    "dot_product": "a @ b",
    "dot": "a @ b",
    "gammaln": "lgamma(x)",
    "max": "where(a > b, a, b)",
    "min": "where(a < b, a, b)",
}
