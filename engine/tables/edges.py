"""What a grid holds besides its table: blank rows, rules, repeats of the header, totals and notes."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evi_service.engine.tables.cells import MISSING_WORDS
from evi_service.engine.tables.numbers import looks_numeric

_MAX_FOOTER_ROWS = 5
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_RULE = re.compile(r"[-+=]{2,}")


def without_clutter(names: list[str], columns: list[pl.Series], warnings: list[str]) -> list[pl.Series]:
    """The cells are trimmed, and null if empty. A row that says NA throughout is a row of the table."""
    if not columns or columns[0].is_empty():
        return columns

    fill = np.full(len(columns[0]), len(columns), dtype=np.int32)
    for values in columns:
        if values.has_nulls():
            fill -= values.is_null().to_numpy()
    keep = fill > 0
    filled = np.flatnonzero(keep)
    if len(filled) and (inside := filled[-1] - filled[0] + 1 - len(filled)):
        warnings.append(f"Blank rows within the table were skipped: {inside:,}.")
    if columns[0].dtype == pl.String:
        # Database shells draw a rule beneath the header.
        keep[0] &= not all(values[0] is None or _RULE.fullmatch(str(values[0])) for values in columns)
        keep &= ~_repeated_headers(names, columns, warnings)
        for row in np.flatnonzero(keep)[: -_MAX_FOOTER_ROWS - 1 : -1]:
            if len(columns) == 1 or not _is_footer(columns[0], int(row), alone=fill[row] == 1):
                break
            warnings.append(f"The line {columns[0][int(row)][:60]!r} beneath the table was skipped.")
            keep[row] = False
    return columns if keep.all() else [values.filter(pl.Series(keep)) for values in columns]


def _repeated_headers(names: list[str], columns: list[pl.Series], warnings: list[str]) -> NDArray[np.bool_]:
    repeats = np.full(
        len(columns[0]), len(columns) > 1 and all(values.dtype == pl.String for values in columns)
    )
    for name, values in zip(names, columns, strict=True):
        if repeats.any():
            repeats &= (values.fill_null("") == name).to_numpy()
    if repeats.any():
        warnings.append(f"The header comes again in {repeats.sum():,} of the rows, which were skipped.")
    return repeats


def _is_footer(first: pl.Series, row: int, alone: bool) -> bool:
    """A total; or a phrase, or a word under numbers, that has its row to itself."""
    note = first[row]
    if note is None or note.lower() in MISSING_WORDS or looks_numeric(note) or (first == note).sum() > 1:
        return False
    return bool(_TOTAL.fullmatch(note)) or (
        alone and (" " in note or note == "```" or looks_numeric(first[0] or ""))
    )
