"""Operations that change a shape: sums, products of matrices, and indexing."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.language.elementwise import add, call, factored, multiply, subtract
from evi_service.engine.language.graph import Node, Shape

# How many operations deep a sum is pushed into its terms.
_SUM_DEPTH = 6
# A product of matrices does about this many multiplications in the time that another operation takes for one.
_MULTIPLICATIONS_PER_VALUE = 16


class Positions:
    """Where each element of a result lies in a flattened source of `length` elements."""

    def __init__(self, indices: NDArray[np.intp], length: int) -> None:
        self.shape, self._flat, self._length = indices.shape, indices.ravel(), length
        first = int(self._flat[0]) if indices.size else 0
        in_a_row = np.array_equal(self._flat, np.arange(first, first + indices.size))
        self._run = slice(first, first + indices.size) if in_a_row else None
        self._key = (self.shape, length, first if in_a_row else self._flat.tobytes())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Positions) and self._key == other._key

    def take(self, source: Array) -> Array:
        rows = source.reshape(self._length, source.shape[-1])
        taken = rows[self._run] if self._run else rows.take(self._flat, axis=0)
        return taken.reshape(*self.shape, source.shape[-1])

    def add_to(self, rows: Array, part: Array) -> None:
        part = part.reshape(len(self._flat), part.shape[-1])
        if self._run:
            rows[self._run] += part
        else:
            rows += self._scattering @ part

    @cached_property
    def _scattering(self) -> Any:
        count = len(self._flat)
        return sparse.csr_array((np.ones(count), (self._flat, np.arange(count))), (self._length, count))


def take(source: Node, positions: Positions) -> Node:
    return source.graph.apply("take", positions.take, [source], positions.shape, positions, source.span)


def scatter(parts: Sequence[tuple[Node, Positions]], shape: Shape) -> Node:
    """The sum of the parts, each put at its positions in an array of zeros."""
    nodes, places = zip(*parts, strict=True)

    def function(*values: Array) -> Array:
        count = max(value.shape[-1] for value in values)
        rows = np.zeros((math.prod(shape), count))
        for value, positions in zip(values, places, strict=True):
            positions.add_to(rows, value)
        return rows.reshape(*shape, count)

    return parts[0][0].graph.apply("scatter", function, nodes, shape, places)


def stack(items: Sequence[Node]) -> Node:
    shape, size = items[0].shape, items[0].size
    if any(item.shape != shape for item in items):
        raise InputError("The items of a list differ in shape. Give them all the same.")
    items[0].graph.admit((len(items), *shape))
    places = np.arange(len(items) * size).reshape(len(items), *shape)
    parts = [(item, Positions(places[i, ...], places.size)) for i, item in enumerate(items)]
    return scatter(parts, places.shape)


def index(source: Node, key: tuple[Any, ...]) -> Node:
    """NumPy's indexing, by slices, None and arrays of integers."""
    arrays = [part for part in key if isinstance(part, np.ndarray)]
    basic = tuple(0 if isinstance(part, np.ndarray) else part for part in key)
    try:
        gathered = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise InputError("The index arrays differ in shape. Give them equal lengths.") from None
    source.graph.admit(gathered + np.broadcast_to(0, source.shape)[(*basic, ...)].shape)
    source.graph.charge(sum(source.shape))
    axes = [np.broadcast_to(axis, source.shape)[key] for axis in np.indices(source.shape, sparse=True)]
    flat = np.ravel_multi_index(axes, source.shape) if axes else np.zeros((), np.intp)[key]
    source.graph.charge(np.size(flat))
    return take(source, Positions(np.asarray(flat), source.size))


def reshape(node: Node, shape: Shape) -> Node:
    if node.shape == shape:
        return node
    return node.graph.apply(
        "reshape", lambda x: x.reshape(*shape, x.shape[-1]), [node], shape, span=node.span
    )


def broadcast(node: Node, shape: Shape) -> Node:
    if node.shape == shape:
        return node
    return node.graph.apply("broadcast", lambda x: np.broadcast_to(x, (*shape, x.shape[-1])), [node], shape)


