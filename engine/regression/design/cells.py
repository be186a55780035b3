"""Some rows of a table, read as a model needs them: as numbers, or as the positions of levels."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import Indices
from evi_service.engine.regression.formula.terms import Variable
from evi_service.engine.tables.alike import as_numbers
from evi_service.engine.tables.distinct import numbered
from evi_service.engine.tables.table import Table, level_finder, level_text, quote_all

# Squares of numbers outside this range leave float64.
LARGEST, SMALLEST = 1e100, 1e-100
UNKNOWN = -1
# A fit reads each column several times, which on a short table costs more than keeping it.
_MOST_KEPT_ROWS = 5000
_MOST_SPREAD = 50


@dataclass(frozen=True)
class Cells:
    table: Table
    rows: Indices  # in rising order
    at_fault: str  # the option to blame for a cell that cannot be used
    weights: Array | None = None  # how many observations each row stands for
    changes: dict[str, Array | str] = field(default_factory=dict)  # columns as they might have been
    _positions: dict[tuple[str, ...], Indices] = field(default_factory=dict, init=False)
    _numbers: dict[str, Array] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, part: Indices | slice) -> "Cells":
        return replace(
            self, rows=self.rows[part], weights=None if self.weights is None else self.weights[part]
        )

    def changed(self, column: str, value: Array | str) -> "Cells":
        """The same rows, with other numbers in `column`, or one level throughout."""
        other = replace(self, changes={column: value})
        other._positions.update(self._positions)
        return other

    def has(self, column: str) -> bool:
        with suppress(InputError):
            return bool(self.table.column(column))
        return False

    def series(self, column: str) -> pl.Series:
        return self._of_rows(self.table.values(self.table.column(column, self.at_fault)))

    def numbers(self, column: str) -> Array:
        if (changed := self.changes.get(column)) is not None:
            return np.full(len(self), float(changed)) if isinstance(changed, str) else changed
        if column in self._numbers:
            return self._numbers[column]
        described = self.table.column(column, self.at_fault)
        if (values := as_numbers(self.table, described)) is not None:
            numbers = self._as_array(values).astype(np.float64, copy=False)
            if len(self) <= _MOST_KEPT_ROWS:
                numbers.flags.writeable, self._numbers[column] = False, numbers
            return numbers
        if len(self):
            found = described.problem or f"row {self.rows[0] + 1:,} holds {self.series(column)[0][:60]!r}"
            raise InputError(f"Column {column!r} must hold numbers, but {found}.", self.at_fault)
        return np.empty(0)

    def values(self, variable: Variable) -> Array:
        """A variable's numbers, all of them finite."""
        values = variable.expression.evaluate(self)
        if len(values) != len(self):  # it uses no column
            values = np.full(len(self), values[0])
        if variable.expression.column is None and not (usable := np.abs(values) <= LARGEST).all():
            first = int(np.argmin(usable))
            columns = dict.fromkeys(variable.expression.columns())
            where = "".join(
                f", where {name!r} is {self.numbers(name)[first]:g}" for name in list(columns)[:3]
            )
            cure = "For zeros, log1p(x) is log(1 + x). Else c" if "log" in variable.name else "C"
            raise InputError(
                f"{variable.name[:80]} has no finite value in row {self.rows[first] + 1:,}{where}. "
                f"{cure}hange the term, or correct the cell or mark its value as missing.",
                self.at_fault,
            )
        return values

    def positions(self, column: str, levels: list[str], allow_unknown: bool = False) -> Indices:
        """With `allow_unknown`, a gap or a new level is UNKNOWN."""
        if isinstance(changed := self.changes.get(column), str):
            return np.full(len(self), levels.index(changed))
        if (key := (column, *levels)) not in self._positions:
            self._positions[key] = self._find(column, levels, allow_unknown)
        return self._positions[key]

    def moments(self, values: Array) -> tuple[float, float, float]:
        count = len(self) if self.weights is None else float(self.weights.sum())
        shifted = values - values[0]  # exactly zero if the column is constant
        mean = (shifted.sum() if self.weights is None else shifted @ self.weights) / count
        shifted -= mean
        squares = shifted @ (shifted if self.weights is None else shifted * self.weights)
        return float(values[0] + mean), float(np.sqrt(squares / count)), count

    @property
    def _index(self) -> Indices | slice:
        if len(self) and self.rows[-1] - self.rows[0] == len(self) - 1:
            return slice(int(self.rows[0]), int(self.rows[-1]) + 1)
        return self.rows

    def _as_array(self, values: pl.Series) -> Array:
        """NumPy picks rows sooner than polars does, unless it must convert many more than it picks."""
        if len(values) <= _MOST_KEPT_ROWS:
            return values.to_numpy()[self._index]
        span = int(self.rows[-1] - self.rows[0]) + 1 if len(self) else 0
        if len(self) < span <= _MOST_SPREAD * len(self):
            return np.asarray(values.slice(int(self.rows[0]), span).to_numpy()[self.rows - self.rows[0]])
        return self._of_rows(values).to_numpy()

    def _of_rows(self, values: pl.Series) -> pl.Series:
        return values if len(self) == len(values) else values[self._index]

    def _find(self, column: str, levels: list[str], allow_unknown: bool) -> Indices:
        values = self.series(column)
        find, (distinct, order) = level_finder(levels), numbered(values)
        found = [find(level_text(value)) for value in distinct]
        known = np.array([*(UNKNOWN if each is None else each for each in found), UNKNOWN], np.intp)
        positions: Indices = known[order]
        if None in found and not allow_unknown:
            first = int(np.argmax(positions == UNKNOWN))
            raise InputError(
                f"Row {self.rows[first] + 1:,} has {level_text(values[first])[:60]!r} in column {column!r}, a level "
                f"that the training rows lack. Use one of {quote_all(levels)}.",
                self.at_fault,
            )
        return positions


def complete_rows(table: Table, columns: list[str], at_fault: str) -> Cells:
    """The rows that have a value in each of `columns`."""
    complete = np.ones(table.info.rows, dtype=bool)
    for name in columns:
        column = table.column(name, at_fault)
        if column.missing:
            complete &= table.values(column).is_not_null().to_numpy()
    return Cells(table, np.flatnonzero(complete), at_fault)
