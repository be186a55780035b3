"""Functions and matrix products for kernels, in float32."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from evi_service.engine.core.compiled.kernels import call, register_lanes
from evi_service.engine.core.compiled.tracing import LANES, Memory, Operand, Value, emit, local, loop, where
from evi_service.engine.core.models import Array

# Adding this rounds a float32 to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2**23
_MANTISSA, _EXPONENT_BIAS = 2**23, 127
# Rows of a product that are summed side by side, so that each number that is loaded serves several.
PANEL = 6
# Of one cell of a matrix, as `Kernel.cost` counts.
PRODUCT_COST = 0.02


def minimum(x: Value, bound: Operand) -> Value:
    """Like `maximum`, it keeps a NaN in `x`."""
    return where(x > bound, bound, x)


def maximum(x: Value, bound: Operand) -> Value:
    return where(x < bound, bound, x)


def exp(x: Value) -> Value:
    """For |x| up to 80."""
    shifted = x * math.log2(math.e) + (_ROUNDER + _EXPONENT_BIAS)
    power = shifted.cast("bitcast", "i32") * _MANTISSA
    rest = x - (shifted - (_ROUNDER + _EXPONENT_BIAS)) * math.log(2)
    return (1 + rest * _polynomial(rest, np.expm1, -0.35, 0.35, 4)) * power.cast("bitcast", "float")


def log1p(x: Value) -> Value:
    """For x from 0 to 1."""
    return x * _polynomial(x, np.log1p, 0, 1, 8)


def log(x: Value) -> Value:
    """For a positive, finite x."""
    bits = x.cast("bitcast", "i32")
    exponent = (bits >> 23) - _EXPONENT_BIAS
    mantissa = (bits - exponent * _MANTISSA).cast("bitcast", "float")
    return exponent.cast("sitofp", "float") * math.log(2) + log1p(mantissa - 1)


def sqrt(x: Value) -> Value:
    return emit(f"call {x.type} @llvm.sqrt.v{x.width}f32({x})", x.kind, x.width)


def lane_sum(x: Value) -> Value:
    return emit(f"call reassoc float @llvm.vector.reduce.fadd.v{x.width}f32(float 0.0, {x})", x.kind)


def softplus(x: Value) -> tuple[Value, Value]:
    """ln(1 + exp x), and its slope."""
    small = exp(maximum(minimum(x, -1 * x), -40))
    return maximum(x, 0) + log1p(small), where(x < 0, small, 1) * (1 / (1 + small))


def in_registers(*tiles: Memory, times: int = 2) -> Iterator[list[Memory]]:
    """A loop over some lanes of the tiles. A long formula gains from twice as many as a panel has room for."""
    for first in loop(0, LANES, width := min(times * register_lanes(), LANES)):
        yield [tile.lanes(first, width) for tile in tiles]


def add_product(
    out: Memory, matrix: Memory, shape: tuple[Value, Value], tile: Memory, transposed: bool = False
) -> None:
    """out += matrix·tile, or its transpose's. `matrix` has that shape, row after row."""
    rows, inner = shape[::-1] if transposed else shape
    one = Value("1", "i64")
    down, across = (one, rows) if transposed else (inner, one)
    call(_add_product, out, matrix, tile, rows, inner, down, across)


def _add_product(
    out: Memory, matrix: Memory, tile: Memory, rows: Value, inner: Value, down: Value, across: Value
) -> None:
    for top in loop(0, rows, PANEL):
        # The last panel repeats the last row, and stores the same sum for each repeat.
        panel = [minimum(top + i, rows - 1) for i in range(PANEL)]
        starts = [matrix + row * down for row in panel]
        for into, factor in in_registers(out, tile, times=1):
            sums = [local(into.width) for _ in panel]
            for k in loop(0, inner):
                lanes = factor[k]
                for total, start in zip(sums, starts, strict=True):
                    total[0] += start[k * across] * lanes
            for row, value in [(row, into[row] + total[0]) for row, total in zip(panel, sums, strict=True)]:
                into[row] = value


def _polynomial(x: Value, function: Callable[[Array], Array], low: float, high: float, degree: int) -> Value:
    """function(x)/x, to about float32's rounding."""
    *lower, second, first = _coefficients(function, low, high, degree)
    return functools.reduce(lambda value, each: value * x + each, reversed(lower), first * x + second)


@functools.cache
def _coefficients(function: Callable[[Array], Array], low: float, high: float, degree: int) -> list[float]:
    x = low + (high - low) * (1 + np.polynomial.chebyshev.chebpts1(32)) / 2
    return list(np.polynomial.polynomial.polyfit(x, function(x) / x, degree).tolist())
