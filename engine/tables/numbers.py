"""Numbers as people write them: either decimal mark, grouped digits, percent and currency signs."""

import re

import polars as pl

_CURRENCY = r"(?:US|R|C|A)?\p{Sc}|\b(?:USD|EUR|GBP|CHF|kr|zł|Kč)\b"
_GROUP = r"[ \u00a0\u202f\u2009'’]"
_NUMBER_LIKE = re.compile(
    r"[(+\-−]?\s*(?:[A-Z]{0,2}[$€£¥₹])?\s*[+\-−]?[.,]?\d[\d.,'’\s]*(?:[eE][+-]?\d+)?\s*[%$€£¥₹]?[)-]?"
)
# Full-width, Arabic and Persian digits and signs.
_PLAIN = dict(
    zip("０１２３４５６７８９٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹．，－＋％−٫", "0123456789" * 3 + ".,-+%-.", strict=True)
)
_TO_PLAIN = str.maketrans(_PLAIN)
_SAME_CURRENCY = {"US$": "$", "USD": "$", "EUR": "€", "GBP": "£", "￥": "¥", "＄": "$"}


def looks_numeric(cell: str) -> bool:
    """A loose test, for telling data from a header."""
    return _NUMBER_LIKE.fullmatch(cell if cell.isascii() else cell.translate(_TO_PLAIN)) is not None


def parse_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """Each trimmed cell as a float, or null where it is not a finite number under this decimal mark."""
    # A column of identifiers has many distinct cells, and their first letters rule it out cheaply.
    if not cells.str.contains(rf"^(?:[^A-Za-z]|{_CURRENCY})").any():
        return pl.Series(cells.name, dtype=pl.Float64).extend_constant(None, len(cells))
    point, comma = (r"\.", ",") if decimal == "." else (",", r"\.")
    group = f"(?:{comma}|{_GROUP})"
    # Groups are of three digits, or of two before the last three as in India.
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    cells = cells.str.replace_many(_PLAIN)
    bare = (
        cells.str.replace(r"^(\p{Sc}\s*-|-\s*\p{Sc})$", "0")  # zero, in Excel's accounting format
        .str.replace(rf"^([(+-]?)\s*(?:{_CURRENCY})\s*", "${1}")
        .str.replace(rf"\s*(?:{_CURRENCY}|%)(\)?)$", "${1}")
        .str.replace(r"^\((.*)\)$", "-${1}")
        .str.replace(r"^([0-9][0-9.,]*)-$", "-${1}")
    )
    valid = bare.str.contains(rf"^[+-]?{whole}(?:{point}[0-9]*)?(?:[eE][+-]?[0-9]+)?$")
    numbers = bare.str.replace_all(group, "").str.replace(point, ".").cast(pl.Float64, strict=False)
    numbers = (numbers / 100).zip_with(cells.str.contains(r"%\)?$"), numbers)
    return numbers.set(~(valid & numbers.is_finite()).fill_null(False), None)


def units(cells: pl.Series) -> pl.Series:
    """The percent or currency sign of each cell, or null."""
    return cells.str.extract(f"([%％]|{_CURRENCY})").replace(_SAME_CURRENCY | {"％": "%"})
