"""Reverse-mode differentiation, done once for a model: the gradient is more nodes of the same graph.

Autograd traces the function anew at each call, which costs several times the arithmetic of a small model,
and JAX compiles for longer than a whole run takes here.
"""

import math
from collections import defaultdict
from collections.abc import Callable

from evi_service.engine.language import arrays
from evi_service.engine.language.arrays import Positions
from evi_service.engine.language.elementwise import (
    add,
    call,
    divide,
    factored,
    log,
    multiply,
    negative,
    power,
    subtract,
)
from evi_service.engine.language.graph import Node, Shape, ancestors

# For each argument of an elementwise operation: its share of g, the slope in the result y.
_Rule = Callable[..., Node] | None
_ELEMENTWISE: dict[str, tuple[_Rule, ...]] = {
    "add": (lambda g, y, a, b: g, lambda g, y, a, b: g),
    "subtract": (lambda g, y, a, b: g, lambda g, y, a, b: negative(g)),
    "multiply": (lambda g, y, a, b: _times(g, b), lambda g, y, a, b: _times(g, a)),
    "divide": (lambda g, y, a, b: divide(g, b), lambda g, y, a, b: negative(_times(divide(g, b), y))),
    "power": (
        lambda g, y, a, b: _times(g, multiply(b, power(a, call("where", b, subtract(b, 1), 1)))),
        lambda g, y, a, b: _times(g, multiply(y, log(call("where", a, a, 1)))),
    ),
    "square": (lambda g, y, x: _times(multiply(2, g), x),),
    "exp": (lambda g, y, x: _times(g, y),),
    "log": (lambda g, y, x: divide(g, x),),
    "log1p": (lambda g, y, x: divide(g, add(1, x)),),
    "expm1": (lambda g, y, x: _times(g, call("exp", x)),),
    "sqrt": (lambda g, y, x: divide(multiply(0.5, g), y),),
    "abs": (lambda g, y, x: _times(g, call("sign", x)),),
    "sin": (lambda g, y, x: _times(g, call("cos", x)),),
    "cos": (lambda g, y, x: _times(negative(g), call("sin", x)),),
    "tanh": (lambda g, y, x: _times(g, subtract(1, power(y, 2))),),
    "expit": (lambda g, y, x: _times(g, multiply(y, subtract(1, y))),),
    "logit": (lambda g, y, x: divide(g, multiply(x, subtract(1, x))),),
    "lgamma": (lambda g, y, x: _times(g, call("digamma", x)),),
    "lbeta": (
        lambda g, y, a, b: _times(g, subtract(call("digamma", a), call("digamma", add(a, b)))),
        lambda g, y, a, b: _times(g, subtract(call("digamma", b), call("digamma", add(a, b)))),
    ),
    "logaddexp": (
        lambda g, y, a, b: _times(g, call("expit", subtract(a, b))),
        lambda g, y, a, b: _times(g, subtract(1, call("expit", subtract(a, b)))),
    ),
    "where": (
        None,
        lambda g, y, test, a, b: call("where", test, g, 0),
        lambda g, y, test, a, b: call("where", test, 0, g),
    ),
    "broadcast": (lambda g, y, x: g,),
    **dict.fromkeys(("less", "less_equal", "equal", "not_equal", "floor_divide"), (None, None)),
}
# These can give an argument no weight at all, and then its own slope does not matter, even if it is NaN.
MASKING = frozenset({"where", "logaddexp", "logsumexp"})


def gradient(output: Node, point: Node, masked: bool = False) -> Node:
    """The slope of a single number in `point`. If `masked`, zero times anything is zero, which is slower.

    A node's slope may have a smaller shape than the node, and then stands for its broadcast.
    """
    slopes: dict[Node, list[Node]] = defaultdict(list, {output: [output.graph.constant(1)]})
    gathers: dict[Node, list[tuple[Node, Positions]]] = defaultdict(list)
    for node in reversed(ancestors([output])):
        terms = slopes[node] + ([arrays.scatter(gathers[node], node.shape)] if gathers[node] else [])
        if not terms:
            continue
        slope = add(*terms)
        if node is point:
            return arrays.broadcast(slope, point.shape)
        if node.op == "take":
            gathers[node.args[0]].append((arrays.broadcast(slope, node.shape), node.detail))
            continue
        for position, arg in enumerate(node.args):
            if arg.value is None and (share := _share(node, slope, position, masked)) is not None:
                slopes[arg].append(share)
    return arrays.broadcast(output.graph.constant(0), point.shape)


def _share(node: Node, slope: Node, position: int, masked: bool) -> Node | None:
    arg = node.args[position]
    if node.op in _ELEMENTWISE:
        if (rule := _ELEMENTWISE[node.op][position]) is None:
            return None
        share = rule(slope, node, *node.args)
        return _summed_to(call("where", slope, share, 0) if masked else share, node.shape, arg.shape)
    if node.op in ("sum", "total"):
        return slope
    if node.op in ("dot", "logsumexp"):
        share = _times(
            slope, node.args[1 - position] if node.op == "dot" else call("exp", subtract(arg, node))
        )
        return call("where", slope, share, 0) if masked else share
    scale, array = factored(slope)
    return multiply(scale, _linear_share(node, arrays.broadcast(array, node.shape), position))


def _linear_share(node: Node, slope: Node, position: int) -> Node:
    match node.op:
        case "reshape":
            return arrays.reshape(slope, node.args[0].shape)
        case "cumsum":
            return arrays.cumsum(slope, node.detail[0], not node.detail[1])
        case "scatter":
            return arrays.take(slope, node.detail[position])
    assert node.op == "matmul", node.op
    other = arrays.transpose(node.args[1 - position])
    return arrays.matmul(other, slope) if position else arrays.matmul(slope, other)


def _times(a: Node, b: Node) -> Node:
    """A product with its single numbers outside, where a later sum can take them past the long array."""
    (a_scale, a), (b_scale, b) = factored(a), factored(b)
    return multiply(multiply(a_scale, b_scale), multiply(a, b))


def _summed_to(share: Node, result: Shape, shape: Shape) -> Node:
    """Undo the broadcast of an argument of this `shape` to that of the `result`."""
    if shape == result:
        return share
    if not shape:
        return multiply(math.prod(result) / max(share.size, 1), arrays.total(share))
    own, wanted = ((1,) * (len(result) - len(each)) + each for each in (share.shape, shape))
    spread = [axis for axis, length in enumerate(result) if wanted[axis] == 1 != length]
    scale, array = factored(share)
    summed = arrays.sum_along(arrays.reshape(array, own), tuple(axis for axis in spread if own[axis] != 1))
    repeats = math.prod(result[axis] for axis in spread if own[axis] == 1)
    return multiply(multiply(repeats, scale), arrays.reshape(summed, summed.shape[-len(shape) :]))
