"""Compiled twins of `RepeatedSweep` and `Quadrature`: products, losses and slopes in one pass within the cache."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evi_service.engine.core.compiled.arithmetic import (
    PANEL,
    PRODUCT_COST,
    add_product,
    in_registers,
    lane_sum,
    minimum,
    sqrt,
)
from evi_service.engine.core.compiled.kernels import Kernel, call, empty_tiles, floats, from_tiles, to_tiles
from evi_service.engine.core.compiled.tracing import LANES, Memory, Value, local, loop, when
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import map_pieces, slices
from evi_service.engine.regression.density.lifted import LiftedRows
from evi_service.engine.regression.density.sweeps import add_up, hermite_rule
from evi_service.engine.regression.families.base import TracedTerms

_BLOCK = 8 * PANEL
# Of a sparse matrix's cell, both ways; and of a row's loss and slope.
_SPARSE_COST, _ROW_COST = 0.07, 0.5
# The work, for each point, of a piece of a tall table. A piece is one thread's share.
_PIECE_COST = 60_000
# Rows that cost less than this, or than a few times the products with the square matrices, are not worth a guide.
_CHEAP = 2000


class FusedSweep:
    def __init__(self, terms: TracedTerms, rows: LiftedRows, quadratic: Array) -> None:
        """`quadratic` (dim, dim + 1) gives the rest of the gradient."""
        own = _cost_of_cells(rows) + _ROW_COST * len(rows)
        shared = PRODUCT_COST * rows.dim**2 * (1 if rows.lift is None else 3)
        self.cheap = own < max(_CHEAP, 4 * shared)
        pieces = _cut(rows, math.ceil(own / max(_PIECE_COST, 10 * shared)))
        lift, share = None if rows.lift is None else floats(rows.lift), floats(quadratic / len(pieces))
        scratch, cost = _BLOCK + 2 * (rows.dim + 1 + rows.cells.shape[1]), own / len(pieces) + shared
        self.kernels = [
            Kernel(
                _sweep, scratch, cost, terms=terms, dim=rows.dim, quadratic=share, lift=lift, **_fields(piece)
            )
            for piece in pieces
        ]

    def __call__(self, points: Array, with_loss: bool, with_gradient: bool) -> tuple[Array, Array]:
        """What is not asked for may be anything."""
        tiles, kernels = to_tiles(points), self.kernels
        losses = np.zeros((len(kernels), len(tiles), LANES))
        gradients = empty_tiles(len(kernels) * with_gradient, *tiles.shape[:2])

        def sweep(piece: slice) -> None:
            for i, j in (divmod(each, len(tiles)) for each in range(piece.start, piece.stop)):
                kernels[i](
                    tiles[j], gradients[i, j] if with_gradient else None, losses[i, j] if with_loss else None
                )

        list(map_pieces(sweep, len(kernels) * len(tiles), int(LANES * kernels[0].cost), eager=True))
        gradient = from_tiles(gradients.sum(axis=0), len(points)) if with_gradient else points
        return losses.sum(axis=0).ravel()[: len(points)], gradient


class FusedQuadrature:
    def __init__(self, terms: TracedTerms, rows: LiftedRows, count: int) -> None:
        tiles, (nodes, masses) = rows.dim // LANES + 1, map(floats, hermite_rule(count))
        cost = tiles * _cost_of_cells(rows) + len(rows) * (_ROW_COST * count / LANES + tiles / 8)
        pieces = _cut(rows, 2 * math.ceil(cost / _PIECE_COST))
        shared = {
            "terms": terms,
            "dim": rows.dim,
            "tiles": tiles,
            "count": count,
            "nodes": nodes,
            "masses": masses,
        }
        self._kernels = [
            Kernel(_quadrature, 2 + tiles * LANES, cost / len(pieces), **shared, **_fields(piece))
            for piece in pieces
        ]

    def __call__(self, lifted: Array) -> tuple[Array, ...]:
        tiles, kernels = to_tiles(lifted.T), self._kernels

        def sweep(piece: slice) -> tuple[Array, Array]:
            loss, gradient = np.zeros(LANES), empty_tiles(*tiles.shape[:2])
            gradient[:] = 0
            for kernel in kernels[piece]:
                kernel(tiles, gradient, loss)
            return loss.sum(), gradient

        loss, gradient = add_up(map_pieces(sweep, len(kernels), int(LANES * kernels[0].cost), eager=True))
        return loss, np.hstack(list(gradient))[:, : lifted.shape[1]]


def _cost_of_cells(rows: LiftedRows) -> float:
    return float((2 * PRODUCT_COST if rows.lift is None else _SPARSE_COST) * rows.cells.size)


def _cut(rows: LiftedRows, count: int) -> list[LiftedRows]:
    if count < 2:
        return [rows]
    return [rows.take(span) for span in slices(slice(0, len(rows)), math.ceil(len(rows) / count))]


def _fields(rows: LiftedRows) -> dict[str, Any]:
    """What `_Rows` takes. Rows of no weight fill the last tile."""
    sparse, padding = rows.lift is not None, np.zeros(LANES, np.float32)
    return {
        "length": len(rows),
        "width": rows.cells.shape[1],
        "cells": floats(rows.cells.data if sparse else rows.cells),
        "columns": rows.cells.indices.astype(np.int32) if sparse else None,
        "starts": rows.cells.indptr.astype(np.int32) if sparse else None,
        "y": None if rows.y is None else np.append(floats(rows.y), padding),
        "weights": np.append(floats(rows.weighted(np.ones(len(rows)))), padding),
    }


@dataclass(frozen=True)
class _Rows:
    """`LiftedRows` as a kernel sees them. A dense matrix has no `columns` or `starts`."""

    length: Value
    width: Value
    cells: Memory
    columns: Memory | None
    starts: Memory | None
    y: Memory | None
    weights: Memory

    def multiply(self, top: Value, size: Value, tile: Memory, out: Memory) -> None:
        """Sets `out` to the product of `size` rows, from `top` on, with `tile`."""
        for row in loop(0, size):
            total = local()
            for column, value in self._stored(top + row):
                total[0] += value * tile[column]
            out[row] = total[0]
        if self.starts is None:
            add_product(out, self.cells + top * self.width, (size, self.width), tile)

    def add_transposed(self, top: Value, size: Value, tile: Memory, out: Memory) -> None:
        if self.starts is None:
            return add_product(out, self.cells + top * self.width, (size, self.width), tile, transposed=True)
        for row in loop(0, size):
            lanes = tile[row]
            for column, value in self._stored(top + row):
                out[column] += value * lanes
        return None

    def _stored(self, row: Value) -> Iterator[tuple[Value, Value]]:
        if self.starts and self.columns:
            for cell in loop(self.starts[row], self.starts[row + 1]):
                yield self.columns[cell], self.cells[cell]


def _sweep(
    points: Memory,
    gradient: Memory,
    potential: Memory,
    scratch: Memory,
    terms: TracedTerms,
    dim: Value,
    quadratic: Memory,
    lift: Memory | None,
    **fields: Any,
) -> None:
    rows, t, padded = _Rows(**fields), scratch, scratch + _BLOCK
    by_padded = padded + (dim + 1)
    for i in loop(0, dim):
        padded[i], by_padded[i] = points[i], 0
    padded[dim], by_padded[dim] = 1, 0
    add_product(by_padded, quadratic, (dim, dim + 1), padded)
    with when(potential.given):
        for i in loop(0, dim):
            half = (by_padded[i] + quadratic[i * (dim + 1) + dim]) * 0.5
            potential[0] += (points[i] * half).cast("fpext", "double")

    lifted, by_lifted = padded, by_padded
    if lift is not None:
        lifted, by_lifted = by_padded + (dim + 1), by_padded + (dim + 1 + rows.width)
        for i in loop(0, 2 * rows.width):
            lifted[i] = 0
        add_product(lifted, lift, (rows.width, dim + 1), padded)

    for top in loop(0, rows.length, _BLOCK):
        rows.multiply(top, size := minimum(rows.length - top, _BLOCK), lifted, t)
        call(_take_slopes, terms, t, potential, size, rows.y and rows.y + top, rows.weights + top)
        with when(gradient.given):
            rows.add_transposed(top, size, t, by_lifted)

    with when(gradient.given):
        if lift is not None:
            add_product(by_padded, lift, (rows.width, dim + 1), by_lifted, transposed=True)
        for i in loop(0, dim):
            gradient[i] = by_padded[i]


def _take_slopes(
    terms: TracedTerms, t: Memory, potential: Memory, size: Value, y: Memory | None, weights: Memory
) -> None:
    """Replaces each t by its weighted slope. Without a potential, the compiler leaves the losses out."""
    for with_loss in (False, True):
        with when(potential.given if with_loss else ~potential.given):
            for own, sums in in_registers(t, potential):
                total = local(own.width)
                for row in loop(0, size):
                    loss, slope = terms(own[row], y[row] if y else None)
                    own[row] = slope * weights[row]
                    total[0] += loss * weights[row]
                if with_loss:
                    sums[0] += total[0].cast("fpext", "double")


def _quadrature(
    lifted: Memory,
    gradient: Memory,
    loss: Memory,
    scratch: Memory,
    terms: TracedTerms,
    dim: Value,
    tiles: Value,
    count: Value,
    nodes: Memory,
    masses: Memory,
    **fields: Any,
) -> None:
    """The products have the map's columns in their lanes, the last of which is its mean. The nodes have rows there."""
    rows, spreads = _Rows(**fields), scratch + 2
    centres, reaches = (replace(scratch + i, width=1, stride=1) for i in range(2))
    means = (spreads + (tiles - 1) * LANES).lanes(dim - (tiles - 1) * LANES, 1)
    for top in loop(0, rows.length, LANES):
        size, scratch[0], scratch[1] = minimum(rows.length - top, LANES), 0, 0
        for tile in loop(0, tiles):
            rows.multiply(top, size, lifted + tile * rows.width, spreads + tile * LANES)
        for row in loop(0, size):
            centres[row], means[row] = means[row], 0
        for row in loop(0, size):
            squares = local()
            for tile in loop(0, tiles):
                squares[0] += (lanes := spreads[tile * LANES + row]) * lanes
            reaches[row] = lane_sum(squares[0])

        # Each row's centre and squared reach give way to the slope in its centre, and that in its reach over its reach.
        for own, sums, weights, y in in_registers(
            scratch, loss, rows.weights + top, (rows.y or rows.weights) + top
        ):
            reach, (total, by_centre, by_reach) = sqrt(own[1]), (local(own.width) for _ in range(3))
            for node in loop(0, count):
                value, slope = terms(own[0] + reach * nodes[node], y[0] if rows.y else None)
                total[0] += masses[node] * value
                by_centre[0] += masses[node] * slope
                by_reach[0] += masses[node] * nodes[node] * slope
            sums[0] += (weights[0] * total[0]).cast("fpext", "double")
            own[0], own[1] = weights[0] * by_centre[0], weights[0] * by_reach[0] * (1 / (reach + 1e-30))

        for tile in loop(0, tiles):
            for row in loop(0, size):
                spreads[tile * LANES + row] *= reaches[row]
        for row in loop(0, size):
            means[row] = centres[row]
        for tile in loop(0, tiles):
            rows.add_transposed(top, size, spreads + tile * LANES, gradient + tile * rows.width)
