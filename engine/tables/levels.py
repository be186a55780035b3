"""Spellings of a text column's levels: those that are surely one are joined, and likely typos are named."""

import difflib
import re
from dataclasses import dataclass

from evi_service.engine.tables.table import level_key

# A level may be a typo if it is this alike to one that is this many times as common.
_LIKENESS, _RARITY = 0.8, 50
_MOST_LEVELS_COMPARED = 200
_JUNK = re.compile(r"#[A-Z/0]{3,6}[!?]|\.")  # Excel's errors, and the gap of SAS and Stata


@dataclass(frozen=True)
class Levels:
    joined: list[str] | None  # each cell's level; None where every cell is its own
    case_varies: bool
    warnings: list[str]


def join_levels(column: str, counts: dict[str, int]) -> Levels:
    """A level goes by its commonest spelling."""
    spelling: dict[str, str] = {}
    for cell in sorted(counts, key=lambda cell: -counts[cell]):
        spelling.setdefault(level_key(cell), cell)
    joined = [spelling[level_key(cell)] for cell in counts]
    changed = [(cell, level) for cell, level in zip(counts, joined, strict=True) if cell != level]
    warnings = _typo_warnings(column, {level: counts[level] for level in spelling.values()})
    if not changed:
        return Levels(None, False, warnings)
    cell, level = changed[0]
    warnings.append(
        f"In column {column!r}, spellings that differ only in case or spaces are one level: "
        f"{cell[:60]!r} was read as {level[:60]!r}."
    )
    return Levels(joined, any(cell[0].isupper() != level[0].isupper() for cell, level in changed), warnings)


def _typo_warnings(column: str, counts: dict[str, int]) -> list[str]:
    if junk := next((level for level in counts if _JUNK.fullmatch(level)), None):
        return [f"In column {column!r}, {junk!r} is a level of its own. If it marks a gap, set `?missing=`."]
    if len(counts) > _MOST_LEVELS_COMPARED:
        return []
    for level, count in counts.items():
        commoner = [other[:60] for other, often in counts.items() if often >= _RARITY * count]
        if count < 3 and (close := difflib.get_close_matches(level[:60], commoner, 1, _LIKENESS)):
            return [
                f"In column {column!r}, the rare {level[:60]!r} is a level of its own. Is it {close[0]!r} mistyped?"
            ]
    return []
