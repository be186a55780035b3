"""A table whose columns have been given a meaning, and its description."""

import difflib
import io
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import polars as pl
from pydantic import BaseModel, Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Report

ColumnType = Literal["number", "text", "boolean", "date", "mixed"]
Format = Literal[
    "csv", "excel", "parquet", "json", "jsonl", "libsvm", "feather", "spss", "stata", "sas", "r", "arff"
]
Cell = float | str | bool | None


class Column(Report):
    name: str = Field(description="As formulas and options spell it.")
    type: ColumnType = Field(description="`mixed` is numbers with stray words among them.")
    missing: int = Field(description="How many of its cells are gaps.")
    levels: list[str] | None = Field(None, description="The distinct values, in order, where they are few.")
    declared_levels: list[str] | None = Field(
        None, description="The levels in the order that the file declares, where it does. The type is `text`."
    )
    problem: str | None = Field(None, description="For a mixed column: the first cell that is no number.")
    merged_spellings: bool = Field(False, description="Whether levels that differ in case were joined.")
    unnamed: bool = Field(False, description="Whether the header left this column without a name.")
    caption: str | None = Field(
        None, description="The file's label for the column, or what a second header row says of it."
    )
    value_labels: dict[str, str] | None = Field(
        None, description="For a column of numbers: the file's labels for some of them."
    )
    gap_words: list[str] = Field(
        [], description="For a text column: cells such as NA that were read as missing."
    )
    doubtful_case: list[str] = Field(
        [], description="Short, common spellings that were joined, though their case may carry meaning."
    )


class CellRules(BaseModel):
    """The read options that change what a cell means. Rows to predict must be read by the same."""

    missing: list[str] = Field([], max_length=50, description="More cell texts that mean a missing value.")
    keep: list[str] = Field([], max_length=50, description="Cell texts such as NA that are real values here.")
    missing_in: list[str] = Field(
        [], max_length=2000, description="A missing code for one column, written as column:code."
    )
    keep_in: list[str] = Field([], max_length=2000, description="A real value of one column, as column:text.")
    blank_no: list[str] = Field([], max_length=2000, description="Columns in which a blank means no, or 0.")
    exact_case: list[str] = Field(
        [], max_length=2000, description="Columns whose levels are kept just as they are spelled."
    )
    as_number: list[str] = Field(
        [],
        max_length=2000,
        description="Columns that are numbers, though they look like codes or times of day.",
    )

    def rules(self) -> "CellRules":
        """These fields alone, of a model that has more."""
        return CellRules(**{name: getattr(self, name) for name in CellRules.model_fields})


class ReadAs(Report, CellRules):
    """How the file was read. What does not apply to its format is null."""

    format: Format = Field(description="The kind of file.")
    compression: str | None = Field(None, description="What it was packed with.")
    encoding: str | None = Field(None, description="Of its text.")
    separator: str | None = Field(None, description="What stood between its cells.")
    decimal: str | None = Field(None, description="Its decimal mark.")
    header_row: int | None = Field(None, description="Counted from 1; 0 where there is no header.")
    header_rows: int | None = Field(None, description="How many rows the header takes, from `header_row` on.")
    sheet: str | None = Field(None, description="The sheet, or data frame, that was read.")


class TableInfo(Report):
    rows: int = Field(description="Rows of data, without the header.")
    columns: list[Column] = Field(description="In the file's order.")
    warnings: list[str] = Field(description="What was guessed, mended or left out.")
    read_as: ReadAs = Field(description="How the file was read.")
    preview: list[list[Cell]] = Field(description="The first rows, as they were understood.")


@dataclass(frozen=True)
class Table:
    # The frame's columns are named by position, as polars reads some names as patterns.
    frame: pl.DataFrame
    info: TableInfo

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {column.name: position for position, column in enumerate(self.info.columns)}

    @cached_property
    def _series(self) -> list[pl.Series]:
        return self.frame.get_columns()

    def values(self, column: Column) -> pl.Series:
        return self._series[self._positions[column.name]]

    def column(self, name: str, field: str | None = None) -> Column:
        """The column called `name`, exactly or but for case and spaces; or else the one with that caption."""
        columns = self.info.columns
        if name in self._positions:
            return columns[self._positions[name]]
        captioned = [c for c in columns if c.caption and loose_name(c.caption) == loose_name(name)]
        if len(captioned) == 1 and all(loose_name(c.name) != loose_name(name) for c in columns):
            return captioned[0]
        return columns[self._positions[find_name(name, list(self._positions), field)]]

    def to_parquet(self) -> bytes:
        buffer = io.BytesIO()
        self.frame.write_parquet(buffer, compression="lz4", statistics=False)
        return buffer.getvalue()

    @classmethod
    def from_parquet(cls, content: bytes, info: TableInfo) -> "Table":
        return cls(pl.read_parquet(content), info)


def find_name(name: str, names: list[str], field: str | None) -> str:
    """The one of `names` that is `name`, exactly or but for case and spaces."""
    if name in names:
        return name
    matches = [other for other in names if loose_name(other) == loose_name(name)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{name!r} could be {quote_all(matches)}. Write it exactly.", field)
    by_key = {loose_name(other): other for other in names}
    close = difflib.get_close_matches(loose_name(name[:200]), by_key, n=1)
    hint = f"Did you mean {by_key[close[0]]!r}?" if close else f"It has {quote_all(names)}."
    raise InputError(f"The table has no column {name!r}. {hint}", field)


def level_key(level: str) -> str:
    """Spellings with the same key are one level."""
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split())


def level_text(value: Cell) -> str:
    """A cell as the name of a level: 2.0 is `2`, and True is `true`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return str(value)


def level_finder(levels: list[str]) -> Callable[[str], int | None]:
    """Finds a text's position among `levels`: as spelled, or else despite case, spaces and a number's form.

    A loose spelling that fits several levels, as `aA` fits `AA` and `Aa`, finds none.
    """
    keys: list[Callable[[str], str]] = [str, _value_key, lambda text: _value_key(without_full_stop(text))]
    lookups: list[dict[str, int | None]] = [{} for _ in keys]
    for key, lookup in zip(keys, lookups, strict=True):
        for position, level in enumerate(map(key, levels)):
            lookup[level] = None if level in lookup else position
    return lambda text: next(
        (lookup[key(text)] for key, lookup in zip(keys, lookups, strict=True) if key(text) in lookup), None
    )


def without_full_stop(level: str) -> str:
    return level[:-1] if level.endswith((".", "。")) and level[-2:-1].isalpha() else level


def quote_all(names: list[str], most: int = 12) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def loose_name(name: str) -> str:
    return level_key(name).replace(" ", "").replace("_", "")


def _value_key(text: str) -> str:
    with suppress(ValueError):
        text = level_text(float(text))
    return level_key(text)
