"""JSON and JSON Lines, in the shapes that pandas, R and hand-written scripts give them."""

import re
from typing import Any, Literal

import orjson
import polars as pl

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.layout import SAMPLE_ROWS, find_layout
from evi_service.engine.tables.raw import RawTable, series_of_cells
from evi_service.engine.tables.table import ReadAs, level_text

_Form = Literal["json", "jsonl"]
# A CSV header may begin with a bracket too, as in "[kg],height".
_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{"\]\d-])')
# Python writes a bare NaN. Strings are matched first, so that one inside a string stays.
_BARE_NAN = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|\bNaN\b')
_SHAPES = 'Send records [{"a": 1}], columns {"a": [1]}, or {"X": [[1]], "y": [0]}.'


def looks_like(text: bytes) -> bool:
    return _OPENING.match(text) is not None


def read_json(text: bytes, limits: Limits) -> RawTable:
    if b"NaN" in text:
        text = _BARE_NAN.sub(lambda match: match[1] or b"null", text)
    document, form = _parse(text)
    if isinstance(document, dict):
        return _from_object(document, limits)
    return _from_list(document, form, limits)


def from_records(records: list[dict[str, Any]], form: _Form, limits: Limits) -> RawTable:
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.enforce_table(len(records), len(names))
    columns = [_series(name, [record.get(name) for record in records]) for name in names]
    return RawTable(names, columns, ReadAs(format=form))


def _parse(text: bytes) -> tuple[Any, _Form]:
    try:
        return orjson.loads(text), "json"
    except orjson.JSONDecodeError as error:
        cause = f"{error.msg}, at line {error.lineno:,}, column {error.colno:,}"
    records: list[Any] = []
    for number, line in enumerate(text.split(b"\n"), 1):
        try:
            if line.strip():
                records.append(orjson.loads(line))
        except orjson.JSONDecodeError as error:
            cause = f"{error.msg}, at line {number:,}" if records else cause
            raise InputError(f"The JSON is damaged or nested too deeply: {cause}. {_SHAPES}") from error
    return records, "jsonl"


def _from_list(rows: Any, form: _Form, limits: Limits) -> RawTable:
    if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        return from_records(rows, form, limits)
    _check_matrix(rows, limits)
    sample = [
        ["" if cell is None else level_text(_scalar(cell)) for cell in row] for row in rows[:SAMPLE_ROWS]
    ]
    layout = find_layout(sample, None)
    raw = _from_matrix(layout.names, rows[layout.first_data :], form)
    raw.warnings += layout.warnings
    return raw


def _from_object(document: dict[str, Any], limits: Limits) -> RawTable:
    values = list(document.values())
    features = document.get("X", document.get("x"))
    if isinstance(features, list) and features and isinstance(features[0], list):
        _check_matrix(features, limits)
        names = document.get("feature_names") or [f"x{i + 1}" for i in range(len(features[0]))]
        raw = _from_matrix(names, features, "json")
        if "y" in document:
            if not isinstance(document["y"], list) or len(document["y"]) != len(features):
                raise InputError(
                    f'"y" must be a list with one value for each of the {len(features):,} rows of "X".'
                )
            raw.names.append("y")
            raw.columns.append(_series("y", document["y"]))
        return raw
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        _check_matrix(document["data"], limits)
        return _from_matrix(document["columns"], document["data"], "json")

    wrapped = [value for value in values if isinstance(value, list) and value and isinstance(value[0], dict)]
    if len(wrapped) == 1:
        return _from_list(wrapped[0], "json", limits)
    if values and all(isinstance(value, dict) for value in values):
        by_row = all(key.isdigit() for key in document) or len(values) > len(values[0])
        if by_row and not all(key.isdigit() for key in values[0]):
            return from_records(values, "json", limits)
        index = list(dict.fromkeys(key for value in values for key in value))
        limits.enforce_table(len(index), len(values))
        values = [[value.get(key) for key in index] for value in values]
    if not any(isinstance(value, list) for value in values):
        return from_records([document], "json", limits)
    if not all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        raise InputError(f"The JSON's columns are not lists of one length. {_SHAPES}")
    limits.enforce_table(len(values[0]), len(values))
    return RawTable(list(document), list(map(_series, document, values)), ReadAs(format="json"))


def _check_matrix(rows: Any, limits: Limits) -> None:
    if not isinstance(rows, list) or not rows or not all(isinstance(row, list) for row in rows):
        raise InputError(f"The JSON is not a table. {_SHAPES}")
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"Row {number:,} has {len(row)} values, but the first has {len(rows[0])}. Make them equal."
            )
    limits.enforce_table(len(rows), len(rows[0]))


def _from_matrix(names: Any, rows: list[list[Any]], form: _Form) -> RawTable:
    if not isinstance(names, list) or len(names) != len(rows[0]):
        raise InputError(f"The JSON's rows have {len(rows[0])} values. Give as many column names.")
    names = [level_text(_scalar(name)) for name in names]
    return RawTable(
        names, [_series(name, [row[i] for row in rows]) for i, name in enumerate(names)], ReadAs(format=form)
    )


def _series(name: str, cells: list[Any]) -> pl.Series:
    if not set(map(type, cells)).isdisjoint((list, dict)):
        raise _nested(f"Column {name[:60]!r}")
    return series_of_cells(cells)


def _scalar(cell: Any) -> Any:
    if isinstance(cell, list | dict):
        raise _nested("The JSON")
    return cell


def _nested(place: str) -> InputError:
    return InputError(f"{place} holds a nested list or object where a value belongs. {_SHAPES}")
