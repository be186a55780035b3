"""Lengths of time, such as 0:30:00, `2 days 01:00:00` or PT30M, as seconds."""

import re

import polars as pl

_CLOCK = (
    r"^(?:(?<d>-?[0-9]+) days?,? \+?)?(?<a>[0-9]{1,6}):(?<b>[0-5][0-9])(?::(?<c>[0-5][0-9]))?(?<f>\.[0-9]+)?$"
)
_SPELLED = (
    r"(?i)^P?(?:(?<d>[0-9]+) ?d(?:ays?)?)?[T ]?(?:(?<h>[0-9]+) ?h(?:rs?|ours?)?)? ?"
    r"(?:(?<m>[0-9]+) ?m(?:ins?|inutes?)?)? ?(?:(?<s>[0-9]+(?:\.[0-9]+)?) ?s(?:ecs?|econds?)?)?$"
)
# Two units or more, as `5m` alone may be metres.
_SURELY_SPELLED = r"(?i)^P(T|[0-9]+D)|[0-9] ?[dhm][a-z]* ?[0-9]+ ?[hms]"
_LENGTH_NAME = re.compile(
    r"dur(ation|ée|ee|aci|ata)|dauer|elapsed|length|spent|taken|wait|delay|(?<![a-z])(lap|pace|split)|"
    r"(call|talk|hold|handle|run|race|chip|net|finish|response|reaction|travel|screen|total).?time",
    re.IGNORECASE,
)
_MOMENT_NAME = re.compile(r"start|end|begin|arriv|depart|clock|stamp|of.?day|bed|wake|_at$", re.IGNORECASE)
_HOURS_NAME = re.compile(r"hour|hrs|h:mm|sleep|shift|flight", re.IGNORECASE)
# Times of day seldom fall mostly before this hour.
_SMALL_HOURS = 4


def parse_durations(cells: pl.Series, name: str) -> pl.Series:
    """Seconds, or null. `12:30` is minutes and seconds, unless the column's name speaks of hours."""
    a, b, c, d, f, h, m, s = (pl.col(part).cast(pl.Float64, strict=False) for part in "abcdfhms")
    short = (60 * a + b) * (60 if _HOURS_NAME.search(name) else 1)
    clock = (3600 * a + 60 * b + c).fill_null(short) + f.fill_null(0) + 86_400 * d.fill_null(0)
    spelled = pl.when(pl.coalesce(d, h, m, s).is_not_null()).then(
        pl.sum_horizontal(86_400 * d, 3600 * h, 60 * m, s)
    )
    first, second = (
        cells.str.extract_groups(pattern).struct.unnest().select(seconds).to_series()
        for pattern, seconds in ((_CLOCK, clock), (_SPELLED, spelled))
    )
    return first.fill_null(second)


def are_durations(cells: pl.Series, name: str) -> bool:
    """Whether these distinct cells are lengths of time, and not times of day."""
    if any(parse_durations(part, name).has_nulls() for part in (cells.head(3), cells)):
        return False
    if not cells.str.contains(":", literal=True).any():
        return bool(cells.str.contains(_SURELY_SPELLED).any())
    leading = cells.str.extract("^([0-9]+):").cast(pl.Int64)
    if leading.has_nulls() or (leading > 24).any() or _LENGTH_NAME.search(name):
        return True
    early = (leading < _SMALL_HOURS).sum() > 0.9 * len(cells)
    return early and len(cells) > 2 and not _MOMENT_NAME.search(name)
