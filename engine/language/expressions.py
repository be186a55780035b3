"""From an expression's tree to a node. Whatever is not handled here by name is refused."""

import ast
import difflib
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.language import arrays
from evi_service.engine.language.distributions import DISTRIBUTIONS, Order
from evi_service.engine.language.elementwise import call, common_shape, multiply, negative
from evi_service.engine.language.functions import (
    ALONG_AXIS,
    CONDITIONS,
    ELEMENTWISE,
    OPERATORS,
    OTHER_SPELLINGS,
)
from evi_service.engine.language.graph import Graph, Node
from evi_service.engine.language.parsing import shown
from evi_service.engine.tables.table import quote_all

_DENSITIES = {name + each.suffix: name for name, each in DISTRIBUTIONS.items()}
# These can make something finite of what is not.
_FORGIVING = ("where", "logaddexp", "logsumexp", "exp", "expit")
_TOO_LARGE = "{} is too large for a number. Use a smaller one, or work with its logarithm."


def suggestion(name: str, known: Iterable[str], otherwise: str) -> str:
    close = difflib.get_close_matches(name[:100], list(known), n=1)
    return f"Did you mean {close[0]!r}?" if close else otherwise


class Expressions:
    def __init__(self, graph: Graph, look_up: Callable[[str], Node]) -> None:
        self._graph, self._look_up = graph, look_up
        self._conditions: set[Node] = set()
        # What is wrong with a node, such as the log of 0. It is no error yet, as `where` may pass it over.
        self._faults: dict[Node, str] = {}
        self.numbers: list[float] = []

    def sound(self, tree: ast.expr) -> Node:
        node = self.node(tree)
        self.refuse_faulty(node)
        return node

    def refuse_faulty(self, node: Node) -> None:
        if node in self._faults:
            raise InputError(self._faults[node])

    def node(self, tree: ast.expr) -> Node:
        match tree:
            case ast.Constant(value=int() | float() as number):
                if abs(number) > 1e308:
                    raise InputError(_TOO_LARGE.format(shown(tree)))
                self.numbers.append(float(number))
                return self._graph.constant(float(number))
            case ast.Name(id=name):
                return self._noted(tree, self._look_up(name))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.node(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._apply(tree, negative, [self.node(operand)])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                return self._apply(tree, OPERATORS[type(op)], [self.node(left), self.node(right)])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in CONDITIONS:
                return self._condition(tree, [op], [left, right])
            case ast.Compare(left=left, ops=ops, comparators=others):
                return self._condition(tree, ops, [left, *others])
            case ast.List(elts=[_, *_] as items):
                return self._apply(
                    tree, lambda *nodes: arrays.stack(nodes), [self.node(item) for item in items]
                )
            case ast.Subscript():
                return self._index(tree)
            case ast.Call(func=ast.Name(id=name)):
                return self._call(tree, name)
            case ast.Attribute() | ast.Call(func=ast.Attribute()):
                raise InputError(
                    f"{shown(tree)} has a dot, which is not allowed. Call a function by its bare name, as in "
                    "exp(x), and put a name that has a dot in backticks."
                )
        raise InputError(
            f"{shown(tree)} is not allowed. Use numbers, names, arithmetic, comparisons, indexing and functions."
        )

    def statement(self, outcome: ast.expr, tree: ast.expr) -> tuple[str, dict[str, Node], Node, list[Order]]:
        """For `outcome ~ tree`: the family, its arguments, and each element's log density if the orders hold."""
        if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)):
            raise InputError(
                f"{shown(tree)} is no distribution. Write one after the ~, as in x ~ normal(0, 1). To truncate "
                "it, give the parameter `lower` or `upper`."
            )
        if (name := tree.func.id) not in DISTRIBUTIONS:
            hint = suggestion(
                name.lower(), DISTRIBUTIONS, f"Use one of {quote_all(list(DISTRIBUTIONS), 30)}."
            )
            raise InputError(f"There is no distribution {name[:60]!r}. {hint}")
        trees = [outcome, *self._arguments(tree, name, DISTRIBUTIONS[name].arguments[1:])]
        args = [self.sound(each) for each in trees]
        density, orders, fault = self._density(name, trees, args)
        if fault:
            raise InputError(fault)
        return name, dict(zip(DISTRIBUTIONS[name].arguments, args, strict=True)), density, orders

    def _apply(
        self, tree: ast.expr, function: Callable[..., Node], args: list[Node], forgiving: bool = False
    ) -> Node:
        with _within(tree):
            node = function(*args)
        grows = isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Pow | ast.Mult)
        if grows and _infinite(node) and all(map(_ordinary, args)):
            raise InputError(_TOO_LARGE.format(shown(tree)))
        inherited = [self._faults[arg] for arg in args if arg in self._faults and not forgiving]
        if inherited and node.value is None:
            self._faults.setdefault(node, inherited[0])
        return self._noted(tree, node, *inherited[:1])

    def _noted(self, tree: ast.expr, node: Node, cause: str | None = None) -> Node:
        if node.constant is not None and not all(map(math.isfinite, node.span)):
            found = _first(node.constant, np.isfinite(node.constant))
            self._faults.setdefault(
                node, cause or f"{shown(tree)} is not finite: {found}. Correct the data or the expression."
            )
        return node

    def _condition(self, tree: ast.expr, ops: Iterable[ast.AST], sides: list[ast.expr]) -> Node:
        nodes, result = [self.node(side) for side in sides], self._graph.constant(1)
        with _within(tree):
            for op, left, right in zip(ops, nodes, nodes[1:], strict=False):
                result = multiply(result, CONDITIONS[type(op)](left, right))
        self._conditions.add(result)
        return result

    def _call(self, tree: ast.Call, name: str) -> Node:
        if name in ELEMENTWISE:
            function, count = ELEMENTWISE[name]
            names = {1: ["x"], 2: ["a", "b"], 3: ["condition", "a", "b"]}[count]
            args = [self.node(arg) for arg in self._arguments(tree, name, names)]
            return self._apply(tree, function, args, name in _FORGIVING)
        if name in ALONG_AXIS:
            names = ["x", "axis"][: max(len(tree.args) + len(tree.keywords), 1)]
            first, *others = self._arguments(tree, name, names)
            node = self.node(first)
            axis = self._axis(others[0], node) if others else None
            return self._apply(tree, lambda x: ALONG_AXIS[name](x, axis), [node], name in _FORGIVING)
        if (stem := name[:-5]) in DISTRIBUTIONS and name.endswith(("_lpdf", "_lpmf")):
            return self._masked_density(tree, stem)
        hint = suggestion(name, [*ELEMENTWISE, *ALONG_AXIS, *_DENSITIES], "")
        if name in DISTRIBUTIONS:
            hint = f"Write x ~ {name}(…), or {name}{DISTRIBUTIONS[name].suffix}(x, …) for the log density."
        elif name in OTHER_SPELLINGS:
            hint = f"Write {OTHER_SPELLINGS[name]}."
        known = f"Use one of {quote_all([*ELEMENTWISE, *ALONG_AXIS], 30)}."
        raise InputError(f"There is no function {name[:60]!r}. {hint or known}")

    def _arguments(self, tree: ast.Call, name: str, names: list[str]) -> list[ast.expr]:
        named = {keyword.arg: keyword.value for keyword in tree.keywords}
        if len(tree.args) + len(tree.keywords) != len(names) or set(named) != set(names[len(tree.args) :]):
            raise InputError(
                f"{shown(tree)} has the wrong arguments. Write {name}({', '.join(names)}), with commas."
            )
        return [*tree.args, *(named[each] for each in names[len(tree.args) :])]

    def _masked_density(self, tree: ast.Call, name: str) -> Node:
        distribution = DISTRIBUTIONS[name]
        trees = self._arguments(tree, name + distribution.suffix, distribution.arguments)
        args = [self.node(each) for each in trees]
        density, orders, fault = self._density(name, trees, args)
        for order in orders:
            density = call("where", order.holds(), density, -math.inf)
        if fault := next((self._faults[arg] for arg in args if arg in self._faults), fault):
            self._faults[density] = fault
        return density

    def _density(
        self, name: str, trees: list[ast.expr], nodes: list[Node]
    ) -> tuple[Node, list[Order], str | None]:
        """The formula, the conditions on it that may fail, and what is wrong with the data, if anything."""
        distribution = DISTRIBUTIONS[name]
        args = dict(zip(distribution.arguments, nodes, strict=True))
        try:
            shape = common_shape(*nodes)
        except InputError:
            shapes = [
                f"{shown(tree)} has shape {node.shape}"
                for tree, node in zip(trees, nodes, strict=True)
                if node.shape
            ]
            raise InputError(
                f"The shapes in {name} do not match: {', and '.join(shapes)}. Give them equal lengths, or index one."
            ) from None
        orders: list[Order] = []
        faults = []
        for argument, domain in distribution.domains.items():
            node, text = args[argument], shown(trees[distribution.arguments.index(argument)])
            rule = f"{name}'s {'outcome' if argument == 'x' else argument} must be {domain.wording}"
            own = [order for order in distribution.orders(argument, args) if not order.certain]
            if domain.whole:
                if node.value is None:
                    raise InputError(
                        f"{text} depends on a parameter, but {rule}. Use data there, or sum it out with logsumexp."
                    )
                own.append(Order(node, call("floor_divide", node, 1), strict=False))
            for order in own:
                holds = order.holds().constant
                if holds is None or not holds.all():
                    orders.append(order)
                if holds is not None and node.constant is not None and not holds.all():
                    faults.append(
                        f"{text} is outside the support: {_first(node.constant, holds)}, but {rule}. Correct it, or "
                        "use another distribution."
                    )
        return arrays.broadcast(distribution.log_density(*nodes), shape), orders, next(iter(faults), None)

    def _index(self, tree: ast.Subscript) -> Node:
        source = self.node(tree.value)
        parts = tree.slice.elts if isinstance(tree.slice, ast.Tuple) else [tree.slice]
        key: list[Any] = []
        lengths = list(source.shape)
        for part in parts[:10]:
            if isinstance(part, ast.Constant) and part.value is None:
                key.append(None)
            elif not lengths:
                raise InputError(
                    f"{shown(tree)} has too many indices: {shown(tree.value)} has shape {source.shape}. Remove "
                    "one, or give the parameter a `size`."
                )
            elif isinstance(part, ast.Slice):
                ends = [end and self._whole_number(end) for end in (part.lower, part.upper, part.step)]
                key.append(slice(*ends))
                if ends[2] == 0 or not range(lengths.pop(0))[key[-1]]:
                    raise InputError(
                        f"{shown(tree)} selects nothing from the shape {source.shape}. Correct its ends."
                    )
            else:
                key.append(self._positions(part, lengths.pop(0), tree.value))
        with _within(tree):
            return self._noted(tree, arrays.index(source, tuple(key)))

    def _positions(self, tree: ast.expr, length: int, source: ast.expr) -> np.ndarray:
        node, values = self._whole_numbers(tree)
        if node in self._conditions and node.shape:
            if node.shape != (length,) or not values.any():
                raise InputError(
                    f"{shown(tree)} must test each of {shown(source)}'s {length} elements, and hold "
                    "for one. Correct it."
                )
            return np.flatnonzero(values)
        if not (inside := (-length <= values) & (values < length)).all():
            cure = "subtract 1 from an index that counts from 1" if values.max() == length else "correct it"
            raise InputError(
                f"The index {shown(tree)} is out of range: {_first(values, inside)}, but {shown(source)} has "
                f"{length:,} elements. Indices count from 0: {cure}."
            )
        return values.astype(np.intp)

    def _whole_numbers(self, tree: ast.expr) -> tuple[Node, np.ndarray]:
        node = self.sound(tree)
        if node.constant is None:
            raise InputError(
                f"{shown(tree)} depends on a parameter, so it cannot be an index. Use numbers or data."
            )
        self._graph.charge(node.size)
        if not (whole := node.constant % 1 == 0).all():
            raise InputError(
                f"{shown(tree)} cannot be an index: {_first(node.constant, whole)}. Use whole numbers."
            )
        return node, node.constant

    def _whole_number(self, tree: ast.expr) -> int:
        node, value = self._whole_numbers(tree)
        if node.shape:
            raise InputError(f"{shown(tree)} has shape {node.shape}. Use a single whole number there.")
        return int(value.clip(-1e15, 1e15))

    def _axis(self, tree: ast.expr, node: Node) -> int:
        axis, count = self._whole_number(tree), len(node.shape)
        if not -count <= axis < count:
            raise InputError(
                f"The shape {node.shape} has no axis {axis}. Count axes from 0, or leave it out."
            )
        return axis % count


@contextmanager
def _within(tree: ast.expr) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"In {shown(tree)}: {error}") from None


def _infinite(node: Node) -> bool:
    return node.value is not None and any(map(math.isinf, node.span))


def _ordinary(node: Node) -> bool:
    return node.value is not None and bool(node.value.all()) and not _infinite(node)


def _first(values: np.ndarray, fine: np.ndarray) -> str:
    """Words for the first of `values` that is not `fine`."""
    place = np.unravel_index(np.argmin(fine), fine.shape)
    value = np.broadcast_to(values, fine.shape)[place]
    return f"its element {', '.join(map(str, place))} is {value:g}" if values.shape else f"it is {value:g}"
