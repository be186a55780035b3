"""Which columns of a table are features, and why the others are left out."""

import re

from evi_service.engine.data.table import Column, Table
from evi_service.engine.errors import InputError

_ID_NAME = re.compile(r"(?i:(^|[\s_.])(id|uuid|row_?(names?|num(ber)?))$|^(index|idx|row)$)|[a-z]I[dD]$")
# With fewer rows, consecutive numbers may as well be doses (from 0 or 1) or years (from elsewhere).
_MIN_COUNTER_ROWS = 15
_MIN_SERIAL_ROWS = 100
# Text with no more levels than this is a category, however few the rows.
_FEW_LEVELS = 8


def choose_features(
    table: Table, label: Column, features: list[str] | None, exclude: list[str], categorical: set[str]
) -> tuple[list[Column], list[str]]:
    """The columns to use, in file order, and a warning for each one that was left out by a guess."""
    excluded = {table.column(name, "target.exclude").name for name in exclude}
    named = None if features is None else {table.column(name, "target.features").name for name in features}
    if named is not None and label.name in named:
        raise InputError(f"{label.name!r} is the label. Remove it from `features`.", "target.features")

    chosen, warnings = [], []
    for column in table.info.columns:
        if column is label or column.name in excluded or (named is not None and column.name not in named):
            continue
        guessed = named is None and column.name not in categorical
        if guessed and (reason := _reason_to_skip(table, column)):
            warnings.append(f"Column {column.name!r} was left out: {reason}.")
            continue
        if column.name not in categorical:
            _require_usable(column)
        chosen.append(column)
    return chosen, warnings


def _reason_to_skip(table: Table, column: Column) -> str | None:
    if column.missing == table.info.rows:
        return "it is empty"
    if column.type == "date":
        return "it holds dates or times; derive a number from it to use it"
    if column.levels is not None and len(column.levels) == 1:
        return "it is constant"
    if _is_identifier(table, column):
        return "it looks like a row number, an identifier or free text; name it in `features` to use it"
    return None


def _is_identifier(table: Table, column: Column) -> bool:
    if column.levels is not None and len(column.levels) <= min(_FEW_LEVELS, table.info.rows / 2):
        return False
    values = table.values(column).drop_nulls()
    named_as_one = bool(_ID_NAME.search(column.name)) or (column.unnamed and column is table.info.columns[0])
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


def _require_usable(column: Column) -> None:
    if column.type == "mixed":
        raise InputError(
            f"Column {column.name!r} holds numbers, but {column.problem}. Correct the cell, upload the file "
            "with `?missing=` and that text, or name the column in `exclude` or `categorical`.",
            "target.features",
        )
    if column.type == "date":
        raise InputError(
            f"Column {column.name!r} holds dates. Derive a number from it, or name it in `categorical`.",
            "target.features",
        )
