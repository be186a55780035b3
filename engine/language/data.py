"""The numbers that a model's names stand for: those given with it, and a table's columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.language.parsing import normalised
from evi_service.engine.tables.distinct import ordered_levels
from evi_service.engine.tables.table import Table


class Data:
    def __init__(self, given: Mapping[str, Any], table: Table | None) -> None:
        self._table = table
        self._columns = {normalised(column.name): column for column in table.info.columns} if table else {}
        self.given = {normalised(name): _array(name, values) for name, values in given.items()}
        self.used: dict[str, Array] = {}
        self.levels: dict[str, list[str]] = {}  # of the text columns that were used

    @property
    def names(self) -> list[str]:
        return [*self.given, *self._columns]

    def get(self, name: str) -> Array | None:
        if name not in self.used and (name in self.given or name in self._columns):
            self.used[name] = self.given[name] if name in self.given else self._column(name)
        return self.used.get(name)

    def _column(self, name: str) -> Array:
        assert self._table
        column = self._columns[name]
        values, problem = self._table.values(column), None
        if column.missing:
            problem = f"has {column.missing:,} missing values. Fill them in, or upload the complete rows."
        elif column.type == "mixed":
            problem = (
                f"has text among its numbers ({column.problem}). Correct it, or read that text as missing."
            )
        elif column.type == "date":
            problem = "holds dates. Upload them as numbers, such as days since the first."
        if problem:
            raise InputError(f"The column {column.name!r} {problem}", "target.dataset")
        if column.type == "text":
            levels = self.levels[column.name] = ordered_levels(column, values)
            values = values.cast(pl.String).cast(pl.Enum(levels)).to_physical()
        return values.cast(pl.Float64).to_numpy()


def _array(name: str, values: Any) -> Array:
    if isinstance(values, list) and len({len(row) if isinstance(row, list) else 0 for row in values}) > 1:
        raise InputError(f"The rows of {name!r} differ in length. Make them equal.", f"target.data.{name}")
    array = np.array(values, float)
    if not array.size:
        raise InputError(f"{name!r} is empty. Give it values, or remove it.", f"target.data.{name}")
    return array
