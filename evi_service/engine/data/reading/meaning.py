"""From raw columns to a table: tidy the edges, settle the decimal mark, name and type each column."""

import unicodedata

import numpy as np
import polars as pl

from evi_service.engine.data.reading.cells import TextCells, Typed, blank_missing, type_values
from evi_service.engine.data.reading.numbers import looks_numeric
from evi_service.engine.data.reading.options import ReadOptions
from evi_service.engine.data.reading.raw import RawTable
from evi_service.engine.data.table import Column, Table, TableInfo, quote_all, sorted_levels
from evi_service.engine.errors import InputError

_PREVIEW_ROWS = 8
_LISTED_LEVELS = 30
_MAX_FOOTER_ROWS = 5
_MAX_WARNINGS = 50


def interpret(raw: RawTable, options: ReadOptions, tidy: bool = True) -> Table:
    warnings = list(raw.warnings)
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in raw.names]
    columns = [blank_missing(values.rename("cells"), options) for values in raw.columns]
    if tidy:
        names, columns = _without_empty_columns(names, columns)
        columns = _without_empty_rows(names, columns, warnings)
    if not columns or columns[0].is_empty():
        raise InputError("The table has no rows of data. Check that it is the right file, saved whole.")

    unnamed = [not name or name.startswith("Unnamed: ") or name == "__index_level_0__" for name in names]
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


def _without_empty_columns(names: list[str], columns: list[pl.Series]) -> tuple[list[str], list[pl.Series]]:
    kept = [i for i, name in enumerate(names) if name or columns[i].count()]
    return [names[i] for i in kept], [columns[i] for i in kept]


def _without_empty_rows(names: list[str], columns: list[pl.Series], warnings: list[str]) -> list[pl.Series]:
    """Drop blank rows, repeats of the header, and notes beneath the table."""
    if not columns or columns[0].is_empty():
        return columns
    fill = np.full(len(columns[0]), len(columns), dtype=np.int32)
    for values in columns:
        if values.has_nulls():
            fill -= values.is_null().to_numpy()
    keep = fill > 0
    if len(columns) > 1 and all(values.dtype == pl.String for values in columns):
        repeats = np.ones(len(keep), dtype=bool)
        for name, values in zip(names, columns, strict=True):
            repeats &= (values.fill_null("") == name).to_numpy()
        if repeats.any():
            warnings.append(f"The header comes again in {repeats.sum():,} of the rows, which were skipped.")
            keep &= ~repeats
    if len(columns) > 2 and columns[0].dtype == pl.String:
        for row in np.flatnonzero(keep)[: -_MAX_FOOTER_ROWS - 1 : -1]:
            note = columns[0][int(row)]
            if fill[row] > 1 or note is None or looks_numeric(note):
                break
            warnings.append(f"The line {note[:60]!r} beneath the table was skipped.")
            keep[row] = False
    return columns if keep.all() else [values.filter(pl.Series(keep)) for values in columns]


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
