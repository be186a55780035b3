"""Overrides for the reader's guesses."""

from typing import Literal

from pydantic import Field

from evi_service.engine.core.models import Options
from evi_service.engine.tables.table import CellRules, Format


class ReadOptions(Options, CellRules):
    format: Format | None = Field(None, description="By default told from the content.")
    encoding: str | None = Field(None, max_length=40, description="Such as utf-8, utf-16 or cp1250.")
    separator: str | None = Field(
        None,
        pattern=r"^(tab|space|comma|semicolon|[\t !#-/:-@\\^_|~])$",
        description="One character, or tab, space, comma or semicolon.",
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    header_row: int | None = Field(
        None, ge=0, le=200, description="The row of column names, counted from 1; 0 where there is none."
    )
    header_rows: int | None = Field(
        None, ge=1, le=20, description="How many rows the header takes, as with units beneath the names."
    )
    sheet: str | None = Field(
        None, description="A workbook's sheet, by name or by number from 1; or a data frame of an R file."
    )
