"""The compiled twin of `RepeatedSweep`: products, losses and slopes in one pass, with nothing leaving the cache."""

import math

import numpy as np

from evi_service.engine.core.compiled.arithmetic import PANEL, add_product, in_registers, minimum
from evi_service.engine.core.compiled.kernels import Kernel, empty_tiles, floats, from_tiles, to_tiles
from evi_service.engine.core.compiled.tracing import LANES, Memory, Value, local, loop, when
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import map_pieces, slices
from evi_service.engine.regression.density.gathering import Gathered
from evi_service.engine.regression.density.sweeps import Rows
from evi_service.engine.regression.families.base import TracedTerms

_BLOCK = 8 * PANEL
# The work, for each point, of a piece of a tall table. A piece is one thread's share.
_PIECE_COST = 60_000
# Of a dense matrix's cell and of a sparse one's, both ways; and of a row's loss and slope.
_DENSE_COST, _SPARSE_COST, _ROW_COST = 0.04, 0.07, 0.5


class FusedSweep:
    def __init__(self, terms: TracedTerms, rows: Rows, gathered: Gathered | None, quadratic: Array) -> None:
        """`gathered` equals the rows' matrix. `quadratic` (dim, dim + 1) gives the rest of the gradient."""
        dim, lift = len(quadratic), None if gathered is None else floats(gathered.lift)
        cells = _DENSE_COST * rows.matrix.size if gathered is None else _SPARSE_COST * gathered.cells.nnz
        own, shared = cells + _ROW_COST * len(rows), _DENSE_COST * dim**2 * (0.5 + (lift is not None))
        count, self.kernels = math.ceil((own + 1) / max(_PIECE_COST, 10 * shared)), []
        size, width = max(math.ceil(len(rows) / count), 1), dim + 1 if lift is None else len(lift)
        spans = list(slices(slice(0, max(len(rows), 1)), size))
        quadratic = floats(quadratic / len(spans))
        for span in spans:
            block, sparse = rows.take(span), None if gathered is None else gathered.cells
            self.kernels.append(
                Kernel(
                    _sweep,
                    2 * (dim + 1 + width) + _BLOCK,
                    own / len(spans) + shared,
                    terms=terms,
                    dim=dim,
                    width=width,
                    rows=len(block),
                    quadratic=quadratic,
                    lift=lift,
                    cells=floats(block.matrix if sparse is None else sparse.data),
                    columns=None if sparse is None else sparse.indices.astype(np.int32, copy=False),
                    starts=None
                    if sparse is None
                    else sparse.indptr[span.start :].astype(np.int32, copy=False),
                    y=None if block.y is None else floats(block.y),
                    weights=floats(block.weighted(np.ones(len(block)))),
                )
            )

    def __call__(self, points: Array, with_loss: bool, with_gradient: bool) -> tuple[Array, Array]:
        """What is not asked for may be anything."""
        tiles, kernels = to_tiles(points), self.kernels
        losses = np.zeros((len(kernels), len(tiles), LANES))
        gradients = empty_tiles(len(kernels), *tiles.shape[:2])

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
    width: Value,
    rows: Value,
    quadratic: Memory,
    lift: Memory | None,
    cells: Memory,
    columns: Memory | None,
    starts: Memory | None,
    y: Memory | None,
    weights: Memory,
) -> None:
    t, padded = scratch, scratch + _BLOCK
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
        lifted, by_lifted = by_padded + (dim + 1), by_padded + (dim + 1 + width)
        for i in loop(0, 2 * width):
            lifted[i] = 0
        add_product(lifted, lift, (width, dim + 1), padded)

    for top in loop(0, rows, _BLOCK):
        size = minimum(rows - top, _BLOCK)
        for row in loop(0, size):
            total = local()
            if starts and columns:
                for cell in loop(starts[top + row], starts[top + row + 1]):
                    total[0] += cells[cell] * lifted[columns[cell]]
            t[row] = total[0]
        if not starts:
            add_product(t, cells + top * width, (size, width), lifted)
        _take_slopes(terms, t, potential, size, y and y + top, weights + top)
        with when(gradient.given):
            if starts and columns:
                for row in loop(0, size):
                    slope = t[row]
                    for cell in loop(starts[top + row], starts[top + row + 1]):
                        by_lifted[columns[cell]] += cells[cell] * slope
            else:
                add_product(by_lifted, cells + top * width, (size, width), t, transposed=True)

    with when(gradient.given):
        if lift is not None:
            add_product(by_padded, lift, (width, dim + 1), by_lifted, transposed=True)
        for i in loop(0, dim):
            gradient[i] = by_padded[i]


def _take_slopes(
    terms: TracedTerms, t: Memory, potential: Memory, size: Value, y: Memory | None, weights: Memory
) -> None:
    """Replaces each t by its weighted slope. Without a potential, the compiler leaves the losses out."""
    for with_loss in (False, True):
        with when(potential.given if with_loss else potential.given + 1):
            for own, sums in in_registers(t, potential):
                total = local(own.width)
                for row in loop(0, size):
                    loss, slope = terms(own[row], y and y[row])
                    own[row] = slope * weights[row]
                    total[0] += loss * weights[row]
                if with_loss:
                    sums[0] += total[0].cast("fpext", "double")
