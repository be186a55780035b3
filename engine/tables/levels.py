"""Spellings of a text column's levels: those that are surely one are joined, and likely typos are named."""

import difflib
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

from evi_service.engine.tables.table import level_key, quote_all, without_full_stop
from evi_service.engine.tables.yes_no import affirmative, truth

# A level may be a typo if it is this alike to one that is this many times as common.
_LIKENESS, _RARITY = 0.8, 50
_MOST_LEVELS_COMPARED = 200
_JUNK = re.compile(r"#[A-Z/0]{3,6}[!?]|\.")  # Excel's errors, and the gap of SAS and Stata
_GENOTYPE = re.compile(r"(?:([a-z])[/|]?\1 ?)+")  # of a level's key: Aa, a/a, AaBb
# Up to this length a level may be a symbol, whose case is part of it: mW and MW, or Co and CO.
_SYMBOL_LENGTH = 3
# Two spellings of a symbol that each have this share of its rows do not look like slips.
_COMMON_SHARE = 0.15


@dataclass(frozen=True)
class Levels:
    joined: list[str] | None  # each cell's level; None where every cell is its own
    case_varies: bool
    warnings: list[str]
    doubtful: list[str]  # spellings that were joined, and perhaps should not be


def join_levels(column: str, counts: dict[str, int]) -> Levels:
    """A level goes by its commonest spelling."""
    groups: dict[str, list[str]] = defaultdict(list)
    for cell in sorted(counts, key=lambda cell: -counts[cell]):
        groups[level_key(without_full_stop(cell))].append(cell)
    varied = {key: cells for key, cells in groups.items() if len(set(map(_cased, cells))) > 1}
    warnings, doubtful = [], []
    if _case_has_meaning(varied, len(groups)):
        warnings.append(
            f"In column {column!r}, case tells levels apart, as in {quote_all(next(iter(varied.values())))}."
        )
        groups = defaultdict(list)
        for cell in sorted(counts, key=lambda cell: -counts[cell]):
            groups[_cased(cell)].append(cell)
    elif not _are_plain_words(list(groups)):
        for key, cells in varied.items():
            if len(key) < _SYMBOL_LENGTH and counts[cells[1]] >= _COMMON_SHARE * sum(
                map(counts.__getitem__, cells)
            ):
                doubtful += cells
    spelling = {cell: cells[0] for cells in groups.values() for cell in cells}
    changed = [(cell, spelling[cell]) for cell in counts if cell != spelling[cell]]
    warnings += _typo_warnings(column, {cells[0]: counts[cells[0]] for cells in groups.values()})
    if not changed:
        return Levels(None, False, warnings, [])
    cell, level = changed[0]
    warnings.append(
        f"In column {column!r}, spellings that differ only in case, spaces or a full stop are one level: "
        f"{cell[:60]!r} was read as {level[:60]!r}."
    )
    case_varies = any(cell[0].isupper() != level[0].isupper() for cell, level in changed)
    return Levels([spelling[cell] for cell in counts], case_varies, warnings, doubtful[:12])


def _cased(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", without_full_stop(cell)).split())


def _case_has_meaning(varied: dict[str, list[str]], levels: int) -> bool:
    """Careless typing gives male, Male and MALE. It does not give AA, Aa and aa, or mW and MW."""
    for key, cells in varied.items():
        if truth(key) is not None:
            continue
        mixed = any(not (cell.islower() or cell.isupper()) for cell in cells)
        if _GENOTYPE.fullmatch(key) and mixed:
            return True
        if len(key) <= _SYMBOL_LENGTH and (
            levels == 1 or any(re.match("[a-z][A-Z]", cell) for cell in cells)
        ):
            return key not in ("x", "y", "ok")  # ticks
    return False


def _are_plain_words(keys: list[str]) -> bool:
    return set(keys) <= set("mfwux") or (len(keys) == 2 and affirmative(keys) is not None)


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
