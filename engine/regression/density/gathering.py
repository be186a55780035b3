"""Sweeps over a design that is mostly zeros, as a factor's indicators are.

Centring and whitening would fill it. So they are applied to the coefficients, and each row gathers its few.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.sweeps import Rows, sum_pieces
from evi_service.engine.regression.families.base import Family, Indices

# A stored cell costs as much as this many of a dense product's.
_SPARSE_COST = 6
_BLOCK_ROWS = 512


@dataclass(frozen=True)
class Gathered:
    """The matrix `cells`·`lift`."""

    cells: sparse.csr_array  # (rows, columns)
    lift: Array  # (columns, width)

    @classmethod
    def of(cls, rows: Rows, zeros: Array, unit_column: Array) -> "Gathered | None":
        """For the rows' matrix, with their offset as one more column; or None if it would not pay.

        Where a column is 0 in the data's units, the matrix holds its entry of `zeros` times `unit_column`.
        """
        count, width = rows.matrix.shape
        budget = (count - width) * width / _SPARSE_COST - 2 * count
        places, values, lift = [], [], np.eye(width + 2, width + 1)
        for position, (column, zero) in enumerate(zip(rows.matrix.T, zeros, strict=True)):
            base = (zero * unit_column).astype(column.dtype)
            stored = np.flatnonzero(np.abs(column - base) > 1e-6 * np.abs(base))
            if 2 * len(stored) > count:
                stored, base = np.arange(count), np.zeros_like(base)
            else:
                lift[-1, position] = zero
            if (budget := budget - len(stored)) < 0:
                return None
            places.append(stored)
            values.append(column[stored] - base[stored])
        for column in (rows.offset, unit_column):
            places.append(np.arange(0 if column is None else count))
            values.append(np.empty(0) if column is None else column)
        starts = np.cumsum([0, *map(len, places)])
        cells = sparse.csc_array((np.concatenate(values), np.concatenate(places), starts), (count, width + 2))
        return cls(cells.tocsr(), lift)

    def times(self, matrix: Array) -> "Gathered":
        return replace(self, lift=self.lift @ matrix)

    def take(self, rows: Indices) -> "Gathered":
        return replace(self, cells=self.cells[rows])


class GatheredSweep:
    """`sweep_rows` for a family with one predictor and no extras, where `gathered` equals the rows' matrix."""

    def __init__(self, family: Family, rows: Rows, gathered: Gathered) -> None:
        self._family, self._lift, self._blocks = family, gathered.lift.astype(rows.matrix.dtype), []
        cells = gathered.cells.astype(rows.matrix.dtype)
        for start in range(0, len(rows), _BLOCK_ROWS):
            block, own = rows.take(span := slice(start, start + _BLOCK_ROWS)), cells[span]
            back = own if block.weights is None else sparse.diags_array(block.weights) @ own
            self._blocks.append((block, own, back.T))

    def __call__(self, coefficients: Array, with_loss: bool, with_gradient: bool) -> tuple[Array, Array]:
        """`coefficients` and the gradient are (width, count)."""
        lifted, count = self._lift @ coefficients, coefficients.shape[1]

        def sweep(piece: slice) -> tuple[Array, Array]:
            loss, gradient = np.zeros(count), np.zeros_like(lifted)
            for block, cells, back in self._blocks[piece]:
                t = (cells @ lifted)[None]
                swept = self._family.sweep(t, block.y, block.weights, np.empty((count, 0)), with_loss)
                loss += swept.loss
                if with_gradient:
                    gradient += back @ swept.slopes[0]
            return loss, gradient

        loss, gradient = sum_pieces(sweep, len(self._blocks), 2 * _BLOCK_ROWS * count)
        return loss, self._lift.T @ gradient.astype(lifted.dtype) if with_gradient else np.zeros_like(
            coefficients
        )
