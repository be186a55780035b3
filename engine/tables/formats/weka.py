"""Weka's ARFF, dense or sparse."""

import re

import arff
import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.formats.text import decode
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import Declaration, RawTable, typed_table

# The library knows no dates, and would cut the fraction off a number that is declared whole.
_TYPE = r"""(?im)^([ \t]*@attribute[ \t]+(?:'[^'\n]*'|"[^"\n]*"|\S+))[ \t]+{}\b.*$"""


def read_arff(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    content, encoding, warnings = decode(content, options.encoding)
    header, *body = re.split(r"(?im)^[ \t]*@data\b", content.decode(), maxsplit=1)
    if not body:
        raise InputError(
            "The ARFF file is damaged or truncated: it has no @data line. Save or upload it again."
        )
    limits.enforce_table(body[0].count("\n"), header.lower().count("@attribute"))
    header = re.sub(_TYPE.format("date"), r"\1 string", re.sub(_TYPE.format("integer"), r"\1 real", header))
    try:
        document = arff.loads(header.replace("\t", " ") + "@data" + body[0])
    except arff.ArffException as error:
        raise InputError(
            f"The ARFF file is damaged or truncated at line {error.line:,}, which does not fit the attributes "
            "that it declares. Correct that line."
        ) from error
    columns = []
    for position, (name, kind) in enumerate(document["attributes"]):
        nominal = isinstance(kind, list)
        cells = [row[position] for row in document["data"]]
        values = pl.Series(
            cells, dtype=pl.String if nominal or kind == "STRING" else pl.Float64, strict=False
        )
        columns.append((name, values, Declaration.of_levels(filter(None, kind)) if nominal else None))
    raw = typed_table("arff", columns)
    raw.read_as.encoding = encoding
    raw.warnings += warnings
    return raw
