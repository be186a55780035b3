"""A table twice over: rounded for the eye, and whole for a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import polars as pl

from evi_service.engine.reporting.document import ReportTable
from evi_service.engine.reporting.numbers import alike, number, probability

_SHOWN_ROWS = 300
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+")


class Shown(NamedTuple):
    """A number with its own way of being written."""

    value: float
    text: str


Cell = str | int | float | Shown | None


def interval_cells(centre: float, low: float, high: float, ratio: bool = False) -> list[Cell]:
    return [Shown(*pair) for pair in zip((centre, low, high), alike(centre, low, high, ratio), strict=True)]


def chance_cell(share: float) -> Cell:
    return Shown(share, probability(share))


def make_table(
    title: str,
    columns: list[str],
    rows: Sequence[Sequence[Cell]],
    note: str = "",
    text_columns: int = 1,
    most: int = _SHOWN_ROWS,
) -> ReportTable:
    return ReportTable(
        title=title,
        note=(note + cut_note(most, len(rows))).strip(),
        columns=columns,
        text_columns=text_columns,
        rows=[[_shown(cell) for cell in row] for row in rows[:most]],
        csv=_csv([columns, *rows]),
    )


def cut_note(shown: int, rows: int) -> str:
    return f" The first {shown:,} of {rows:,} rows are shown; the CSV has them all." * (rows > shown)


def csv_of_columns(headings: list[str], columns: list[pl.Series]) -> str:
    """What `make_table` writes, for more rows than Python should walk through."""
    safe = {}
    for position, values in enumerate(columns):
        if values.dtype == pl.String:
            risky = values.str.contains(f"^(?:{_FORMULA.pattern})") & ~values.str.contains(
                f"^{_NUMBER.pattern}$"
            )
            values = ("'" + values).zip_with(risky.fill_null(False), values)
        safe[str(position)] = values
    return _csv([headings]) + pl.DataFrame(safe).write_csv(include_header=False, quote_style="non_numeric")


def _shown(cell: Cell) -> str:
    if isinstance(cell, Shown):
        return cell.text
    if isinstance(cell, int):
        return f"{cell:,}"
    return number(cell) if isinstance(cell, float) else "–" if cell is None else cell


def _csv(rows: Iterable[Sequence[Cell]]) -> str:
    file = io.StringIO()
    # All text is quoted, so that a spreadsheet which splits on semicolons cannot begin a cell inside a name.
    writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_stored(cell) for cell in row] for row in rows)
    return file.getvalue()


def _stored(cell: Cell) -> str | float | None:
    if isinstance(cell, str):  # an apostrophe keeps =cmd() from running as a formula
        return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell
    value = cell.value if isinstance(cell, Shown) else cell
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
