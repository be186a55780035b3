"""From raw columns to a table: tidy the edges, settle the decimal mark, name and type each column."""

import re
import unicodedata

import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.tables.cells import TextCells, Typed, trimmed, type_values
from evi_service.engine.tables.declared import as_declared
from evi_service.engine.tables.distinct import ordered_levels
from evi_service.engine.tables.edges import without_clutter
from evi_service.engine.tables.gaps import ColumnRules, blank_missing, blanks_as_no, rules_by_column
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import Declaration, RawTable
from evi_service.engine.tables.table import Column, Table, TableInfo, quote_all

_PREVIEW_ROWS = 8
_LISTED_LEVELS = 30
_AUTOMATIC_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")  # pandas, Arrow, readr
_MAX_WARNINGS = 50


def interpret(raw: RawTable, options: ReadOptions, new_rows: bool = False) -> Table:
    """`new_rows` are rows to predict, which need not have every column that `options` name."""
    warnings = list(raw.warnings)
    names = [_tidy(name) for name in raw.names]
    captions = dict(enumerate(raw.captions))
    columns = [
        values.rename("cells") if position in raw.declarations else trimmed(values.rename("cells"))
        for position, values in enumerate(raw.columns)
    ]
    kept = list(range(len(names)))
    if raw.read_as.format in ("csv", "excel"):
        kept = [i for i in kept if names[i] or columns[i].count()]
        names = [names[i] for i in kept]
        columns = without_clutter(names, [columns[i] for i in kept], warnings)
    if not columns or columns[0].is_empty():
        raise InputError("The table has no rows of data. Check that it is the right file, saved whole.")

    unnamed = [bool(_AUTOMATIC_NAME.fullmatch(name)) for name in names]
    names = unique_names(names, warnings)
    rules = rules_by_column(options, names, strict=not new_rows)
    declarations = [raw.declarations.get(position) for position in kept]
    pending, gap_words = zip(*map(_pending, names, columns, declarations, rules), strict=True)
    decimal = options.decimal or _decimal_mark(raw, names, list(pending), warnings)
    described: list[Column] = []
    series: list[pl.Series] = []
    for i, (name, column, rule) in enumerate(zip(names, pending, rules, strict=True)):
        if isinstance(column, TextCells):
            mark = options.decimal or column.decimal or decimal
            column = column.typed(name, mark, rule.exact_case, rule.as_number, new_rows)
            if rule.own_missing and column.type == "number":  # 9999 may have been written 9,999 or $9999
                column.values = blank_missing(column.values, ColumnRules(rule.own_missing))[0]
        if rule.blank_no and column.type != "mixed":
            column = _with_blanks_as_no(name, column, columns[i], rule, new_rows)
        warnings += column.warnings
        about = _describe(name, column, unnamed[i])
        about.caption = _tidy(captions.get(kept[i], ""))[:200] or None
        if column.type == "text":
            about.gap_words = gap_words[i]
        elif declaration := declarations[i]:
            about.value_labels = {
                code: label for code, label in declaration.labels.items() if code != label
            } or None
        described.append(about)
        series.append(column.values.rename(str(i)))

    frame = pl.DataFrame(series)
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"{len(warnings) - _MAX_WARNINGS:,} more warnings are not shown."]
    raw.read_as = raw.read_as.model_copy(update=dict(options.rules()))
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


def _tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def _pending(
    name: str, values: pl.Series, declaration: Declaration | None, rules: ColumnRules
) -> tuple[Typed | TextCells, list[str]]:
    """A column as far as it can be typed without the others, and the words that were gaps in it."""
    if declaration is not None:
        if values.dtype.is_numeric():
            values = blank_missing(values, rules)[0]
            # A code is also missing if its label is.
            codes = [code for code, label in declaration.labels.items() if label in rules.missing]
            values = blank_missing(values, ColumnRules(codes))[0]
        if not rules.as_number and (typed := as_declared(values, declaration, rules.missing)):
            return typed, []
        values = trimmed(values)
    values, words = blank_missing(values, rules)
    return type_values(name, values), words


def _with_blanks_as_no(
    name: str, column: Typed, cells: pl.Series, rules: ColumnRules, new_rows: bool
) -> Typed:
    blank = trimmed(cells).is_null()
    if not blank.any() and not new_rows:
        # R writes a blank as NA. Beside true blanks, NA stays a gap; and the user's own codes always do.
        blank = blank_missing(cells, ColumnRules(keep=rules.keep))[0].is_null()
    values = blanks_as_no(name, column.values, blank)
    return Typed(values, "boolean" if values.dtype == pl.Boolean else "number")


def unique_names(names: list[str], warnings: list[str]) -> list[str]:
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
    about = Column(
        name=name,
        type=column.type,
        missing=values.null_count(),
        declared_levels=column.declared_levels,
        doubtful_case=column.doubtful_case,
        problem=column.problem,
        merged_spellings=column.merged_spellings,
        unnamed=unnamed,
    )
    if few:
        about.levels = [level[:200] for level in ordered_levels(about, values)]
    return about
