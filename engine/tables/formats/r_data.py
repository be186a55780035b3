"""A data frame that R saved with `saveRDS` or `save`. The file is parsed as data; nothing in it is run."""

from typing import Any

import numpy as np
import polars as pl
from rdata.conversion import SimpleConverter, convert_attrs
from rdata.parser import RObject, RObjectType, parse_data

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import Declaration, RawTable, typed_table
from evi_service.engine.tables.table import level_text, quote_all

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read_r(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    # R stores 1:n as its two ends, so the size is checked before any such run is spelled out.
    for expand in (False, True):
        parsed = parse_data(content, expand_altrep=expand)
        converter = SimpleConverter(constructor_dict={}, default_encoding=options.encoding or "utf-8")
        if not expand:
            _enforce_runs(parsed.object, limits)

    def attributes(node: RObject) -> dict[str, Any]:
        return dict(convert_attrs(node, converter.convert))

    frames = {
        name: node
        for name, node in _saved_objects(parsed.object, converter)
        if node.info.type == RObjectType.VEC and "data.frame" in attributes(node).get("class", ())
    }
    if not frames:
        raise InputError("The R file holds no data frame. Save one with `saveRDS(as.data.frame(x), file)`.")
    chosen = options.sheet or next(iter(frames))
    if chosen not in frames or (len(frames) > 1 and options.sheet is None):
        raise InputError(
            f"The R file has the data frames {quote_all(list(frames))}. Choose one with `?sheet=`.", "sheet"
        )
    frame = frames[chosen]
    columns: list[tuple[str, pl.Series, Declaration | None]] = []
    captions = {}
    for name, node in zip(attributes(frame)["names"], frame.value, strict=True):
        about = attributes(node)
        values = _vector(node, converter) if np.prod(about.get("dim", [1])[1:]) == 1 else None
        if values is None:
            columns.append((str(name), pl.Series([[0]]), None))
            continue
        limits.enforce_table(len(values), len(frame.value))
        columns.append((str(name), *_with_class(values, about, _labels(node, converter))))
        captions[str(name)] = str(about.get("label", [""])[0])
    raw = typed_table("r", columns)
    raw.captions = [captions[name] for name in raw.names]
    raw.read_as.sheet = chosen or None
    return raw


def _enforce_runs(root: RObject, limits: Limits) -> None:
    cells, waiting = 0, [root]
    while waiting:
        node = waiting.pop()
        if node.info.type == RObjectType.ALTREP and node.value[1].info.type == RObjectType.REAL:
            kind = node.value[0].value[0]
            if (kind.referenced_object or kind).value.value.startswith(b"compact_"):
                cells += int(node.value[1].value[0])
                limits.enforce_table(cells, 1)
        inner = node.value if isinstance(node.value, list | tuple) else ()
        waiting += [child for child in (*inner, node.attributes) if isinstance(child, RObject)]


def _saved_objects(node: RObject, converter: SimpleConverter) -> list[tuple[str, RObject]]:
    """The one object of `saveRDS`, or the named objects of `save`."""
    return list(_pairs(node, converter).items()) if node.info.type == RObjectType.LIST else [("", node)]


def _pairs(node: RObject | None, converter: SimpleConverter) -> dict[str, RObject]:
    pairs = {}
    while node is not None and node.info.type == RObjectType.LIST and node.tag is not None:
        pairs[str(converter.convert(node.tag))], node = node.value
    return pairs


def _vector(node: RObject, converter: SimpleConverter) -> pl.Series | None:
    if node.info.type == RObjectType.STR:
        cells = [None if cell.value is None else converter.convert(cell) for cell in node.value]
        if any(isinstance(cell, bytes) for cell in cells):
            raise InputError("The R file's text is in a code page that `?encoding=` must name.", "encoding")
        return pl.Series(cells, dtype=pl.String)
    if node.info.type not in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
        return None
    data = np.ma.getdata(node.value)
    values = pl.Series(data.astype(data.dtype.newbyteorder("=")))
    return values.set(pl.Series(np.ma.getmaskarray(node.value)), None)


def _labels(node: RObject, converter: SimpleConverter) -> dict[str, str]:
    """The value labels that the package haven brings along from SPSS and Stata."""
    labels = _pairs(node.attributes, converter).get("labels")
    codes = None if labels is None else _vector(labels, converter)
    if labels is None or codes is None:
        return {}
    names = convert_attrs(labels, converter.convert).get("names", [])
    pairs = sorted((code, str(name)) for code, name in zip(codes, names, strict=False) if code is not None)
    return {level_text(code): name for code, name in pairs}


def _with_class(
    values: pl.Series, about: dict[str, Any], labels: dict[str, str]
) -> tuple[pl.Series, Declaration | None]:
    classes = set(about.get("class", ()))
    if "factor" in classes:
        levels = pl.Series(
            [None if level is None else str(level) for level in about["levels"]], dtype=pl.String
        )
        return levels.gather(values.replace(0, None) - 1), Declaration.of_levels(levels.drop_nulls())
    if "integer64" in classes:
        whole = pl.Series(values.to_numpy().view(np.int64))
        return whole.set(whole == np.iinfo(np.int64).min, None), None
    if classes & {"Date", "POSIXct", "difftime"}:
        unit = _SECONDS[about["units"][0]] if "difftime" in classes else 86_400 if "Date" in classes else 1
        moments = (values.cast(pl.Float64) * unit * 1000).cast(pl.Int64, strict=False)
        if "difftime" in classes:
            return moments.cast(pl.Duration("ms")), None
        return moments.cast(pl.Datetime("ms")).cast(pl.Date if "Date" in classes else pl.Datetime("ms")), None
    if "na_values" in about:
        values = values.set(values.is_in(about["na_values"].tolist()).fill_null(False), None)
    if "na_range" in about:
        values = values.set(values.is_between(*about["na_range"].tolist()).fill_null(False), None)
    return values, Declaration(labels, categorical=values.dtype == pl.String) if labels else None
