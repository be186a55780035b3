"""CSV and its kin. polars reads regular files; the standard library reads those that bend the rules."""

import csv
import io
import itertools
import re
from _csv import Reader
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.headers import Row
from evi_service.engine.tables.layout import SAMPLE_ROWS, Layout, find_layout, is_comment
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import RawTable
from evi_service.engine.tables.table import ReadAs

_NAMED = {"tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# On a tie the earlier wins: commas and spaces also occur within cells.
_SEPARATORS = "\t;|, "
_DECLARATION = re.compile(rb'"?sep=([\t -/:-@|])"?[,;\t]*\n', re.IGNORECASE)
_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,14})")
# 1.234 is left out, as its point may group thousands.
_POINTED = re.compile(r"-?(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]+\.[0-9]+(e[+-]?[0-9]+)?")
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?")
# R escapes quotes with backslashes. Only pairs are taken so, as a path may end in a backslash.
_ESCAPED_QUOTES = re.compile(r'\\"([^"]*)\\"')
_CODE_WIDTH = 4
_SAMPLE_BYTES = 1 << 20
_BATCH_CELLS = 500_000


def read_delimited(text: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    separator = _NAMED.get(options.separator or "", options.separator)
    if declared := _DECLARATION.match(text):
        separator = separator or declared[1].decode()
        text = text[declared.end() - 1 :]  # a blank line stays, so that rows keep their numbers
    head = text[: text.find(b"\n", _SAMPLE_BYTES) + 1 or None].decode()
    separator = separator or _guess_separator(head)
    sample, line_ends = _sample(head, separator)
    limits.enforce_table(0, max(map(len, sample), default=0))
    layout = find_layout(sample, options.header_row, options.header_rows)
    limits.enforce_table(text.count(b"\n"), len(layout.names))

    skipped = line_ends[layout.first_data - 1] if layout.first_data else 0
    start = 0
    for _ in range(skipped):
        start = text.index(b"\n", start) + 1
    body = text[start:]
    frame = None
    if separator != " " and _quotes_are_regular(body, separator):
        frame = _read_regular(body, separator, layout, sample, typed=options.decimal != ",")
    if frame is None:
        frame = _read_irregular(body, separator, len(layout.names), skipped)
    read_as = ReadAs(
        format="csv", separator=separator, header_row=layout.header_row, header_rows=layout.header_rows
    )
    return RawTable(layout.names, frame.get_columns(), read_as, layout.warnings, captions=layout.captions)


def _guess_separator(head: str) -> str:
    def agreement(separator: str) -> float:
        """The share of rows that have the usual number of fields, if that is more than one."""
        rows = [row for row in _sample(head, separator)[0] if row and not is_comment(row)]
        widths = Counter(len(row) for row in rows)
        if len(rows) > 1 and len(rows[0]) > 1 and len(rows[0]) == len(rows[1]) - 1:
            widths.update({len(rows[0]): -1, len(rows[1]): 0.9})  # R's short header
        share = max((count for width, count in widths.items() if width > 1), default=0) / max(len(rows), 1)
        # Titles and timestamps hold spaces, so spaces must explain nearly every row.
        return 0 if separator == " " and share < 0.75 else share

    scores = {separator: agreement(separator) for separator in _SEPARATORS if separator in head}
    best = max(scores.values(), default=0)
    if best < 0.3:
        return "," if "," not in head else ";"  # one column, perhaps with decimal commas
    return next(s for s, score in scores.items() if score == best or (s == "\t" and score >= 0.9 * best))


def _records(lines: Iterator[str], separator: str, strict: bool) -> Reader:
    lines = (_ESCAPED_QUOTES.sub(r'""\1""', line) if '\\"' in line else line for line in lines)
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    else:
        after_quote = re.compile(rf'" +(?=[{re.escape(separator)}\n]|$)')
        lines = (after_quote.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _sample(head: str, separator: str) -> tuple[list[Row], list[int]]:
    """The first rows, and the line on which each ends."""
    rows, line_ends = [], []
    reader = _records(io.StringIO(head), separator, strict=False)
    with suppress(csv.Error):  # the full read reports it, with its line
        for row in itertools.islice(reader, SAMPLE_ROWS):
            rows.append([cell.strip() for cell in row])
            line_ends.append(reader.line_num)
    return rows, line_ends


def _quotes_are_regular(body: bytes, separator: str) -> bool:
    """Whether each quote opens a field, closes one, or is doubled. Only then can polars be trusted."""
    if b'"' not in body:
        return True
    letters = np.frombuffer(b"\n" + body + b"\n", dtype=np.uint8)
    quotes = np.flatnonzero(letters == ord('"'))
    outside = np.concatenate([letters[quotes[::2] - 1], letters[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, list(f'"\n{separator}'.encode())).all())


def _read_regular(
    body: bytes, separator: str, layout: Layout, sample: list[Row], typed: bool
) -> pl.DataFrame | None:
    width = len(layout.names)
    rows = [row for row in sample[layout.first_data :] if len(row) == width]
    as_text: list[type[pl.DataType]] = [pl.String] * width
    # Parsing plain numbers at once saves most of the time and memory; a surprise further down undoes it.
    guessed = [_plain_type([row[i] for row in rows if row[i]]) for i in range(width)] if typed else as_text
    floats = [pl.Float64 if separator == "," and kind is pl.Int64 else kind for kind in guessed]

    def read(kinds: Sequence[type[pl.DataType]], columns: list[int] | None = None) -> pl.DataFrame:
        schema = {str(position): kind for position, kind in enumerate(kinds)}
        return pl.read_csv(
            body,
            has_header=False,
            separator=separator,
            schema=schema,
            columns=columns,
            truncate_ragged_lines=False,
        )

    for kinds in dict.fromkeys(map(tuple, (guessed, floats, as_text))):
        with suppress(pl.exceptions.PolarsError):
            frame = read(kinds)
            padded = [
                i
                for i, values in enumerate(frame)
                if guessed[i] is pl.Int64 and _may_be_padded(values, {len(row[i]) for row in rows if row[i]})
            ]
            if padded:
                texts = read(as_text, padded)
                frame = frame.with_columns(text for text in texts if text.str.contains("^0[0-9]").any())
            return frame
    return None


def _may_be_padded(values: pl.Series, widths: set[int]) -> bool:
    """Whether codes of one width in the first rows, such as 94110, are followed by a shorter number."""
    if len(widths) > 1 or min(widths) < _CODE_WIDTH or not values.dtype.is_numeric():
        return False
    return bool(values.is_between(0, 10 ** (min(widths) - 1), closed="left").any())


def _plain_type(cells: list[str]) -> type[pl.DataType]:
    if cells and all(map(_INTEGER.fullmatch, cells)):
        return pl.Int64
    return (
        pl.Float64 if any(map(_POINTED.fullmatch, cells)) and all(map(_PLAIN.fullmatch, cells)) else pl.String
    )


def _read_irregular(body: bytes, separator: str, width: int, skipped: int) -> pl.DataFrame:
    reader = _records(
        io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="\n"), separator, strict=True
    )

    def even_rows() -> Iterator[Row]:
        line = skipped + 1
        try:
            for row in reader:
                if is_comment(row) and len(row) != width and (len(row) == 1 or row[0].startswith("# ")):
                    row = []
                if any(cell.strip() for cell in row[width:]):
                    raise InputError(
                        f"Line {line:,} has {len(row)} fields, but the table has {width} columns. Put quotes "
                        f"round a cell that holds {separator!r}, or set `?separator=` or `?header_row=`."
                    )
                yield row[:width] + [""] * (width - len(row))
                line = skipped + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"The row that begins on line {line:,} has a quote that is not closed, or a cell that is too "
                f"long ({error}). Close the quote, and double any quote within a cell."
            ) from error

    rows, schema = even_rows(), {str(position): pl.String for position in range(width)}
    frames = [pl.DataFrame(schema=schema)]
    while batch := list(itertools.islice(rows, _BATCH_CELLS // width + 1)):
        frames.append(pl.DataFrame(batch, schema=schema, orient="row"))
    return pl.concat(frames)
