"""LIBSVM's sparse text: a label, then index:value pairs. An absent index is zero."""

import re

import numpy as np
import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.raw import RawTable
from evi_service.engine.tables.table import ReadAs

_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_LINE = rf"^{_NUMBER}(?:[ \t]+qid:[0-9]+)?(?:[ \t]+[0-9]{{1,9}}:{_NUMBER})*$"
_BATCH_LINES = 50_000


def looks_like(text: bytes) -> bool:
    lines = _clean(pl.Series(text[: text.find(b"\n", 1 << 16) + 1 or None].decode().split("\n")))
    lines = lines.filter(lines != "").head(20)
    if lines.is_empty() or not re.match(_NUMBER, lines[0]):
        return False
    return bool(lines.str.contains(":").any() and lines.str.contains(_LINE).sum() > len(lines) / 2)


def read_libsvm(text: bytes, limits: Limits) -> RawTable:
    lines = _clean(pl.Series("line", text.decode().split("\n")))
    wrong = ((lines != "") & ~lines.str.contains(_LINE)).arg_true()
    if len(wrong):
        raise InputError(
            f"Line {wrong[0] + 1:,} is not LIBSVM: {lines[wrong[0]][:60]!r}. Write a label, then index:value pairs."
        )
    lines = lines.filter(lines != "")
    batches = [_entries(lines, start) for start in range(0, len(lines), _BATCH_LINES)]
    entries = pl.concat(batches) if batches else pl.DataFrame()
    if entries.is_empty():
        raise InputError("The LIBSVM file has no index:value pair. Check that it is the right file.")

    row, index = entries["row"].to_numpy(), entries["index"].to_numpy()
    first, last = min(int(index.min()), 1), int(index.max())
    limits.enforce_table(len(lines), last - first + 2)
    matrix = np.zeros((last - first + 1, len(lines)))
    matrix[index - first, row] = entries["value"].to_numpy()
    labels = lines.str.extract(r"^(\S+)").cast(pl.Float64)
    names = ["label", *(f"x{i}" for i in range(first, last + 1))]
    return RawTable(names, [labels, *map(pl.Series, matrix)], ReadAs(format="libsvm"))


def _clean(lines: pl.Series) -> pl.Series:
    return lines.str.replace("#.*", "").str.strip_chars()


def _entries(lines: pl.Series, start: int) -> pl.DataFrame:
    pairs = (
        lines.slice(start, _BATCH_LINES)
        .str.extract_all(r"[ \t][0-9]+:\S+")
        .to_frame()
        .with_row_index("row", offset=start)
        .explode("line")
        .drop_nulls()
    )
    parts = pl.col("line").str.slice(1).str.split_exact(":", 1).struct
    entries = pairs.select("row", index=parts[0].cast(pl.Int32), value=parts[1].cast(pl.Float64))
    repeated = entries.filter(entries.select("row", "index").is_duplicated())
    if len(repeated):
        raise InputError(
            f"Row {repeated['row'][0] + 1:,} gives index {repeated['index'][0]} twice. Keep one value."
        )
    return entries
