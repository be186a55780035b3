"""Passes over a regression's rows, in blocks that stay in the cache.

Blocks are computed in the rows' own precision, which is float32 where the family allows, and are summed in float64.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, slices
from evi_service.engine.regression.density.blocks import WIDEST, sum_pieces
from evi_service.engine.regression.families.base import Family, Indices

# Bounds the float32 rounding of a sum within one block.
MAX_BLOCK_ROWS = 512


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
    return (48 + min(columns, WIDEST)) / 32


def block_rows(width: int, dtype: np.dtype, with_loss: bool) -> int:
    """A multiple of 64, as the logistic loss takes one logarithm for so many rows."""
    single = dtype == np.float32
    size = max(CACHE_ELEMENTS // (1 if single else 4) // width // 64, 1) * 64
    return min(size, MAX_BLOCK_ROWS) if single and with_loss else size
