"""Workbooks and Parquet, whose cells carry their own types."""

import fastexcel
import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.layout import SAMPLE_ROWS, find_layout
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import RawTable, pin_decimal_points
from evi_service.engine.tables.table import ReadAs, quote_all


def read_parquet(content: bytes, limits: Limits) -> RawTable:
    scan = pl.scan_parquet(content)
    schema = scan.collect_schema()
    limits.enforce_table(scan.select(pl.len()).collect().item(), len(schema))
    names, columns, warnings = [], [], []
    for values in scan.collect():
        if values.dtype.is_nested() or values.dtype == pl.Binary:
            warnings.append(f"Column {values.name!r} holds lists, records or bytes, and was left out.")
            continue
        names.append(values.name)
        values = values.rename("cells")
        columns.append(
            values.cast(pl.String) if isinstance(values.dtype, pl.Categorical | pl.Enum) else values
        )
    return RawTable(names, columns, ReadAs(format="parquet"), warnings)


def read_workbook(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    book = fastexcel.read_excel(content)
    sheet, warnings = _choose_sheet(book, options.sheet)
    as_text = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    limits.enforce_table(as_text.height, as_text.width)
    text = as_text.to_polars()
    sample = [[(cell or "").strip() for cell in row] for row in text.head(SAMPLE_ROWS).rows()]
    layout = find_layout(sample, options.header_row)

    # As text, numbers are rounded to nine decimals; so they are read a second time, as numbers.
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for words, exact in zip(text.slice(layout.first_data), numbers.slice(layout.first_data), strict=True):
        is_number = words.cast(pl.Float64, strict=False).is_not_null() & exact.is_not_null()
        if is_number.sum() == words.count():
            columns.append(exact)
        else:
            columns.append(
                pin_decimal_points(exact.cast(pl.String).str.strip_suffix(".0")).zip_with(is_number, words)
            )
    read_as = ReadAs(format="excel", sheet=sheet, header_row=layout.header_row)
    return RawTable(layout.names, columns, read_as, warnings + layout.warnings)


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
