"""What each format's reader hands on: named columns whose cells have no meaning yet."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from evi_service.engine.tables.table import Format, ReadAs, level_text

# Digits that a file stores as text are codes if they are this few; more are likely numbers, stored carelessly.
_FEW_CODES = 30


@dataclass(frozen=True)
class Declaration:
    """What a file says of a column's values."""

    labels: dict[str, str] = field(default_factory=dict)  # by each value's `level_text`, in the file's order
    categorical: bool = False  # even if some values have no label

    @classmethod
    def of_levels(cls, levels: Iterable[str]) -> "Declaration":
        return cls({level: level for level in levels}, categorical=True)


@dataclass
class RawTable:
    names: list[str]  # may be empty or repeated
    columns: list[pl.Series]
    read_as: ReadAs
    warnings: list[str] = field(default_factory=list)
    declarations: dict[int, Declaration] = field(default_factory=dict)  # by position
    captions: list[str] = field(default_factory=list)  # one for each name, or none


def typed_table(form: Format, columns: list[tuple[str, pl.Series, Declaration | None]]) -> RawTable:
    """A table from a format that stores each column under a type."""
    raw = RawTable([], [], ReadAs(format=form))
    has_numbers = any(values.dtype.is_numeric() for _, values, _ in columns)
    for name, values, declaration in columns:
        if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Object):
            raw.warnings.append(f"Column {name!r} holds lists, records or bytes, and was left out.")
            continue
        if declaration is None and has_numbers and values.dtype == pl.String and _are_codes(values):
            raw.warnings.append(
                f"Column {name!r} holds digits stored as text, which were read as levels. Else set `?as_number=`."
            )
            declaration = Declaration.of_levels(
                sorted(values.drop_nulls().unique(), key=lambda c: (len(c), c))
            )
        if declaration is not None:
            raw.declarations[len(raw.names)] = declaration
        raw.names.append(name)
        textual = isinstance(values.dtype, pl.Categorical | pl.Enum)
        raw.columns.append(values.cast(pl.String) if textual else values)
    return raw


def _are_codes(values: pl.Series) -> bool:
    digits = all(part.str.contains("^[0-9]*$").all() for part in (values.head(100), values))
    return digits and 2 < values.drop_nulls().n_unique() <= min(_FEW_CODES, len(values) / 2)


def numbered_names(count: int) -> list[str]:
    return [f"column_{position + 1}" for position in range(count)]


def series_of_cells(cells: list[Any]) -> pl.Series:
    """Python's values as numbers if they all are, and else as text."""
    if set(map(type, cells)) <= {int, float, type(None)}:
        return pl.Series(cells, dtype=pl.Float64, strict=False)
    text = pl.Series([None if cell is None else level_text(cell) for cell in cells], dtype=pl.String)
    return pin_decimal_points(text).zip_with(pl.Series([isinstance(cell, float) for cell in cells]), text)


def pin_decimal_points(numbers: pl.Series) -> pl.Series:
    """A typed number that must join a column of text: 1.125 becomes 1.1250, which cannot be read as 1125."""
    return numbers.str.replace(r"^(-?[1-9][0-9]{0,2}\.[0-9]{3})$", "${1}0")
