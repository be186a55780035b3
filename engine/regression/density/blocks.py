"""Sums and products over the rows of a tall matrix, in blocks that threads share."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, map_pieces, slices

# More columns than this do not make a thread's piece any shorter.
WIDEST = 600


def row_blocks(piece: slice, width: int) -> Iterator[slice]:
    return slices(piece, max(CACHE_ELEMENTS // max(width, 1), 512, width))


def sum_pieces(work: Callable[[slice], tuple[Array, ...]], rows: int, width: int) -> tuple[Array, ...]:
    return add_up(map_pieces(work, rows, width, eager=True)) or add_up(iter([work(slice(0, 0))]))


def sum_blocks(work: Callable[[slice], tuple[Array, ...]], rows: int, width: int) -> tuple[Array, ...]:
    """The float64 sums of what `work` gives for each block of rows."""
    # A wide block's answer is a square matrix, which costs as much to add up as a hundred rows do to compute.
    return sum_pieces(
        lambda piece: add_up(map(work, row_blocks(piece, width))) or work(piece), rows, min(width, WIDEST)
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
