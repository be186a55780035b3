"""A regression's rows as kernels take them: in pieces, as plain arrays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from evi_service.engine.core.compiled.arithmetic import (
    PRODUCT_COST,
    add_product,
)
from evi_service.engine.core.compiled.kernels import floats
from evi_service.engine.core.compiled.tracing import LANES, Memory, Value, local, loop
from evi_service.engine.core.parallel import slices
from evi_service.engine.regression.density.lifted import LiftedRows

# Of a sparse matrix's cell, both ways; and of a row's loss and slope.
_CELL_COST, ROW_COST = 0.07, 0.4
# The work, for each point, of a piece of a tall table. A piece is one thread's share.
PIECE_COST = 60_000


def cost_of_cells(rows: LiftedRows) -> float:
    dense = rows.cells.size if rows.lift is None else len(rows) * rows.full
    return float(2 * PRODUCT_COST * dense + _CELL_COST * (rows.cells.size - dense))


def cut(rows: LiftedRows, count: int) -> list[LiftedRows]:
    if count < 2:
        return [rows]
    return [rows.take(span) for span in slices(slice(0, len(rows)), math.ceil(len(rows) / count))]


def fields_of(rows: LiftedRows) -> dict[str, Any]:
    """What `TracedRows` takes. Rows of no weight fill the last tile."""
    cells, padding = rows.cells, np.zeros(LANES, np.float32)
    matrix, scattered = cells, dict.fromkeys(["cells", "columns", "starts"])
    if rows.lift is not None:
        rest = cells.indices >= rows.full
        matrix = cells.data[~rest].reshape(len(rows), rows.full)
        scattered = {
            "cells": floats(cells.data[rest]),
            "columns": cells.indices[rest].astype(np.int32),
            "starts": (cells.indptr - rows.full * np.arange(len(rows) + 1)).astype(np.int32),
        }
    return scattered | {
        "length": len(rows),
        "width": cells.shape[1],
        "full": matrix.shape[1],
        "matrix": floats(matrix),
        "y": None if rows.y is None else np.append(floats(rows.y), padding),
        "weights": np.append(floats(rows.weighted(np.ones(len(rows)))), padding),
    }


@dataclass(frozen=True)
class TracedRows:
    """`LiftedRows` as a kernel sees them. `matrix` holds the `full` columns, and CSR arrays any others."""

    length: Value
    width: Value
    full: Value
    matrix: Memory
    cells: Memory | None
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
        add_product(out, self.matrix + top * self.full, (size, self.full), tile)

    def add_transposed(self, top: Value, size: Value, tile: Memory, out: Memory) -> None:
        add_product(out, self.matrix + top * self.full, (size, self.full), tile, transposed=True)
        for row in loop(0, size) if self.cells else ():
            lanes = tile[row]
            for column, value in self._stored(top + row):
                out[column] += value * lanes

    def _stored(self, row: Value) -> Iterator[tuple[Value, Value]]:
        if self.cells and self.starts and self.columns:
            for cell in loop(self.starts[row], self.starts[row + 1]):
                yield self.columns[cell], self.cells[cell]
