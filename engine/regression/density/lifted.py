"""A regression's rows as a product, so that a design that is mostly zeros stays so.

Centring and whitening would fill a factor's indicators. So they are applied to the coefficients, and each row
gathers its few. A dense design is multiplied out at once, and has no lift.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import map_pieces, product
from evi_service.engine.regression.density.blocks import add_up, gram, row_blocks, transform_rows
from evi_service.engine.regression.density.sweeps import Rows
from evi_service.engine.regression.families.base import Indices

# A stored cell costs as much as so many of a dense product's: in SciPy, and in a kernel.
_SPARSE_COST, _COMPILED_COST = 6, 2
# Gathering must save this many of those cells in each row, to pay for its own making.
_LEAST_SAVING = 8
_SAMPLED_ROWS = 255


@dataclass(frozen=True)
class LiftedRows:
    """t = cells·lift·(z, 1)."""

    cells: Any  # (rows, columns): a CSR array if there is a lift, else a dense one
    lift: Array | None  # (columns, dim + 1), in float64
    y: Array | None
    weights: Array | None
    full: int = 0  # so many leading columns of a CSR array are stored in every row

    @classmethod
    def gathered(cls, rows: Rows, unit_column: Array, compiled: bool) -> "LiftedRows | None":
        """Stores the cells that are not their column's usual value times `unit_column`. None if it would not pay."""
        (count, width), some = rows.matrix.shape, slice(0, None, max(len(rows) // _SAMPLED_ROWS, 1))
        sample = np.sort(rows.matrix[some].T / unit_column[some])
        usual = sample[:, sample.shape[1] // 2]
        shares = _differs(sample, usual[:, None], rows.matrix.dtype).mean(axis=1)
        full = shares > 1 / _COMPILED_COST
        dense, scattered = 1 + full.sum(), shares[~full].sum()
        cost = dense + _COMPILED_COST * scattered if compiled else _SPARSE_COST * (dense + scattered)
        if cost + width**2 / count + _LEAST_SAVING > 0.8 * width:
            return None

        lift = np.eye(width + 2, width + 1)  # for the columns, the offset and the unit column
        lift[-1, :-1] = usual * ~full
        columns = {width + 1: unit_column} | {i: rows.matrix[:, i] for i in np.flatnonzero(full)}
        columns |= {} if rows.offset is None else {width: rows.offset}
        places, values = [np.arange(count, dtype=np.int32)] * len(columns), list(columns.values())
        for i in np.flatnonzero(~full):
            column, base = rows.matrix[:, i], (usual[i] * unit_column).astype(rows.matrix.dtype)
            places.append(stored := np.flatnonzero(_differs(column, base, column.dtype)).astype(np.int32))
            values.append(column[stored] - base[stored])
        starts, order = np.cumsum([0, *map(len, places)], dtype=np.int32), [*columns, *np.flatnonzero(~full)]
        cells = sparse.csc_array(
            (np.concatenate(values, dtype=rows.matrix.dtype), np.concatenate(places), starts),
            (count, len(order)),
        )
        return cls(cells.tocsr(), lift[order], rows.y, rows.weights, len(columns)).cast(rows.matrix.dtype)

    @classmethod
    def whitened(cls, rows: Rows, affine: Affine, dtype: DTypeLike, exact: DTypeLike) -> "LiftedRows":
        """Multiplied out in the precision `exact`, as collinear columns cancel here, and kept in `dtype`."""
        cells = transform_rows(rows.matrix, extended(affine, exact)[:-1], dtype, rows.offset)
        return cls(cells, None, rows.y, rows.weights).cast(dtype)

    def __len__(self) -> int:
        return int(self.cells.shape[0])

    @property
    def dtype(self) -> np.dtype:
        dtype: np.dtype = self.cells.dtype
        return dtype

    @property
    def dim(self) -> int:
        return int((self.cells if self.lift is None else self.lift).shape[1]) - 1

    @property
    def cells_per_row(self) -> float:
        """Stored ones."""
        return float(self.cells.size / max(len(self), 1))

    @property
    def very_sparse(self) -> bool:
        """Whether SciPy too is quicker with the stored cells than BLAS with all."""
        return _SPARSE_COST * self.cells_per_row < self.dim

    def cast(self, dtype: DTypeLike) -> "LiftedRows":
        y, weights = (
            None if each is None else each.astype(dtype, copy=False) for each in (self.y, self.weights)
        )
        return replace(self, cells=self.cells.astype(dtype, copy=False), y=y, weights=weights)

    def take(self, part: Indices | slice) -> "LiftedRows":
        y, weights = (None if each is None else each[part] for each in (self.y, self.weights))
        return replace(self, cells=self.cells[part], y=y, weights=weights)

    def for_columns(self, values: Array) -> Array:
        """From (…, dim) to (…, columns), for rows that were just gathered. The unit column and the offset get 0."""
        assert self.lift is not None
        return np.asarray(values @ self.lift[:, :-1].T * (np.arange(len(self.lift)) > 0))

    def weighted(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def pulled_back(self, affine: Affine) -> "LiftedRows":
        """Dense rows must be whitened already, so that no columns cancel and their own precision will do."""
        if self.lift is not None:
            return replace(self, lift=product(self.lift, extended(affine)))
        return replace(self, cells=transform_rows(self.cells, extended(affine, self.dtype), self.dtype))

    def multiplied_out(self) -> "LiftedRows":
        return self if self.lift is None else replace(self, cells=self.cells @ self._rounded_lift, lift=None)

    def lifted(self, padded: Array) -> Array:
        """What the cells are multiplied with, for points that are the columns of `padded` (dim + 1, count)."""
        padded = padded.astype(self.dtype, copy=False)
        return padded if self._rounded_lift is None else product(self._rounded_lift, padded)

    def lowered(self, by_lifted: Array) -> Array:
        """From gradients in what `lifted` gives to those in its argument."""
        lift = self._rounded_lift
        return by_lifted if lift is None else product(lift.T, by_lifted.astype(self.dtype, copy=False))

    def sum_blocks(
        self, work: Callable[[slice, "LiftedRows"], tuple[Array, ...]], cost: float
    ) -> tuple[Array, ...]:
        """The float64 sums of `work` on each block, which it is given with its place. `cost` is one row's."""
        blocks = self._blocks

        def piece(part: slice) -> tuple[Array, ...]:
            return add_up(work(*block) for block in blocks[part])

        return add_up(map_pieces(piece, len(blocks), int(cost * len(blocks[0][1])), eager=True))

    def spreads(self, gaussian: Affine | None = None) -> tuple[Array, Array]:
        """The mean and the sd of each row's t, where z follows `gaussian`, or else N(0, I)."""
        (centres, sds), lifted = np.empty((2, len(self))), self._rounded_lift
        lifted = lifted if gaussian is None else self.lifted(extended(gaussian))

        def measure(span: slice, block: LiftedRows) -> tuple[Array]:
            t = block.cells if lifted is None else block.cells @ lifted
            centres[span], sds[span] = t[:, -1], np.sqrt(np.vecdot(t[:, :-1], t[:, :-1]))
            return (np.empty(0),)

        self.sum_blocks(measure, 0 if lifted is None else self.dim * (1 + self.cells_per_row / 32))
        return centres, sds

    def leading_columns(self) -> Indices:
        """Where each row has its largest cell."""
        if self.lift is not None and self.very_sparse:
            return np.asarray(abs(self.cells).argmax(axis=1))
        return np.concatenate([np.abs(self._dense(block)).argmax(axis=1) for _, block in self._blocks])

    def quadratic(self, slopes: Array, curvatures: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian in z of a sum over the rows, from each term's derivatives in t."""
        if self.lift is not None and self.very_sparse:
            lift, cells = self.lift[:, :-1], self.cells.astype(np.float64)
            return slopes @ cells @ lift, lift.T @ ((cells.T * curvatures) @ cells @ lift)

        def terms(span: slice, block: LiftedRows) -> tuple[Array, Array]:
            x = self._dense(block)
            return slopes[span].astype(x.dtype) @ x, gram(x, curvatures[span].astype(x.dtype))

        gradient, hessian = self.sum_blocks(terms, self.dim * (1 + self.dim / 64))
        return gradient, hessian

    def _dense(self, block: "LiftedRows") -> Array:
        """A block's slopes in z."""
        return np.asarray(block.cells if self.lift is None else block.cells @ self._rounded_lift)[:, :-1]

    @cached_property
    def _rounded_lift(self) -> Array | None:
        return None if self.lift is None else self.lift.astype(self.dtype)

    @cached_property
    def _blocks(self) -> list[tuple[slice, "LiftedRows"]]:
        """Cutting a sparse array takes as long as using it, so it is done once."""
        spans = list(row_blocks(slice(0, len(self)), self.dim + 16))
        return (
            [(span, self.take(span)) for span in spans] if len(spans) > 1 else [(slice(None), replace(self))]
        )


def _differs(values: Array, usual: Array, dtype: np.dtype) -> Array:
    """By more than the rounding of `dtype`."""
    return np.asarray(np.abs(values - usual) > 2.5 * np.finfo(dtype).eps * np.abs(usual))


def extended(affine: Affine, dtype: DTypeLike = np.float64) -> Array:
    """The map as a matrix, on points with a 1 appended."""
    matrix = np.zeros(np.add(affine.factor.shape, 1), dtype)
    matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = affine.factor, affine.mean, 1
    return matrix
