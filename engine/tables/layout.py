"""Where a grid's header and data begin, judged from its first rows."""

import itertools
from collections import Counter
from dataclasses import dataclass

from evi_service.engine.core.errors import InputError
from evi_service.engine.tables.cells import MISSING_WORDS
from evi_service.engine.tables.headers import Row, count_header_rows, is_word, join_header, needs_row_above
from evi_service.engine.tables.numbers import looks_numeric
from evi_service.engine.tables.raw import numbered_names

SAMPLE_ROWS = 400


@dataclass(frozen=True)
class Layout:
    names: list[str]
    header_row: int  # from 1; 0 for none
    first_data: int  # from 0
    warnings: list[str]
    captions: list[str]

    @property
    def header_rows(self) -> int:
        return self.first_data - self.header_row + 1 if self.header_row else 0


def find_layout(rows: list[Row], header_row: int | None, header_rows: int | None = None) -> Layout:
    """`rows` are trimmed cells, with an empty list for a blank line."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError("The file has no cells with anything in them. Check that it is the right one.")
    if header_row is not None and header_row > len(rows):
        raise InputError(f"The file has only {len(rows)} rows. Lower `header_row`.", "header_row")

    warnings = []
    if header_row is None:
        header_row, top = _guess_header(rows, filled)
        if header_row > 1 and header_rows != 1:
            above = rows[top - 1]
            if not is_comment(above) and needs_row_above(rows[top], above):
                header_row, top = top, top - 1
                header_rows = header_rows or max(2, 1 + count_header_rows(rows[top + 1 :]))
        if header_row == 0:
            warnings.append(
                "The file seems to have no header, so its columns are named column_1, column_2 and so on. "
                "If it has one, set `?header_row=`."
            )
        if top > filled[0]:
            warnings.append(f"What stands above row {top + 1} was skipped as a title or comments.")
    else:
        top = next((i for i in filled if not is_comment(rows[i])), filled[0])

    first_data = top
    if header_row:
        first_data = header_row - 1 + (header_rows or count_header_rows(rows[header_row - 1 :]))
    body = [row for row in rows[first_data:] if any(row)]
    if not body:
        raise InputError("The file has a header but no rows of data. Check that it was saved whole.")
    width = _usual([len(row) for row in body])
    names = _header_names(rows[header_row - 1], body, width) if header_row else numbered_names(width)
    captions: list[str] = []
    if 0 < header_row < first_data:
        names, captions = join_header([names, rows[header_row]])
        warnings.append(
            f"Rows {header_row} to {first_data} were read as one header. Else set `?header_rows=` to their number."
        )
    return Layout(names, header_row, first_data, warnings, captions)


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith(("#", "//", "%")) and row[0].lower() not in MISSING_WORDS


def _header_names(header: Row, body: list[Row], width: int) -> list[str]:
    names = list(header)
    if names and names[0].startswith("# ") and not names[0].startswith("# of "):
        names[0] = names[0][2:].strip()
    elif len(names) == width + 1 and names[0] == "#":
        del names[0]
    if len(names) == width - 1 and any(row[-1] for row in body if len(row) == width):
        if not _are_row_names([row[0] for row in body]):
            raise InputError(
                f"The header has {len(names)} names, but the rows have {width} fields. Add the missing name; set "
                "`?header_row=` if that line is a title; or use semicolons if decimal commas split the numbers."
            )
        names.insert(0, "")  # R leaves out the name of its column of row names
    return names + [""] * (width - len(names))


def _are_row_names(cells: list[str]) -> bool:
    """Distinct words; or distinct whole numbers that mostly rise, or that only reorder the rows."""
    if len(set(cells)) < len(cells):
        return False
    if not all(cell.isdecimal() and len(cell) < 16 for cell in cells):
        return not all(map(looks_numeric, cells))
    numbers = [int(cell) for cell in cells]
    rises = sum(a < b for a, b in itertools.pairwise(numbers))
    return rises >= 0.8 * (len(numbers) - 1) or max(numbers) <= 4 * len(numbers)


def _guess_header(rows: list[Row], filled: list[int]) -> tuple[int, int]:
    """The header's row from 1, or 0; and the position of the first row that belongs to the table."""
    plain = [i for i in filled if not is_comment(rows[i])] or filled
    later = [rows[i] for i in plain[len(plain) // 2 :]]
    fill = max(_fill(row) for row in later)
    # A title fills a cell or so. A header fills most, though the first may be empty.
    wide = [i for i in plain if _fill(rows[i]) > fill / 2 or _is_indexed_header(rows[i])] or plain
    while len(wide) > 2 and _fill(rows[wide[1]]) > _fill(rows[wide[0]]) and _has_words(rows[wide[1]], later):
        del wide[0]
    top = wide[0]
    if _is_header(rows[top], [rows[i] for i in plain if i > top]):
        return top + 1, top
    # NumPy writes its header as a comment, a first column may be called "#", and a header may have gaps.
    above = next((i for i in reversed(filled) if i < top), None)
    if above is not None and (0 <= len(rows[above]) - len(rows[top]) <= 1):
        if _fill(rows[above]) > 1 or len(rows[top]) == 1:
            return (
                (above + 1, above)
                if _has_words(rows[above], later) or is_comment(rows[above])
                else (0, above)
            )
        if looks_numeric("".join(rows[above])):
            return 0, above
    return 0, top


def _is_header(row: Row, body: list[Row]) -> bool:
    if not body or _has_words(row, body):
        return True
    counted = row[1:] if not row[0] else row
    if len(counted) > 2 and counted == [str(i) for i in range(len(counted))]:
        return True  # the default names of pandas
    # A category's level comes again further down; its name does not.
    recurs = []
    for position, cell in enumerate(row):
        below = [other[position].lower() for other in body if position < len(other)]
        if is_word(cell) and len(set(below)) <= len(below) / 2:
            recurs.append(cell.lower() in below)
    if recurs:
        return sum(recurs) < len(recurs) / 2
    return not any(looks_numeric(cell) for cell in row)


def _is_indexed_header(row: Row) -> bool:
    return len(row) == 2 and not row[0] and is_word(row[1])


def _has_words(row: Row, body: list[Row]) -> bool:
    """Whether `row` has a word above a column of numbers."""
    shift = max(0, min(1, _usual([len(other) for other in body]) - len(row)))
    for position, cell in enumerate(row, shift):
        if is_word(cell):
            below = [other[position] for other in body[:50] if position < len(other)]
            if sum(map(looks_numeric, below)) > sum(map(is_word, below)):
                return True
    return False


def _fill(row: Row) -> int:
    return sum(map(bool, row))


def _usual(counts: list[int]) -> int:
    return max(Counter(counts).items(), key=lambda item: (item[1], item[0]))[0]
