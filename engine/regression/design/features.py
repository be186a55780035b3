"""Which columns of a table are features, and why the others are left out."""

import re

import numpy as np
import polars as pl

from evi_service.engine.regression.design.refusals import UnusableColumnError
from evi_service.engine.tables.cells import OTHER_UNITS
from evi_service.engine.tables.distinct import without_gaps
from evi_service.engine.tables.table import Column, Table

_ID_NAME = re.compile(
    r"(?i:(^|[\s_.])(id|uuid|row_?(names?|num(ber)?))$|^(index|idx|row)$|^id[\s_.]"
    r"|(user|customer|client|patient|subject|person|member|employee|order|account|case|record|row)id$)|[a-z]I[dD]$"
)
_DATE_NAME = re.compile(r"date|time|_at$|_on$", re.IGNORECASE)
# With fewer rows, consecutive numbers may as well be doses (from 0 or 1) or years (from elsewhere).
_MIN_COUNTER_ROWS = 15
_MIN_SERIAL_ROWS = 100
# Text with no more levels than this is a category, however few the rows.
_FEW_LEVELS = 8


def guess_features(table: Table, left_out: set[str], as_levels: set[str]) -> tuple[list[str], dict[str, str]]:
    """The columns that suit, in file order, and why each of the others does not."""
    chosen, skipped = [], {}
    for column in table.info.columns:
        if column.name in left_out:
            continue
        if column.name not in as_levels and (reason := _reason_to_skip(table, column)):
            skipped[column.name] = reason
        else:
            chosen.append(column.name)
    return chosen, skipped


def _reason_to_skip(table: Table, column: Column) -> str | None:
    if column.missing == table.info.rows:
        return "it is empty"
    if column.unnamed and column.missing > table.info.rows / 2:
        return "it has no name and is mostly empty, like notes beside a table"
    if column.type == "date" or _are_numeric_dates(table, column):
        return "it holds dates or times; derive a number from it to use it"
    if column.levels is not None and len(column.levels) == 1:
        return "it is constant, but for its gaps" if column.missing else "it is constant"
    if _is_identifier(table, column):
        return "it looks like a row number, an identifier or free text; name it in `features` or the formula to use it"
    return None


def _are_numeric_dates(table: Table, column: Column) -> bool:
    """Such as 20220602; or a count of seconds or milliseconds since 1970, in whole days or under a date's name."""
    if table.values(column).dtype not in (pl.Int32, pl.Int64):
        return False
    n = without_gaps(table.values(column)).to_numpy()
    year, month, day = n // 10_000, n // 100 % 100, n % 100
    if ((year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
        return True
    recent = ((n > 6e8) & (n < 4e9)).all() or ((n > 6e11) & (n < 4e12)).all()
    return bool(recent and (_DATE_NAME.search(column.name) or not (n % 86_400).any()))


def _is_identifier(table: Table, column: Column) -> bool:
    if column.levels is not None and len(column.levels) <= min(_FEW_LEVELS, table.info.rows / 2):
        return False
    values = without_gaps(table.values(column))
    first_and_unnamed = column is table.info.columns[0] and column.unnamed
    named_as_one = bool(_ID_NAME.search(column.name)) or first_and_unnamed
    # An index keeps counting up through filtering, and starts again where tables were joined. R calls it X.
    if (column.unnamed or column.name in ("X", "X.1")) and values.dtype.is_integer():
        rising = (np.diff(values.to_numpy().astype(np.int64)) > 0).mean() > 0.8
        if rising or (column.unnamed and values.is_unique().all()):
            return True
    if column.type == "text" or (named_as_one and values.dtype.is_integer()):
        distinct = values.n_unique()
        if named_as_one and distinct == len(values):
            return True
        return distinct > max(_FEW_LEVELS, len(values) / 2)
    if not values.dtype.is_integer():
        return False
    numbers = values.to_numpy()
    low, high = int(numbers.min()), int(numbers.max())
    long_enough = len(numbers) >= (_MIN_COUNTER_ROWS if low in (0, 1) else _MIN_SERIAL_ROWS)
    return long_enough and high - low == len(numbers) - 1 and values.is_unique().all()


def _cure(column: Column) -> str:
    if (column.problem or "").endswith(OTHER_UNITS):
        return "Convert the cells to one unit, or leave the column out."
    return (
        "Correct the cell, or leave the column out. If that text marks a gap, upload the file with `?missing=` and "
        "it; if the cells are codes, name the column in `categorical`."
    )


def require_usable(column: Column, field: str) -> None:
    if column.type == "mixed":
        raise UnusableColumnError(
            f"Column {column.name!r} holds numbers, but {column.problem}. {_cure(column)}", field, column.name
        )
    if column.type == "date":
        raise UnusableColumnError(
            f"Column {column.name!r} holds dates. Derive a number from it, or name it in `categorical`.",
            field,
            column.name,
        )
