"""A design that is mostly zeros, as a factor's indicators are.

Centring and whitening would fill it. So they are applied to the coefficients, and each row gathers its few.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.sweeps import Rows
from evi_service.engine.regression.families.base import Indices

# A stored cell costs as much as this many of a dense product's.
_SPARSE_COST = 6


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
            stored = np.flatnonzero(np.abs(column - base) > 3e-7 * np.abs(base))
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
