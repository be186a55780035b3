"""Workbooks, whose cells carry their own types."""

import datetime
import io
import zipfile

import fastexcel
import numpy as np
import polars as pl
import python_calamine

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.layout import SAMPLE_ROWS, find_layout
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import RawTable, pin_decimal_points
from evi_service.engine.tables.table import ReadAs, quote_all

# Excel counts from this day, so a time with no date, or a length of time, falls in the weeks after it.
_EPOCH = datetime.datetime(1899, 12, 31)
_NO_DATE = "^(1899-12-31|1900-0[12]-..) "


def read_workbook(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    book = fastexcel.read_excel(content)
    sheet, warnings = _choose_sheet(book, options.sheet)
    as_text = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    limits.enforce_table(as_text.height, as_text.width)
    text = as_text.to_polars()
    # As text, numbers are rounded to nine decimals; so they are read a second time, as numbers.
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    places = [column.absolute_index for column in as_text.selected_columns]
    sources = _merged_sources(content, sheet, text, places)
    text, numbers = (
        f.with_columns(f.to_series(i).gather(rows) for i, rows in sources.items()) for f in (text, numbers)
    )
    sample = [[(cell or "").strip() for cell in row] for row in text.head(SAMPLE_ROWS).rows()]
    layout = find_layout(sample, options.header_row, options.header_rows)
    if any((rows != np.arange(len(rows)))[layout.first_data :].any() for rows in sources.values()):
        warnings.append("A cell that is merged over several rows gave its value to each of them.")

    columns = []
    for words, exact in zip(text.slice(layout.first_data), numbers.slice(layout.first_data), strict=True):
        is_number = words.cast(pl.Float64, strict=False).is_not_null() & exact.is_not_null()
        if is_number.sum() == words.count():
            columns.append(exact)
        elif words.str.contains(_NO_DATE).all():
            kinds = book.load_sheet(sheet, header_row=None, skip_rows=layout.first_data).selected_columns
            place = places[len(columns)]
            columns.append(
                _times(words, any(c.absolute_index == place and c.dtype == "duration" for c in kinds))
            )
        else:
            columns.append(
                pin_decimal_points(exact.cast(pl.String).str.strip_suffix(".0")).zip_with(is_number, words)
            )
    read_as = ReadAs(
        format="excel", sheet=sheet, header_row=layout.header_row, header_rows=layout.header_rows
    )
    return RawTable(layout.names, columns, read_as, warnings + layout.warnings, captions=layout.captions)


def _times(words: pl.Series, lengths: bool) -> pl.Series:
    moments = words.str.to_datetime("%Y-%m-%d %H:%M:%S%.f")
    return moments - _EPOCH if lengths or words.str.starts_with("1900").any() else moments.dt.time()


def _merged_sources(
    content: bytes, sheet: str, text: pl.DataFrame, places: list[int]
) -> dict[int, np.ndarray]:
    """For each column with cells merged downwards, the row that holds each row's value."""
    if not any(values.has_nulls() for values in text) or not _may_have_merges(content):
        return {}
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    positions = {place: position for position, place in enumerate(places)}
    sources: dict[int, np.ndarray] = {}
    for (top, left), (bottom, _) in book.get_sheet_by_name(sheet).merged_cell_ranges or []:
        if bottom > top and left in positions:
            if positions[left] not in sources:
                sources[positions[left]] = np.arange(text.height)
            sources[positions[left]][top : bottom + 1] = top
    return sources


def _may_have_merges(content: bytes) -> bool:
    """A search of the bytes spares most workbooks a second parse."""
    if not content.startswith(b"PK"):
        return True
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return any(b"mergeCell" in archive.read(name) for name in archive.namelist() if "worksheets/" in name)


def _choose_sheet(book: fastexcel.ExcelReader, wanted: str | None) -> tuple[str, list[str]]:
    names = book.sheet_names
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        chosen = (numbered | {name.casefold(): name for name in names}).get(wanted.strip().casefold())
        if chosen is None:
            raise InputError(f"The workbook has no sheet {wanted!r}. It has {quote_all(names)}.", "sheet")
        return chosen, []
    if len(names) == 1:
        return names[0], []
    sheets = [book.load_sheet(name, header_row=None, dtypes="string") for name in names]
    filled = [sheet for sheet in sheets if sheet.height and sheet.visible == "visible"] or sheets
    tables = [sheet.name for sheet in filled if sheet.height > 2 and sheet.width > 1]
    if len(tables) > 1:
        raise InputError(
            f"The workbook has tables on the sheets {quote_all(tables)}. Choose one with `?sheet=`.", "sheet"
        )
    chosen = tables[0] if tables else filled[0].name
    return chosen, [f"Of the sheets {quote_all(names)}, {chosen!r} was read. Choose another with `?sheet=`."]
