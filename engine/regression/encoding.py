"""How rows become a design matrix. It is stored with a result, so new rows are encoded the same way."""

from contextlib import suppress

import numpy as np
import polars as pl
from numpy.typing import DTypeLike, NDArray
from pydantic import BaseModel

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.tables.table import Table, level_key, level_text, quote_all

Indices = NDArray[np.intp]
INTERCEPT = "intercept"


class Feature(BaseModel):
    column: str
    levels: list[str] | None = None  # the first is the baseline; None for a number

    @property
    def names(self) -> list[str]:
        return [self.column] if self.levels is None else [f"{self.column}[{v}]" for v in self.levels[1:]]

    def read(self, table: Table, rows: Indices, field: str) -> NDArray[np.float64] | Indices:
        """The numbers in `rows`, or the positions of their levels."""
        column = table.column(self.column, field)
        values = table.values(column)
        if len(rows) < len(values):
            values = values.gather(rows)
        if self.levels is not None:
            return level_positions(values, self.levels, self.column, rows, field)
        if column.type not in ("number", "boolean") and len(values):
            found = column.problem or f"row {rows[0] + 1:,} holds {values[0][:60]!r}"
            raise InputError(f"Column {self.column!r} must hold numbers, but {found}.", field)
        return values.to_numpy().astype(np.float64, copy=False)


class Encoding(BaseModel):
    label: str
    positive: str
    features: list[Feature]
    intercept: bool
    missing: list[str]  # as the training table was read
    keep: list[str]

    @property
    def parameters(self) -> list[str]:
        names = [name for feature in self.features for name in feature.names]
        if not self.intercept:
            return names
        return [INTERCEPT, *(f"{name} (column)" if name == INTERCEPT else name for name in names)]

    def matrix(
        self,
        table: Table,
        rows: Indices,
        field: str,
        shift: Array | None = None,
        scale: Array | None = None,
        dtype: DTypeLike = np.float64,
    ) -> Array:
        """(rows, parameters), each column shifted and scaled in float64 before it is rounded to `dtype`."""
        matrix = np.ones((len(rows), len(self.parameters)), dtype=dtype, order="F")
        position = int(self.intercept)
        for feature in self.features:
            values = feature.read(table, rows, field)
            for level in range(1, len(feature.names) + 1):
                column = values if feature.levels is None else values == level
                if shift is not None and scale is not None:
                    column = (column - shift[position]) / scale[position]
                matrix[:, position] = column
                position += 1
        return matrix


def complete_rows(table: Table, columns: list[str], field: str) -> Indices:
    """The rows that have a value in each of `columns`."""
    complete = np.ones(table.info.rows, dtype=bool)
    for name in columns:
        column = table.column(name, field)
        if column.missing:
            complete &= table.values(column).is_not_null().to_numpy()
    return np.flatnonzero(complete)


def find_level(text: str, levels: list[str]) -> int | None:
    """The position of `text` among `levels`, despite case, spaces and the spelling of a number."""
    keys = [_value_key(level) for level in levels]
    if text in levels:
        return levels.index(text)
    return keys.index(key) if (key := _value_key(text)) in keys else None


def level_positions(values: pl.Series, levels: list[str], column: str, rows: Indices, field: str) -> Indices:
    if values.is_empty():
        return np.empty(0, dtype=np.intp)
    known = {_value_key(level): i for i, level in enumerate(levels)}
    exact = {level: i for i, level in enumerate(levels)}
    distinct = values.unique(maintain_order=True)
    positions = []
    for value in distinct:
        text = level_text(value)
        position = exact.get(text, known.get(_value_key(text)))
        if position is None:
            row = rows[(values == value).arg_true()[0]] + 1
            raise InputError(
                f"Row {row:,} has {text[:60]!r} in column {column!r}, a level that the training rows lack. "
                f"Use one of {quote_all(levels)}.",
                field,
            )
        positions.append(position)
    return values.replace_strict(distinct, positions, return_dtype=pl.Int64).to_numpy().astype(np.intp)


def _value_key(text: str) -> str:
    with suppress(ValueError):
        text = level_text(float(text))
    return level_key(text)
