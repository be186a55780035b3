"""Passes over a regression's rows, in blocks that stay in the cache.

Blocks are computed in the rows' own precision, which is float32 where the family allows, and are summed in float64.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, map_pieces, slices
from evi_service.engine.regression.families.base import Family, Indices

# Bounds the float32 rounding of a sum within one block.
MAX_BLOCK_ROWS = 512
_WIDEST = 600


@dataclass(frozen=True)
class Rows:
    """Rows in the form that a family sweeps: t = matrix·coefficients + offset."""

    matrix: Array  # (rows, columns)
    offset: Array | None = None
    y: Array | None = None
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.matrix)

    def take(self, part: Indices | slice) -> "Rows":
        return Rows(self.matrix[part], *(None if each is None else each[part] for each in self._vectors()))

    def cast(self, dtype: DTypeLike) -> "Rows":
        vectors = (None if each is None else each.astype(dtype, copy=False) for each in self._vectors())
        return Rows(self.matrix.astype(dtype, copy=False), *vectors)

    def weighted(self, values: Array) -> Array:
        """`values`, whose last axis is the rows, times the weights."""
        return values if self.weights is None else values * self.weights

    def predictors(self, coefficients: Array, out: Array | None = None) -> Array:
        """t (predictors, rows, count), from `coefficients` (predictors, columns, count)."""
        t: Array = np.matmul(self.matrix, coefficients, out=out)
        if self.offset is not None:
            t += self.offset[:, None]
        return t

    def _vectors(self) -> tuple[Array | None, ...]:
        return self.offset, self.y, self.weights


def sweep_rows(
    family: Family,
    rows: Rows,
    coefficients: Array,
    extras: Array,
    with_loss: bool = True,
    with_gradient: bool = True,
) -> tuple[Array, Array, Array]:
    """The summed loss (count,), and its gradients in `coefficients` (predictors, columns, count) and in `extras`.

    What is not asked for may be zero.
    """
    coefficients = np.ascontiguousarray(coefficients, dtype=rows.matrix.dtype)
    predictors, columns, count = coefficients.shape
    size = block_rows(predictors * count, coefficients.dtype, with_loss)

    def sweep(piece: slice) -> tuple[Array, Array, Array]:
        loss, gradient, by_extras = np.zeros(count), np.zeros(coefficients.shape), np.zeros(extras.shape)
        buffer = np.empty((predictors, min(size, piece.stop - piece.start), count), coefficients.dtype)
        for span in slices(piece, size):
            block = rows.take(span)
            t = block.predictors(coefficients, buffer[:, : len(block)])
            swept = family.sweep(t, block.y, block.weights, extras, with_loss)
            loss += swept.loss
            by_extras += swept.by_extras
            if with_gradient:
                gradient += block.weighted(block.matrix.T) @ swept.slopes
        return loss, gradient, by_extras

    loss, gradient, by_extras = sum_pieces(sweep, len(rows), int(predictors * count * pair_cost(columns)))
    return loss, gradient, by_extras


def pair_cost(columns: int) -> float:
    """Of one row and one point, in the array elements by which work is shared among threads."""
    return (48 + min(columns, _WIDEST)) / 32


def block_rows(width: int, dtype: np.dtype, with_loss: bool) -> int:
    """A multiple of 64, as the logistic loss takes one logarithm for so many rows."""
    single = dtype == np.float32
    size = max(CACHE_ELEMENTS // (1 if single else 4) // width // 64, 1) * 64
    return min(size, MAX_BLOCK_ROWS) if single and with_loss else size


@functools.cache
def hermite_rule(count: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function of one standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def row_blocks(piece: slice, width: int) -> Iterator[slice]:
    return slices(piece, max(CACHE_ELEMENTS // max(width, 1), 512, width))


def sum_pieces(work: Callable[[slice], tuple[Array, ...]], rows: int, width: int) -> tuple[Array, ...]:
    return add_up(map_pieces(work, rows, width, eager=True)) or add_up(iter([work(slice(0, 0))]))


def sum_blocks(work: Callable[[slice], tuple[Array, ...]], rows: int, width: int) -> tuple[Array, ...]:
    """The float64 sums of what `work` gives for each block of rows."""
    # A wide block's answer is a square matrix, which costs as much to add up as a hundred rows do to compute.
    return sum_pieces(
        lambda piece: add_up(map(work, row_blocks(piece, width))) or work(piece), rows, min(width, _WIDEST)
    )


def add_up(terms: Iterator[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Place by place, in float64. With no terms, as when every row was merged, the answer is empty."""
    totals = tuple(np.array(part, dtype=np.float64) for part in next(terms, ()))
    for parts in terms:
        for total, part in zip(totals, parts, strict=True):
            total += part
    return totals


def transform_rows(rows: Array, matrix: Array, dtype: DTypeLike, offset: Array | None = None) -> Array:
    """rows·matrix, with `offset` added to its last column. It is computed in the matrix's precision."""
    result = np.empty((len(rows), matrix.shape[1]), dtype)

    def sweep(piece: slice) -> None:
        for block in row_blocks(piece, rows.shape[1]):
            product = rows[block].astype(matrix.dtype, copy=False) @ matrix
            if offset is not None:
                product[:, -1] += offset[block]
            result[block] = product

    list(map_pieces(sweep, len(rows), rows.shape[1], eager=True))
    return result


def gram(x: Array, weights: Array) -> Array:
    """xᵀ·diag(weights)·x."""
    if weights.min(initial=0) < 0:
        return (x.T * weights) @ x
    scaled = x * np.sqrt(weights)[:, None]
    return scaled.T @ scaled  # BLAS does half the work for this form