def transpose(matrix: Node) -> Node:
    return matrix.graph.apply("transpose", lambda x: x.swapaxes(0, 1), [matrix], matrix.shape[::-1])


def sum_along(node: Node, axes: tuple[int, ...]) -> Node:
    """The summed axes stay, with length 1."""
    if not axes:
        return node
    return node.graph.apply("sum", lambda x: x.sum(axes, keepdims=True), [node], _collapsed(node.shape, axes))


def logsumexp(node: Node, axes: tuple[int, ...]) -> Node:
    """The summed axes stay, with length 1."""

    def function(x: Array) -> Array:
        peak = x.max(axes, keepdims=True).clip(-1e300, 1e300)
        return np.asarray(np.log(np.exp(x - peak).sum(axes, keepdims=True)) + peak)

    return node.graph.apply("logsumexp", function, [node], _collapsed(node.shape, axes))


def cumsum(node: Node, axis: int, backwards: bool = False) -> Node:
    order = (*[slice(None)] * axis, slice(None, None, -1 if backwards else 1))
    return node.graph.apply(
        "cumsum", lambda x: x[order].cumsum(axis)[order], [node], node.shape, (axis, backwards)
    )


def total(node: Node, depth: int = _SUM_DEPTH) -> Node:
    """The sum of all elements. It is pushed into sums and products, which then need no long array of their own."""
    if not node.shape:
        return node
    scale, array = factored(node)
    if depth and array is not node:
        return multiply(scale, total(array, depth - 1))
    if depth and node.op in ("add", "subtract") and node.size:
        a, b = (multiply(node.size / arg.size, total(arg, depth - 1)) for arg in node.args)
        return add(a, b) if node.op == "add" else subtract(a, b)
    if node.op in ("multiply", "square") and node.args[0].shape == node.args[-1].shape:
        (first_scale, first), (second_scale, second) = factored(node.args[0]), factored(node.args[-1])
        return multiply(multiply(first_scale, second_scale), _dot(first, second))
    return node.graph.apply("total", lambda x: _rows(x).sum(axis=0), [node], ())


def matmul(a: Node, b: Node) -> Node:
    if not (1 <= len(a.shape) <= 2 and 1 <= len(b.shape) <= 2 and a.shape[-1] == b.shape[0]):
        raise InputError(
            f"@ cannot multiply the shapes {a.shape} and {b.shape}. It takes vectors and matrices, and the "
            "first's last length must be the second's first. For each element's product, use *."
        )
    shape, inner = a.shape[:-1] + b.shape[1:], b.shape[0]
    if not shape:
        return total(call("multiply", a, b))
    a, b = reshape(a, (math.prod(a.shape[:-1]), inner)), reshape(b, (inner, math.prod(b.shape[1:])))
    a.graph.admit(shape)
    a.graph.charge(a.size * b.shape[1] // _MULTIPLICATIONS_PER_VALUE)
    return reshape(a.graph.apply("matmul", _matmul, [a, b], (a.shape[0], b.shape[1])), shape)


def _dot(a: Node, b: Node) -> Node:
    def function(x: Array, y: Array) -> Array:
        x, y = _rows(x), _rows(y)
        return np.asarray(x[:, 0] @ y if x.shape[1] == 1 else np.einsum("nc,nc->c", x, y))

    return a.graph.apply("dot", function, sorted([a, b], key=lambda node: node.value is None), ())


def _matmul(a: Array, b: Array) -> Array:
    if a.shape[2] == 1:
        return (a[:, :, 0] @ b.reshape(len(b), -1)).reshape(len(a), *b.shape[1:])
    if b.shape[2] == 1:
        return np.asarray(b[:, :, 0].T @ a)
    return np.asarray(a.transpose(2, 0, 1) @ b.transpose(2, 0, 1)).transpose(1, 2, 0)


def _rows(x: Array) -> Array:
    return x if x.ndim == 2 else x.reshape(-1, x.shape[-1])


def _collapsed(shape: Shape, axes: tuple[int, ...]) -> Shape:
    return tuple(1 if axis in axes else length for axis, length in enumerate(shape))
