"""A second table, of rows to predict or to test on, must mean by its cells what the training table did."""

import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.tables.table import CellRules, Column, Table


def require_read_alike(table: Table, rules: CellRules, columns: list[str], field: str) -> None:
    """Refuse `table` unless it was read by those of `rules` that bear on `columns`."""
    read_as = table.info.read_as
    if not (set(rules.missing) <= set(read_as.missing) and set(rules.keep) <= set(read_as.keep)):
        raise InputError(
            f"The training table was read with missing={rules.missing} and keep={rules.keep}. "
            "Read this one so too.",
            field,
        )


def as_numbers(table: Table, column: Column) -> pl.Series | None:
    """The values of a column that held numbers in training; None if they are no numbers here."""
    return table.values(column) if column.type in ("number", "boolean") else None
