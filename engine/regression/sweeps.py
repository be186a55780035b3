"""Passes over a regression's rows, in blocks that stay in the cache.

A row a is its design row times ±½, by its label. With t = a·w, the row's loss is ln(1 + exp(−2t)),
its slope in t is tanh t − 1, and its curvature is 1 − tanh² t. Blocks are computed in the rows' own
precision, which is usually float32, and are summed in float64.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, map_pieces, slices

# Bounds the float32 rounding of a sum within one block.
_MAX_BLOCK_ROWS = 512
_LN2 = float(np.log(2))


def loss_and_gradient(
    rows: Array,
    points: Array,
    with_loss: bool = True,
    with_gradient: bool = True,
    weights: Array | None = None,
) -> tuple[Array, Array]:
    """The summed loss (count,) and its gradient (count, dim). What is not asked for is zero."""
    columns = np.ascontiguousarray(points.T, dtype=rows.dtype)
    block_rows = min(max(CACHE_ELEMENTS // len(points), 64), _MAX_BLOCK_ROWS if with_loss else CACHE_ELEMENTS)

    def sweep(piece: slice) -> tuple[Array, Array]:
        loss, gradient, constant = np.zeros(len(points)), np.zeros(columns.shape), np.zeros(len(columns))
        t_buffer, tanh_buffer = np.empty(
            (2, min(block_rows, piece.stop - piece.start), len(points)), rows.dtype
        )
        ones = np.ones(len(t_buffer), rows.dtype)
        for span in slices(piece, block_rows):
            block = rows[span]
            size = len(block)
            counts = ones[:size] if weights is None else weights[span]
            t = np.matmul(block, columns, out=t_buffer[:size])
            tanh = np.tanh(t, out=tanh_buffer[:size])
            if with_gradient:
                gradient += (block.T if weights is None else block.T * counts) @ tanh
                constant += counts @ block
            if with_loss:
                # ln(1 + exp(−2t)) = −2 min(t, 0) + ln 2 − ln(1 + |tanh t|)
                loss -= 2 * (counts @ t.clip(-np.inf, 0, out=t))
                loss += counts.sum(dtype=np.float64) * _LN2
                loss -= counts @ np.log1p(np.abs(tanh, out=tanh), out=tanh)
        return loss, gradient - constant[:, None]

    loss, gradient = sum_pieces(sweep, len(rows), len(points) * (1 + rows.shape[1] // 64))
    return loss, gradient.T


def row_terms(t: Array) -> tuple[Array, Array, Array]:
    """Loss, slope and curvature at each t, accurate also far out in the tails."""
    small = np.exp(-2 * np.abs(t).clip(0, 300))
    inverse = 1 / (1 + small)
    return (
        np.log1p(small) - 2 * t.clip(-np.inf, 0),
        -2 * np.where(t > 0, small, 1) * inverse,
        4 * small * inverse**2,
    )


@functools.cache
def hermite_rule(count: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function of one standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def row_blocks(piece: slice, width: int) -> Iterator[slice]:
    return slices(piece, max(CACHE_ELEMENTS // width, 512))


def sum_pieces(work: Callable[[slice], tuple[Array, ...]], rows: int, width: int) -> tuple[Array, ...]:
    return _add_up(map_pieces(work, rows, width)) or _add_up(iter([work(slice(0, 0))]))


def sum_blocks(work: Callable[[slice], tuple[Array, ...]], rows: int, width: int) -> tuple[Array, ...]:
    """The float64 sums of what `work` gives for each block of rows."""
    return sum_pieces(lambda piece: _add_up(map(work, row_blocks(piece, width))) or work(piece), rows, width)


def _add_up(terms: Iterator[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Place by place, in float64. With no terms, as when every row was merged, the answer is empty."""
    totals = tuple(np.array(part, dtype=np.float64) for part in next(terms, ()))
    for parts in terms:
        for total, part in zip(totals, parts, strict=True):
            total += part
    return totals


def transform_rows(rows: Array, matrix: Array) -> Array:
    """rows·matrix in float32, computed in float64: nearly collinear columns cancel here."""
    result = np.empty((len(rows), matrix.shape[1]), np.float32)

    def sweep(piece: slice) -> None:
        for block in row_blocks(piece, rows.shape[1]):
            result[block] = rows[block].astype(np.float64, copy=False) @ matrix

    list(map_pieces(sweep, len(rows), rows.shape[1]))
    return result
