"""From raw columns to a table: tidy the edges, settle the decimal mark, name and type each column."""

import re
import unicodedata

import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.tables.cells import TextCells, Typed, blank_missing, trimmed, type_values
from evi_service.engine.tables.edges import without_clutter
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import RawTable
from evi_service.engine.tables.table import Column, Table, TableInfo, quote_all, sorted_levels

_PREVIEW_ROWS = 8
_LISTED_LEVELS = 30
_AUTOMATIC_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")  # pandas, Arrow, readr
_MAX_WARNINGS = 50


def interpret(raw: RawTable, options: ReadOptions) -> Table:
    warnings = list(raw.warnings)
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in raw.names]
    columns = [trimmed(values.rename("cells")) for values in raw.columns]
    if raw.read_as.format in ("csv", "excel"):
        names, columns = without_clutter(names, columns, warnings)
    columns = [blank_missing(values, options) for values in columns]
    if not columns or columns[0].is_empty():
        raise InputError("The table has no rows of data. Check that it is the right file, saved whole.")

    unnamed = [bool(_AUTOMATIC_NAME.fullmatch(name)) for name in names]
    names = _unique_names(names, warnings)
    pending = [type_values(values) for values in columns]
    decimal = options.decimal or _decimal_mark(raw, names, pending, warnings)
    described: list[Column] = []
    series: list[pl.Series] = []
    for name, no_name, column in zip(names, unnamed, pending, strict=True):
        if isinstance(column, TextCells):
            column = column.typed(name, options.decimal or column.decimal or decimal)
        warnings += column.warnings
        described.append(_describe(name, column, no_name))
        series.append(column.values.rename(str(len(series))))

    frame = pl.DataFrame(series)
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"{len(warnings) - _MAX_WARNINGS:,} more warnings are not shown."]
    raw.read_as.missing, raw.read_as.keep = options.missing, options.keep
    raw.read_as.decimal = decimal if raw.read_as.format == "csv" else None
    preview = [
        [cell[:200] if isinstance(cell, str) else cell for cell in row]
        for row in frame.head(_PREVIEW_ROWS).rows()
    ]
    return Table(
        frame,
        TableInfo(
            rows=frame.height, columns=described, warnings=warnings, read_as=raw.read_as, preview=preview
        ),
    )


def _unique_names(names: list[str], warnings: list[str]) -> list[str]:
    unique: dict[str, None] = {}
    taken, renamed = set(names), []
    copies: dict[str, int] = {}
    for position, given in enumerate(names):
        name = base = given[:200] or f"column_{position + 1}"
        while name in unique or (name != given and name in taken):
            copies[base] = copies.get(base, 1) + 1
            name = f"{base}_{copies[base]}"
        if name != given:
            renamed.append(name)
        unique[name] = None
    if renamed:
        warnings.append(f"Columns with an empty or repeated name are now called {quote_all(renamed)}.")
    return list(unique)


def _decimal_mark(
    raw: RawTable, names: list[str], columns: list[Typed | TextCells], warnings: list[str]
) -> str:
    """The mark for columns that do not show their own, taken from those that do."""
    shown = {c.decimal for c in columns if isinstance(c, TextCells) and c.decimal}
    if raw.read_as.format == "csv" and any(
        isinstance(c, Typed) and c.values.dtype.is_float() and c.values.count() for c in columns
    ):
        shown.add(".")
    if len(shown) == 1:
        return shown.pop()
    if shown:
        commas = [
            n for n, c in zip(names, columns, strict=True) if isinstance(c, TextCells) and c.decimal == ","
        ]
        warnings.append(
            f"Decimal commas were read in {quote_all(commas)}, though other columns have decimal points. "
            "If these cells are lists, name the column in `categorical`."
        )
    for name, column in zip(names, columns, strict=True):
        cell = column.ambiguous_cell if isinstance(column, TextCells) else None
        if cell is None:
            continue
        # Where commas are the decimal mark, people separate with semicolons.
        if (
            raw.read_as.separator == ","
            and not shown
            and isinstance(column, TextCells)
            and column.groups_thousands
        ):
            warnings.append(
                f"In column {name!r}, the comma in {cell!r} was read as grouping thousands. Else set `?decimal=,`."
            )
            continue
        if "," in cell or raw.read_as.separator == ";" or shown:
            raise InputError(
                f"In column {name!r}, the mark in {cell!r} could be a decimal mark or group thousands, and "
                "no other cell tells which. Name the file's decimal mark: `?decimal=.` or `?decimal=,`.",
                "decimal",
            )
        if raw.read_as.separator == "\t":
            warnings.append(
                f"In column {name!r}, {cell!r} was read with a decimal point. Else set `?decimal=,`."
            )
    return "."


def _describe(name: str, column: Typed, unnamed: bool) -> Column:
    values = column.values
    # The first rows rule out most columns of numbers cheaply.
    few = values.head(1000).n_unique() <= _LISTED_LEVELS and values.n_unique() <= _LISTED_LEVELS
    return Column(
        name=name,
        type=column.type,
        missing=values.null_count(),
        levels=[level[:200] for level in sorted_levels(values, column.merged_spellings)] if few else None,
        problem=column.problem,
        merged_spellings=column.merged_spellings,
        unnamed=unnamed,
    )
