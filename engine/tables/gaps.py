"""Which cells are missing: by the usual words, and by the user's rules for the file or for one column."""

from dataclasses import dataclass, field

import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.tables.cells import MISSING_WORDS
from evi_service.engine.tables.numbers import parse_numbers
from evi_service.engine.tables.table import CellRules, find_name, loose_name, quote_all
from evi_service.engine.tables.yes_no import truth


@dataclass
class ColumnRules:
    """What `CellRules` say of one column."""

    missing: list[str] = field(default_factory=list)
    keep: list[str] = field(default_factory=list)
    own_missing: list[str] = field(default_factory=list)  # those of `missing` that are for this column alone
    blank_no: bool = False
    exact_case: bool = False
    as_number: bool = False


def rules_by_column(rules: CellRules, names: list[str], strict: bool) -> list[ColumnRules]:
    """Unless `strict`, a rule for a column that is not among `names` is passed over."""
    found = {name: ColumnRules(list(rules.missing), list(rules.keep)) for name in names}
    loose = {loose_name(name) for name in names}

    def of(name: str, option: str) -> ColumnRules:
        return found[find_name(name, names, option)] if strict or loose_name(name) in loose else ColumnRules()

    for option in ("missing_in", "keep_in"):
        for entry in getattr(rules, option):
            # A name may hold a colon, and so may a code.
            splits = [(entry[:i], entry[i + 1 :]) for i, letter in enumerate(entry[:400]) if letter == ":"]
            if not splits:
                raise InputError(
                    f"Write {entry[:60]!r} in `{option}` as column:code, such as age:999.", option
                )
            name, code = next((s for s in reversed(splits) if loose_name(s[0]) in loose), splits[0])
            getattr(of(name, option), option.removesuffix("_in")).append(code)
    for each in found.values():
        each.own_missing = each.missing[len(rules.missing) :]
    for option in ("blank_no", "exact_case", "as_number"):
        for name in getattr(rules, option):
            setattr(of(name, option), option, True)
    return list(found.values())


def blank_missing(values: pl.Series, rules: ColumnRules) -> tuple[pl.Series, list[str]]:
    """Make null whatever stands for a missing value. Also gives the usual words that were taken for one."""
    codes = parse_numbers(pl.Series(rules.missing), ".").drop_nulls().to_list() if rules.missing else []
    if values.dtype == pl.String:
        given = {word.strip().lower() for word in rules.missing}
        words = (MISSING_WORDS | given) - {word.lower() for word in rules.keep if word}
        gaps = values.str.to_lowercase().is_in(list(words)).fill_null(False)
        seen = [word for word in values.filter(gaps).unique().sort() if word.lower() not in given]
        if codes:  # 999 also stands for 999.0 and 999,00
            plain = values.str.replace(r"[.,]0{1,2}$", "").cast(pl.Float64, strict=False)
            gaps |= plain.is_in(codes).fill_null(False) & ~values.str.contains("^0[0-9]").fill_null(False)
        return values.set(gaps, None), seen
    if values.dtype.is_float():
        values = values.fill_nan(None)
    if codes and values.dtype.is_numeric():
        values = values.set(values.cast(pl.Float64).is_in(codes).fill_null(False), None)
    return values, []


def blanks_as_no(name: str, values: pl.Series, blank: pl.Series) -> pl.Series:
    """Numbers with 0 where `blank`; or whether each box is ticked. `values` are typed already."""
    if values.dtype != pl.String:
        return values.set(blank, False if values.dtype == pl.Boolean else 0)
    cells = values.drop_nulls().unique().sort()
    says = [truth(cell) for cell in cells.head(100)]
    if says.count(None) > 1 or len(says) < len(cells):
        raise InputError(
            f"Column {name!r} holds {quote_all(cells.head(13).to_list())}, so it is no box that is ticked or blank. "
            "Take it out of `blank_no`.",
            "blank_no",
        )
    ticks = pl.Series([said is not False for said in says], dtype=pl.Boolean)
    return values.replace_strict(cells, ticks, default=None, return_dtype=pl.Boolean).set(blank, False)
