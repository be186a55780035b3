"""Headers of several rows: units beneath the names, a survey's questions, or groups above them."""

from collections import Counter

from evi_service.engine.tables.cells import GAPS_AMONG_NUMBERS, MISSING_WORDS
from evi_service.engine.tables.numbers import looks_numeric
from evi_service.engine.tables.table import loose_name

Row = list[str]

MOST_HEADER_ROWS = 4
# What SurveyMonkey writes beneath a question that has one column.
_FILLERS = ("Response", "Open-Ended Response")
_MIN_BODY = 4


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING_WORDS and not looks_numeric(cell)


def count_header_rows(rows: list[Row]) -> int:
    """How many of `rows`, of which the first is a header, belong to it."""
    count = 1
    while count < min(MOST_HEADER_ROWS, len(rows) - 1):
        marked = any(map(_is_marked, rows[count : min(MOST_HEADER_ROWS - 1, count + 2)]))
        if not marked and not _continues(rows[0], rows[count], rows[count + 1 :]):
            break
        count += 1
    return count


def needs_row_above(header: Row, above: Row) -> bool:
    """Whether `above` is no title, but holds names that `header` lacks."""
    if (
        len(above) != len(header)
        or sum(map(bool, above)) < 2
        or sum(map(looks_numeric, above)) > len(above) / 2
    ):
        return False
    named = [name for name in header if name]
    gaps = any(upper and not lower for upper, lower in zip(above[1:], header[1:], strict=True))
    return _is_marked(header) or gaps or len(set(named)) < len(named) or _are_units(header)


def join_header(rows: list[Row]) -> tuple[Row, Row]:
    """Each column's name, and the caption beneath it. A name that spans columns is joined to each caption."""
    top, lower = rows[0], rows[1] + [""] * (len(rows[0]) - len(rows[1]))
    captions = [
        "" if cell == name or _is_marked([cell]) else cell for name, cell in zip(top, lower, strict=False)
    ]
    repeats = Counter(top)
    names, group = [], ""
    for position, (name, caption) in enumerate(zip(top, captions, strict=True)):
        group = name or group
        after = position + 1
        spans = not name or repeats[name] > 1 or (after < len(top) and not top[after] and captions[after])
        names.append(" - ".join(filter(None, (group, caption))) if spans and caption else name)
    return names, captions


def _is_marked(row: Row) -> bool:
    return any(cell in _FILLERS or cell.startswith('{"ImportId"') for cell in row) and not any(
        looks_numeric(cell) and len(cell) > 4 for cell in row
    )


def _are_units(row: Row) -> bool:
    return all(cell[0] + cell[-1] in ("()", "[]") for cell in row if cell)


def _continues(header: Row, row: Row, body: list[Row]) -> bool:
    """Whether `row` is unlike the data in two columns or more, and like it in none."""
    body = [other for other in body if any(other)]
    if len(body) < _MIN_BODY or not any(row) or row == header:
        return False
    words = unlike = 0
    for position, cell in enumerate(row):
        below = [other[position] for other in body if position < len(other)]
        if not cell:
            unlike += bool(below) and all(below)
        elif not is_word(cell) or cell.lower() in GAPS_AMONG_NUMBERS:
            if looks_numeric(cell):
                return False
        elif cell in below:
            if len(set(filter(None, below))) > 1:  # a ticked box repeats its own caption
                return False
        elif sum(map(looks_numeric, below)) > 0.7 * sum(map(bool, below)) or (
            position < len(header) and loose_name(cell) == loose_name(header[position])
        ):
            words += 1
        else:
            unlike += len(set(below)) <= len(below) / 2
    return words > 0 and (words + unlike > 1 or _are_units(row))
