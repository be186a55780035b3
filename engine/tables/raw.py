"""What each format's reader hands on: named columns whose cells have no meaning yet."""

from dataclasses import dataclass, field

import polars as pl

from evi_service.engine.tables.table import ReadAs


@dataclass
class RawTable:
    names: list[str]  # may be empty or repeated
    columns: list[pl.Series]
    read_as: ReadAs
    warnings: list[str] = field(default_factory=list)


def numbered_names(count: int) -> list[str]:
    return [f"column_{position + 1}" for position in range(count)]


def pin_decimal_points(numbers: pl.Series) -> pl.Series:
    """A typed number that must join a column of text: 1.125 becomes 1.1250, which cannot be read as 1125."""
    return numbers.str.replace(r"^(-?[1-9][0-9]{0,2}\.[0-9]{3})$", "${1}0")
