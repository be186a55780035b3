"""The compiled twin of `RepeatedSweep`."""

import math
from typing import Any

import numpy as np

from evi_service.engine.core.compiled.arithmetic import (
    PANEL,
    PRODUCT_COST,
    add_product,
    in_registers,
    minimum,
)
from evi_service.engine.core.compiled.kernels import Kernel, call, empty_tiles, floats, from_tiles, to_tiles
from evi_service.engine.core.compiled.tracing import LANES, Memory, TracedTerms, Value, local, loop, when
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import map_pieces
from evi_service.engine.regression.density.fused.rows import (
    PIECE_COST,
    ROW_COST,
    TracedRows,
    cost_of_cells,
    cut,
    fields_of,
)
from evi_service.engine.regression.density.lifted import LiftedRows

_BLOCK = 8 * PANEL
# Rows that cost less than this, or than a few times the products with the square matrices, are not worth a guide.
_CHEAP = 2000


class FusedSweep:
    def __init__(self, terms: TracedTerms, rows: LiftedRows, quadratic: Array, prior: Array | None) -> None:
        """`quadratic` (dim, dim + 1) gives the rest of the gradient. `prior` is its `Quadratic.lifted`, if any."""
        own = cost_of_cells(rows) + ROW_COST * len(rows)
        shared = PRODUCT_COST * rows.dim**2 * ((prior is None) + 2 * (rows.lift is not None))
        self.cheap = own < max(_CHEAP, 4 * shared)
        pieces = cut(rows, math.ceil(own / max(PIECE_COST, 10 * shared)))
        scratch, cost = _BLOCK + 2 * (rows.dim + 1 + rows.cells.shape[1]), own / len(pieces) + shared
        fields = {
            "quadratic": floats(quadratic / len(pieces)) if prior is None else None,
            "prior": None if prior is None else floats(prior.T / [len(pieces), 1]),
            "lift": None if rows.lift is None else floats(rows.lift),
        }
        self.kernels = [
            Kernel(_sweep, scratch, cost, terms=terms, dim=rows.dim, **fields, **fields_of(piece))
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


def _sweep(
    points: Memory,
    gradient: Memory,
    potential: Memory,
    scratch: Memory,
    terms: TracedTerms,
    dim: Value,
    quadratic: Memory | None,
    prior: Memory | None,
    lift: Memory | None,
    **fields: Any,
) -> None:
    rows, t, padded = TracedRows(**fields), scratch, scratch + _BLOCK
    by_padded = padded + (dim + 1)
    for i in loop(0, dim):
        padded[i], by_padded[i] = points[i], 0
    padded[dim], by_padded[dim] = 1, 0
    if quadratic is not None:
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
    if prior is not None:
        for i in loop(0, rows.width):
            by_lifted[i] = (away := lifted[i] - prior[2 * i + 1]) * prior[2 * i]
            with when(potential.given):
                potential[0] += (0.5 * away * by_lifted[i]).cast("fpext", "double")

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
