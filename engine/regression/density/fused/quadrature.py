"""The compiled twin of `Quadrature`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from evi_service.engine.core.compiled.arithmetic import (
    in_registers,
    lane_sum,
    minimum,
    sqrt,
)
from evi_service.engine.core.compiled.kernels import Kernel, empty_tiles, floats, to_tiles
from evi_service.engine.core.compiled.tracing import LANES, Memory, TracedTerms, Value, local, loop
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import map_pieces
from evi_service.engine.regression.density.blocks import add_up
from evi_service.engine.regression.density.fused.rows import (
    PIECE_COST,
    ROW_COST,
    TracedRows,
    cost_of_cells,
    cut,
    fields_of,
)
from evi_service.engine.regression.density.lifted import LiftedRows
from evi_service.engine.regression.density.quadrature import hermite_rule


class FusedQuadrature:
    def __init__(self, terms: TracedTerms, rows: LiftedRows, count: int) -> None:
        tiles, (nodes, masses) = rows.dim // LANES + 1, map(floats, hermite_rule(count))
        cost = tiles * cost_of_cells(rows) + len(rows) * (ROW_COST * count / LANES + tiles / 8)
        pieces = cut(rows, 2 * math.ceil(cost / PIECE_COST))
        shared = {
            "terms": terms,
            "dim": rows.dim,
            "tiles": tiles,
            "count": count,
            "nodes": nodes,
            "masses": masses,
        }
        self._kernels = [
            Kernel(_quadrature, 2 + tiles * LANES, cost / len(pieces), **shared, **fields_of(piece))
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
    rows, spreads = TracedRows(**fields), scratch + 2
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
