"""Numbers as people write them: either decimal mark, grouped digits, percent and currency signs."""

import re

import polars as pl

_CURRENCY = r"(?:US|R|C|A)?\p{Sc}|\b(?:USD|EUR|GBP|CHF|kr|zł|Kč)\b"
_GROUP = r"[ \u00a0\u202f\u2009'’]"
_NUMBER_LIKE = re.compile(
    r"[(+\-−]?\s*(?:[A-Z]{0,2}[$€£¥₹])?\s*[+\-−]?[.,]?\d[\d.,'’\s]*(?:[eE][+-]?\d+)?\s*[%$€£¥₹]?[)-]?"
)


def looks_numeric(cell: str) -> bool:
    """A loose test, for telling data from a header."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def parse_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """Each trimmed cell as a float, or null where it is not a finite number under this decimal mark."""
    point, comma = (r"\.", ",") if decimal == "." else (",", r"\.")
    group = f"(?:{comma}|{_GROUP})"
    # Groups are of three digits, or of two before the last three as in India.
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    bare = (
        cells.str.replace_all("−", "-", literal=True)
        .str.replace(r"^(\p{Sc}\s*-|-\s*\p{Sc})$", "0")  # zero, in Excel's accounting format
        .str.replace(rf"^([(+-]?)\s*(?:{_CURRENCY})\s*", "${1}")
        .str.replace(rf"\s*(?:{_CURRENCY}|%)(\)?)$", "${1}")
        .str.replace(r"^\((.*)\)$", "-${1}")
        .str.replace(r"^([0-9][0-9.,]*)-$", "-${1}")
    )
    valid = bare.str.contains(rf"^[+-]?{whole}(?:{point}[0-9]*)?(?:[eE][+-]?[0-9]+)?$")
    numbers = bare.str.replace_all(group, "").str.replace(point, ".").cast(pl.Float64, strict=False)
    numbers = (numbers / 100).zip_with(cells.str.contains(r"%\)?$"), numbers)
    return numbers.set(~(valid & numbers.is_finite()).fill_null(False), None)
