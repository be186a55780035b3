"""The files of SPSS, Stata and SAS, through ReadStat. It blanks the missing codes that they declare."""

import io
from collections.abc import Callable
from typing import Any

import polars as pl
import pyreadstat

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import Declaration, RawTable, typed_table
from evi_service.engine.tables.table import Format, level_text

_NAMES: dict[Format, str] = {"spss": "SPSS", "stata": "Stata", "sas": "SAS"}
# No compression in these formats packs more cells than this into a byte.
_DENSEST = 1000
_CARD = 80  # a SAS transport file consists of records of this length


def read_spss(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    if content.startswith(b"$FL"):
        return _read(pyreadstat.read_sav, "spss", content, limits, encoding=options.encoding)[0]
    if not content.rstrip().endswith(b"Z"):
        raise _damaged("spss", "its end mark is missing")
    return _read(pyreadstat.read_por, "spss", content, limits)[0]


def read_stata(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    if content.startswith(b"<stata_dta>") and not content.rstrip().endswith(b"</stata_dta>"):
        raise _damaged("stata", "its end mark is missing")
    return _read(pyreadstat.read_dta, "stata", content, limits, encoding=options.encoding)[0]


def read_sas(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    if not content.startswith(b"HEADER RECORD"):
        return _read(pyreadstat.read_sas7bdat, "sas", content, limits, encoding=options.encoding)[0]
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("The SAS transport file holds several tables. Export one of them alone.")
    raw, about = _read(pyreadstat.read_xport, "sas", content, limits, encoding=options.encoding)
    # The file need not count its rows, but only spaces may follow the last.
    start = content.find(b"HEADER RECORD*******OBS") + _CARD
    end = start + len(raw.columns[0]) * sum(about.variable_storage_width.values())
    if len(content) % _CARD or content[end:].strip(b" \0"):
        raise _damaged("sas", "it ends within a row")
    return raw


def _read(
    read: Callable[..., Any], form: Format, content: bytes, limits: Limits, **options: Any
) -> tuple[RawTable, Any]:
    try:
        about = read(io.BytesIO(content), metadataonly=True, output_format="dict", **options)[1]
        rows, width = max(about.number_rows or 0, 0), max(about.number_columns, 1)
        if rows * width > _DENSEST * len(content):
            raise _damaged(form, f"it claims {rows:,} rows, more than it can hold")
        limits.enforce_table(rows, width)
        most = 0 if rows else limits.max_table_cells // width + 1
        frame, about = read(io.BytesIO(content), output_format="polars", row_limit=most, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise InputError(
                f"The {_NAMES[form]} file is damaged, or its text is in a code page that `?encoding=` must name.",
                "encoding",
            ) from error
        raise _damaged(form, str(error)[:100]) from error
    limits.enforce_table(frame.height, width)
    if frame.height < rows:
        raise _damaged(form, f"it holds {frame.height:,} of its {rows:,} rows")
    raw = typed_table(form, [(values.name, values, _declaration(values, about)) for values in frame])
    raw.captions = [about.column_names_to_labels.get(name) or "" for name in raw.names]
    return raw, about


def _declaration(values: pl.Series, about: Any) -> Declaration | None:
    labels = about.variable_value_labels.get(values.name)
    if not labels:
        return None
    # Stata labels its missing codes too, under their letters.
    codes = sorted(code for code in labels if isinstance(code, str) == (values.dtype == pl.String))
    return Declaration(
        {level_text(code): labels[code] for code in codes},
        categorical=values.dtype == pl.String
        or (
            about.variable_measure.get(values.name) == "nominal"
            and values.drop_nulls().n_unique() < 2 * len(codes)
        ),
    )


def _damaged(form: Format, cause: str) -> InputError:
    return InputError(f"The {_NAMES[form]} file is damaged or truncated: {cause}. Save or upload it again.")
