"""A model as a graph of array operations, whose shapes are known before anything is computed.

Every value has one more axis than its shape says: the last, which runs over the points that are evaluated
together. A constant's has length 1. So NumPy's own broadcasting serves, and an index gathers whole rows.
"""

import math
from collections.abc import Callable, Container, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array

Shape = tuple[int, ...]
Span = tuple[float, float]
ANY: Span = (-math.inf, math.inf)
_MOST_AXES = 4


@dataclass(eq=False, repr=False)
class Node:
    graph: "Graph"
    index: int  # a node comes after its arguments
    op: str
    shape: Shape
    args: tuple["Node", ...] = ()
    function: Callable[..., Array] | None = None
    detail: Any = None  # what the operation needs besides its arguments
    value: Array | None = None  # of a constant, which is computed at once
    span: Span = ANY  # bounds that every element is known to keep

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def constant(self) -> Array | None:
        return None if self.value is None else self.value[..., 0]

    def equals(self, number: float) -> bool:
        return self.value is not None and not self.shape and self.value[0] == number


class Graph:
    """Makes each distinct node once, and refuses one that would pass a limit before it takes any memory."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._nodes: dict[Hashable, Node] = {}
        self.values = 0  # in all arrays, for one point

    def input(self, size: int) -> Node:
        return self._add(object(), "input", (size,))

    def constant(self, value: Any) -> Node:
        array = np.asarray(value, float)
        key = object() if array.ndim else float(array).hex()
        if key not in self._nodes:
            _fix(self._add(key, "constant", array.shape), array[..., None])
        return self._nodes[key]

    def apply(
        self,
        op: str,
        function: Callable[..., Array],
        args: Sequence[Node],
        shape: Shape,
        detail: Any = None,
        span: Span = ANY,
    ) -> Node:
        key = (op, shape, detail, *(arg.index for arg in args))
        if key not in self._nodes:
            node = self._add(key, op, shape)
            if all(arg.value is not None for arg in args):
                _fix(node, np.asarray(function(*(arg.value for arg in args)), float))
            else:
                node.op, node.args, node.function, node.detail, node.span = (
                    op,
                    tuple(args),
                    function,
                    detail,
                    span,
                )
        return self._nodes[key]

    def copy(self, output: Node, copies: dict[Node, Node]) -> Node:
        """Another graph's node in this one. `copies` holds what stands for some of its nodes, and gains the rest."""
        for node in ancestors([output], copies):
            if node.function is None:
                copies[node] = self.constant(node.constant)
            else:
                args = [copies[arg] for arg in node.args]
                copies[node] = self.apply(node.op, node.function, args, node.shape, node.detail, node.span)
        return copies[output]

    def admit(self, shape: Shape) -> None:
        if len(shape) > _MOST_AXES:
            raise InputError(f"An array has {len(shape)} axes. Use at most {_MOST_AXES}.")
        cure = "Check that the shapes are as you meant, or use less data."
        self._limits.enforce(
            "max_model_array", math.prod(shape), f"The size of an array of shape {shape}", cure
        )

    def charge(self, values: int) -> None:
        self.values += values
        what = "The number of values in the model's arrays, its gradient's included,"
        self._limits.enforce(
            "max_model_values", self.values, what, "Use less data, or fewer operations on it."
        )

    def _add(self, key: Hashable, op: str, shape: Shape) -> Node:
        self.admit(shape)
        self.charge(math.prod(shape))
        what = "The number of the model's operations, its gradient's included,"
        self._limits.enforce("max_model_operations", len(self._nodes) + 1, what, "Work on whole vectors.")
        node = self._nodes[key] = Node(self, len(self._nodes), op, shape)
        return node


def _fix(node: Node, value: Array) -> None:
    node.op, node.value = "constant", value
    node.span = (float(value.min()), float(value.max())) if value.size else ANY


def ancestors(outputs: Sequence[Node], known: Container[Node] = ()) -> list[Node]:
    """The nodes that `outputs` need, themselves included, in an order in which they can be computed."""
    waiting = [node for node in outputs if node not in known]
    found = set(waiting)
    while waiting:
        fresh = {arg for arg in waiting.pop().args if arg not in found and arg not in known}
        found |= fresh
        waiting += fresh
    return sorted(found, key=lambda node: node.index)
