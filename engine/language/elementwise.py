"""Operations on each element. Where a cheaper or steadier form is equal, that is what is built."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.language.graph import ANY, Node, Shape, Span

Operand = Node | float
_POSITIVE: Span = (0, math.inf)
_MOST_LOG_TERMS = 40


def _expit(x: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(-x)))


def _logaddexp(a: Array, b: Array) -> Array:
    """Several times faster than NumPy's. `fmin` drops the NaN of two equal infinities."""
    gap = np.abs(a - b)
    np.fmin(np.negative(gap, out=gap), 0, out=gap)
    np.log1p(np.exp(gap, out=gap), out=gap)
    return np.asarray(np.add(gap, np.maximum(a, b), out=gap))


def _test(comparison: np.ufunc) -> Callable[[Array, Array], Array]:
    return lambda a, b: comparison(a, b).astype(float)


_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "floor_divide": np.floor_divide,
    "power": np.power,
    "square": np.square,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "expit": _expit,
    "logit": special.logit,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
    "lbeta": special.betaln,
    "logaddexp": _logaddexp,
    "where": np.where,
    "less": _test(np.less),
    "less_equal": _test(np.less_equal),
    "equal": _test(np.equal),
    "not_equal": _test(np.not_equal),
}
_SPANS = dict.fromkeys(("square", "exp", "sqrt", "abs"), _POSITIVE) | {"expit": (0, 1)}


def common_shape(*nodes: Node) -> Shape:
    try:
        return np.broadcast_shapes(*(node.shape for node in nodes))
    except ValueError:
        shapes = " and ".join(str(node.shape) for node in nodes if node.shape)
        raise InputError(
            f"The shapes {shapes} do not match. Give them equal lengths, or index one."
        ) from None


def call(op: str, *operands: Operand) -> Node:
    args = _nodes(*operands)
    span = _SPANS.get(op, ANY)
    if op in ("add", "multiply", "divide") and all(arg.span[0] >= 0 for arg in args):
        span = _POSITIVE
    if op == "subtract" and args[0].span[0] >= args[1].span[1]:
        span = _POSITIVE
    return args[0].graph.apply(op, _FUNCTIONS[op], args, common_shape(*args), span=span)


def add(first: Operand, *others: Operand) -> Node:
    """Small terms are added first, so that a long array is passed over less often."""
    terms = _nodes(first, *others)
    total, *rest = sorted([term for term in terms if not term.equals(0)] or terms[:1], key=lambda t: t.size)
    for term in rest:
        total = call("add", total, term)
    return total


def subtract(a: Operand, b: Operand) -> Node:
    a, b = _nodes(a, b)
    return a if b.equals(0) else call("subtract", a, b)


def multiply(a: Operand, b: Operand) -> Node:
    a, b = sorted(_nodes(a, b), key=lambda node: (len(node.shape), node.value is None, node.index))
    if a.equals(1):
        return b
    if b.op == "multiply" and not a.shape and not (inner := b.args[0]).shape:
        both_constant = a.value is not None and inner.value is not None
        if b.shape or both_constant:
            scale = multiply(a, inner)
            return b.args[1] if scale.equals(1) else call("multiply", scale, b.args[1])
    return call("multiply", a, b)


def negative(a: Node) -> Node:
    return multiply(-1, a)


def divide(a: Operand, b: Operand) -> Node:
    a, b = _nodes(a, b)
    if a.value is None and (b.value is not None or b.size < a.size):
        return multiply(a, call("divide", 1, b))
    return call("divide", a, b)


def power(a: Operand, b: Operand) -> Node:
    a, b = _nodes(a, b)
    return a if b.equals(1) else call("square", a) if b.equals(2) else call("power", a, b)


def log(a: Node) -> Node:
    return _log_of_exponentials(a, iter(range(_MOST_LOG_TERMS))) or call("log", a)


def _log_of_exponentials(a: Node, allowance: Iterator[int]) -> Node | None:
    """log(w·exp(a) + exp(b)) as logaddexp(log(w) + a, b), which stays finite far from where the mass is."""
    if a.op == "exp":
        return a.args[0]
    positive = a.op in ("add", "multiply", "divide") and all(arg.span[0] >= 0 for arg in a.args)
    if not positive or next(allowance, None) is None:
        return None
    logs = [_log_of_exponentials(arg, allowance) for arg in a.args]
    if not (all(logs) if a.op == "add" else any(logs)):
        return None
    x, y = (known or call("log", arg) for known, arg in zip(logs, a.args, strict=True))
    return call({"add": "logaddexp", "multiply": "add", "divide": "subtract"}[a.op], x, y)


def softplus(a: Node) -> Node:
    return call("logaddexp", a, 0)


def times_log(weight: Node, x: Node, op: str = "log") -> Node:
    """weight·log(x), or log1p, which is 0 where the weight is a constant 0, whatever x is."""
    if weight.value is not None and not weight.value.all() and x.op != "exp":
        x = call("where", weight, x, 1)
    return multiply(weight, log(x) if op == "log" else call(op, x))


def factored(node: Node) -> tuple[Node, Node]:
    """A single number and an array, whose product is `node`."""
    if node.op == "multiply" and node.shape and not node.args[0].shape:
        return node.args[0], node.args[1]
    return node.graph.constant(1), node


def _nodes(*operands: Operand) -> list[Node]:
    graph = next(operand.graph for operand in operands if isinstance(operand, Node))
    return [operand if isinstance(operand, Node) else graph.constant(operand) for operand in operands]
