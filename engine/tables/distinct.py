"""A column's distinct values. Waking polars' threads takes longer than NumPy or Python need for a short one."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evi_service.engine.tables.table import Cell, Column, level_key, level_text

_SHORT = 10_000


def without_gaps(values: pl.Series) -> pl.Series:
    return values.drop_nulls() if values.has_nulls() else values


def distinct(values: pl.Series) -> list[Cell]:
    """Sorted: numbers by value, and text by code point."""
    if len(values) > _SHORT:
        return without_gaps(values).unique().sort().to_list()
    return sorted(set(values.to_list()) - {None})


def numbered(values: pl.Series) -> tuple[list[Cell], NDArray[np.intp]]:
    """The `distinct` values, and each row's position among them. A gap has −1."""
    found = distinct(values)
    if values.dtype != pl.String and not values.has_nulls():
        return found, np.searchsorted(np.array(found, (cells := values.to_numpy()).dtype), cells)
    if values.dtype == pl.String and len(values) > _SHORT:
        codes = values.cast(pl.Enum(map(str, found))).to_physical()
        return found, codes.cast(pl.Int64).fill_null(-1).to_numpy()
    positions = {value: i for i, value in enumerate([None, *found], start=-1)}
    return found, np.fromiter(map(positions.__getitem__, values.to_list()), np.intp, len(values))


def ordered_levels(column: Column, values: pl.Series) -> list[str]:
    """The levels among `values`, which are some rows of `column`: in its declared order, or else sorted."""
    present = [level_text(value) for value in distinct(values)]
    if column.merged_spellings:  # its case is haphazard
        present.sort(key=level_key)
    order = {level: position for position, level in enumerate(column.declared_levels or [])}
    return sorted(present, key=lambda level: order.get(level, len(order)))
