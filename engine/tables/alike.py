"""A second table, of rows to predict or to test on, must mean by its cells what the training table did."""

import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.tables.durations import parse_durations
from evi_service.engine.tables.gaps import rules_by_column
from evi_service.engine.tables.numbers import parse_numbers
from evi_service.engine.tables.table import CellRules, Column, Table


def require_read_alike(table: Table, rules: CellRules, columns: list[str], field: str) -> None:
    """Refuse `table` unless it was read by those of `rules` that bear on `columns`."""
    columns = list(dict.fromkeys(columns))
    trained, given = (rules_by_column(r, columns, strict=False) for r in (rules, table.info.read_as))
    for wanted, had in zip(trained, given, strict=True):
        if (
            not (set(wanted.missing) <= set(had.missing) and set(wanted.keep) <= set(had.keep))
            or wanted.blank_no > had.blank_no
            or wanted.exact_case > had.exact_case
        ):
            options = " and ".join(f"{name}={value}" for name, value in rules.rules() if value)
            raise InputError(f"The training table was read with {options}. Read this one so too.", field)


def as_numbers(table: Table, column: Column) -> pl.Series | None:
    """The values of a column that held numbers in training; None if they are no numbers here."""
    values = table.values(column)
    if column.type in ("number", "boolean"):
        return values
    if column.type == "mixed":
        return None
    # On its own, 09 reads as a code and 5:30:00 as a time of day.
    readings = (parse_numbers(values, "."), parse_durations(values, column.name))
    return next((numbers for numbers in readings if numbers.null_count() == column.missing), None)
