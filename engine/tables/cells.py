"""What the cells of one column mean: numbers, truth values, dates or levels."""

import string
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from evi_service.engine.tables.durations import are_durations, parse_durations
from evi_service.engine.tables.levels import join_levels
from evi_service.engine.tables.numbers import parse_numbers, units
from evi_service.engine.tables.table import ColumnType, quote_all

MISSING_WORDS = {
    "",
    "na",
    "n/a",
    "null",
    "?",
    "#n/a",
    "nan",
    "nat",
    "<na>",
    "\\n",
    "#null!",
    "(null)",
    "n.a.",
}
# Among words these may be levels; among numbers they can only be gaps. Stata and SAS write .a to .z.
GAPS_AMONG_NUMBERS = [
    "none",
    ".",
    "-",
    "--",
    "–",
    "—",
    *(f".{mark}" for mark in string.ascii_lowercase + "_"),
]
OTHER_UNITS = ", in other units"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d(:?\d\d)?)?"
_DAY = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](\d\d|\d{4})|(19|20)\d\d-(0\d|1[0-2])"
    rf"|(\d{{1,2}}[-/ .]*)?{_MONTH}[-/ ,]*(\d{{1,2}}(st|nd|rd|th)?,? )?\d{{2,4}}"
)
_DATE = rf"(?i)^(([a-z]{{3,9}},? )?({_DAY})([t ,:]+{_TIME})?|{_TIME})$"
# A column of at most this many levels, such as 0, 1, 2 and 3+, may mix numbers and words on purpose.
_FEW_CODES = 12
# More distinct numbers than this are no levels; unless as many words stand among them, as in ticket codes.
_MANY_CELLS = 20
_MEASUREMENT = r"^[<>≤≥~]?=? ?[+-]?\d[\d.,]* ?[a-zA-Zµ°/²]{0,6}$"
# More distinct cells than this are free text, which no model will use.
_MOST_LEVELS = 50_000


@dataclass
class Typed:
    values: pl.Series
    type: ColumnType
    problem: str | None = None
    merged_spellings: bool = False
    warnings: list[str] = field(default_factory=list)
    declared_levels: list[str] | None = None
    doubtful_case: list[str] = field(default_factory=list)


def trimmed(values: pl.Series) -> pl.Series:
    """Text without the spaces round it, or the ="…" that keeps Excel from changing it; null if empty."""
    if values.dtype != pl.String:
        return values
    values = values.str.strip_chars(" \t\n\u00a0\u202f\u3000\u200b\ufeff")
    if values.str.starts_with('="').any():
        values = values.str.replace('^="(.*)"$', "${1}")
    return values.set((values == "").fill_null(False), None)


def type_values(name: str, values: pl.Series) -> "Typed | TextCells":
    """Type a column that its format has typed already. Text must wait for the file's decimal mark."""
    if values.dtype == pl.Duration:
        return _seconds(name, values.dt.total_microseconds() / 1e6)
    if values.dtype.is_temporal() and values.dtype != pl.Time:
        return Typed(values.cast(pl.String), "date")
    if values.dtype == pl.Boolean:
        return Typed(values, "boolean")
    if values.null_count() == len(values):
        return Typed(values.cast(pl.Float64), "number")
    if values.dtype.is_integer() or (values.dtype.is_float() and values.is_finite().all()):
        return Typed(_compact(values), "number")
    return TextCells(values.cast(pl.String))


