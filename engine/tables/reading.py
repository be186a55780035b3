"""From a file's bytes to a table. The format is told from the content."""

import re
from typing import Any

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables import isolated
from evi_service.engine.tables.formats import archives, json_tables, libsvm
from evi_service.engine.tables.formats.delimited import read_delimited
from evi_service.engine.tables.formats.text import decode
from evi_service.engine.tables.meaning import interpret
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import RawTable
from evi_service.engine.tables.table import CellRules, Format, Table

_OTHER_FILES = {
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"GIF87a": "a GIF image",
    b"GIF89a": "a GIF image",
    b"%PDF-": "a PDF document",
    b"SQLite format": "an SQLite database",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}
_SIGNATURES: dict[Format, bytes] = {
    "parquet": rb"PAR1\x15",
    # An archive that `unpack` has left alone is a workbook; the other signature is that of xls.
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "feather": rb"ARROW1\0|FEA1\0|\xff{4}..\0\0",
    "spss": rb"\$FL[23]|.{40}ASCII SPSS PORT FILE",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
    "sas": rb"HEADER RECORD\*{7}LIB|\0{12}\xc2\xea\x81\x60",
    "r": rb"RD[XAB][23]\r?\n|[XB]\n(\0{3}[\x02\x03]|[\x02\x03]\0{3})|A\r?\n[23]\r?\n(\d{6}\r?\n){2}",
    "arff": rb"(?:\xef\xbb\xbf)?(?:\s|%[^\n]*+)*+(?i:@relation)\s",
}


def read_table(content: bytes, options: ReadOptions | None = None, limits: Limits | None = None) -> Table:
    """Read a file of any `Format`, compressed or not."""
    options, limits = options or ReadOptions(), limits or Limits()
    limits.enforce("max_upload_bytes", len(content), "The file's size in bytes", "Upload a part of it.")
    content, compression = archives.unpack(content, limits)
    for magic, kind in _OTHER_FILES.items():
        if content.startswith(magic):
            raise InputError(f"The file is {kind}, not a table. Save the data as CSV, xlsx, Parquet or JSON.")

    form = options.format or _marked_format(content)
    if form in isolated.READERS:
        table = isolated.read_apart(content, options.model_copy(update={"format": form}), limits)
    else:
        table = interpret(_read_text(content, options, limits), options)
    table.info.read_as.compression = compression
    return table


def table_from_rows(rows: list[dict[str, Any]], rules: CellRules, limits: Limits) -> Table:
    """Rows to predict, read by the `rules` of the training table."""
    options = ReadOptions(**rules.rules().model_dump())
    return interpret(json_tables.from_records(rows, "json", limits), options, new_rows=True)


def _marked_format(content: bytes) -> Format | None:
    return next((form for form, start in _SIGNATURES.items() if re.match(start, content, re.DOTALL)), None)


def _read_text(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    text, encoding, warnings = decode(content, options.encoding)
    if options.format in ("json", "jsonl") or (options.format is None and json_tables.looks_like(text)):
        raw = json_tables.read_json(text, limits)
    elif options.format == "libsvm" or (options.format is None and libsvm.looks_like(text)):
        raw = libsvm.read_libsvm(text, limits)
    else:
        raw = read_delimited(text, options, limits)
    raw.read_as.encoding = encoding
    raw.warnings[:0] = warnings
    return raw