class TextCells:
    """A column of text. The work is done on its distinct cells, which are usually few."""

    def __init__(self, values: pl.Series) -> None:
        self.values = values
        tally = values.drop_nulls().rename("cell").value_counts(name="count").sort("cell")
        self.cells, self.counts = tally["cell"], tally["count"].cast(pl.Int64)

    @cached_property
    def numbers(self) -> dict[str, pl.Series]:
        return {mark: parse_numbers(self.cells, mark) for mark in ".,"}

    @cached_property
    def decimal(self) -> str | None:
        """The mark under which more of the cells are numbers, if the column is one of numbers."""
        point, comma = (self._rows(self.numbers[mark].is_not_null()) for mark in ".,")
        if point == comma or max(point, comma) < self.values.count() / 2:
            return None
        return "." if point > comma else ","

    @cached_property
    def ambiguous_cell(self) -> str | None:
        """A cell such as 1,234 whose value depends on a decimal mark that the column does not settle."""
        differing = self.cells.filter(self.numbers["."] != self.numbers[","])
        mostly_numbers = self._rows(self.numbers["."].is_not_null()) >= self.values.count() / 2
        return differing[0] if len(differing) and mostly_numbers and self.decimal is None else None

    @property
    def groups_thousands(self) -> bool:
        """Whether cells such as 1,234 stand among plain whole numbers, as counts and amounts do."""
        return (
            self.cells.str.contains(",", literal=True).any()
            and self.cells.str.contains(r"^\D?[0-9]{2,3}$").any()
        )

    def typed(self, name: str, decimal: str, exact_case: bool, as_number: bool, new_rows: bool) -> Typed:
        """`new_rows` are rows to predict. They are too few to judge by, and the model knows what it needs."""
        lowered = self.cells.str.to_lowercase()
        gaps, truths = lowered.is_in(GAPS_AMONG_NUMBERS), lowered.is_in(["true", "false"])
        if truths.any() and (truths | gaps).all():
            return Typed(self._mapped((lowered == "true").set(gaps, None)), "boolean")
        filled = self.cells.filter(~gaps)
        if len(filled) and (
            (as_number and not parse_durations(filled, name).has_nulls())
            or (not new_rows and are_durations(filled, name))
        ):
            return _seconds(name, self._mapped(parse_durations(self.cells, name)))
        if self._rows(self.cells.str.contains(_DATE)) >= 0.9 * self.values.count():
            return Typed(self.values, "date")

        numbers = self.numbers[decimal]
        words = numbers.is_null() & ~gaps
        number_rows, word_rows = self._rows(numbers.is_not_null()), self._rows(words)
        if number_rows and not word_rows:
            if not as_number and (codes := self._padded_codes(name, gaps)):
                return codes
            if not (as_number or new_rows) and (problem := self._mixed_units(numbers)):
                return self._mixed(name, problem)
            return Typed(
                _compact(self._mapped(numbers)), "number", warnings=self._number_warnings(name, gaps)
            )
        if as_number or not self._are_levels(numbers, words):
            row = self._first_row(words)
            problem = f"row {row + 1:,} has {self.values[row][:60]!r}"
            if word_rows > 1:
                problem += f", the first of {word_rows:,} cells that are no number"
            return self._mixed(name, problem)
        typed = self._levels(name, exact_case or new_rows)
        if number_rows > word_rows and len(self.cells) <= _FEW_CODES:
            typed.warnings.append(
                f"Column {name!r} mixes numbers with {quote_all(self.cells.filter(words).to_list())}, and was "
                "read as levels. If such a word marks a gap, upload with `?missing=` and that word."
            )
        return typed

    def _are_levels(self, numbers: pl.Series, words: pl.Series) -> bool:
        number_rows = self._rows(numbers.is_not_null())
        # Cells such as <0.5, 182 lb or a number under the other decimal mark are measurements all the same.
        measured = numbers.is_not_null() | self.cells.str.contains(_MEASUREMENT)
        if measured.sum() > _MANY_CELLS:
            return (~measured).sum() > _MANY_CELLS and self._rows(~measured) > self.values.count() / 10
        common = (self.counts.filter(words) >= max(5, number_rows / 100)).all()
        return number_rows <= self._rows(words) or (len(self.cells) <= _FEW_CODES and common)

    def _padded_codes(self, name: str, gaps: pl.Series) -> Typed | None:
        """Digits with a zero in front, as in 02139, are a code."""
        padded = self.cells.filter(self.cells.str.contains("^0[0-9]+$"))
        if padded.is_empty() or not (gaps | self.cells.str.contains("^-?[0-9]+$")).all():
            return None
        warning = (
            f"Column {name!r} has leading zeros, as in {padded[-1][:60]!r}, and was read as levels. "
            "If it holds numbers, name it in `?as_number=`."
        )
        return Typed(self._mapped(self.cells.set(gaps, None)), "text", warnings=[warning])

    def _mixed_units(self, numbers: pl.Series) -> str | None:
        """Two currencies, or percentages beside plain numbers, are not on one scale. Zero is on any."""
        signs, counted = units(self.cells), (numbers != 0).fill_null(False)
        if (signs == "%").any():
            signs = signs.fill_null("")
        kinds = signs.filter(counted).drop_nulls().unique().sort()
        if len(kinds) < 2:
            return None
        rows = sorted(self._first_row(counted & (signs == kind).fill_null(False)) for kind in kinds[:2])
        return " and ".join(f"row {row + 1:,} has {self.values[row][:60]!r}" for row in rows) + OTHER_UNITS

    def _mixed(self, name: str, problem: str) -> Typed:
        return Typed(
            self.values, "mixed", problem, warnings=[f"Column {name!r} holds numbers, but {problem}."]
        )

    def _first_row(self, chosen: pl.Series) -> int:
        return int(self.values.is_in(self.cells.filter(chosen).implode()).arg_true()[0])

    def _number_warnings(self, name: str, gaps: pl.Series) -> list[str]:
        warnings = []
        if gaps.any():
            warnings.append(
                f"In column {name!r}, {quote_all(self.cells.filter(gaps).to_list())} counts as missing."
            )
        if self.cells.str.contains("%", literal=True).any():
            warnings.append(f"Column {name!r} holds percentages, which were read as fractions: 12% is 0.12.")
        return warnings

    def _levels(self, name: str, as_spelled: bool) -> Typed:
        if as_spelled or len(self.cells) > _MOST_LEVELS:
            return Typed(self.values, "text")
        levels = join_levels(name, dict(zip(self.cells, self.counts, strict=True)))
        values = self.values if levels.joined is None else self._mapped(pl.Series(levels.joined))
        return Typed(
            values,
            "text",
            merged_spellings=levels.case_varies,
            warnings=levels.warnings,
            doubtful_case=levels.doubtful,
        )

    def _rows(self, chosen: pl.Series) -> int:
        return int(self.counts.filter(chosen).sum())

    def _mapped(self, meanings: pl.Series) -> pl.Series:
        return self.values.replace_strict(self.cells, meanings, default=None, return_dtype=meanings.dtype)


def _seconds(name: str, values: pl.Series) -> Typed:
    warning = f"Column {name!r} holds lengths of time, which were read as seconds."
    return Typed(_compact(values), "number", warnings=[warning])


def _compact(values: pl.Series) -> pl.Series:
    """Whole numbers in the smallest integer type that holds them; others in float64."""
    if values.dtype != pl.Int64:
        values = values.cast(pl.Float64)
        if not ((values == values.floor()) & (values.abs() < 2**53)).all():
            return values
    return values.cast(pl.Int64).shrink_dtype()
