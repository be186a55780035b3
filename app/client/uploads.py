"""Whatever a user has for a table, as the bytes of a file."""

import io
import os
from pathlib import Path
from typing import Any

import orjson

from evi_service.engine.tables.numbers import looks_numeric


def file_content(data: Any) -> bytes:
    """`data` is a path, a file's bytes, or a pandas or polars DataFrame."""
    if isinstance(data, bytes):
        return data
    if isinstance(data, str | os.PathLike):
        return Path(data).read_bytes()
    if hasattr(data, "write_parquet"):
        buffer = io.BytesIO()
        data.write_parquet(buffer)
        return buffer.getvalue()
    if hasattr(data, "to_json") and hasattr(data, "columns"):
        # Unlike CSV, this leaves the reader nothing to guess; and unlike `to_json`, it keeps every digit.
        cells = data.astype(object).where(data.notna(), None).to_numpy().tolist()
        table = {"columns": [str(name) for name in data.columns], "data": cells}
        return orjson.dumps(table, default=str, option=orjson.OPT_SERIALIZE_NUMPY)
    raise TypeError(
        f"Cannot upload a {type(data).__name__}. Pass a path, bytes, or a pandas or polars DataFrame."
    )


def categorical_columns(data: Any) -> list[str]:
    """A DataFrame's categorical columns whose levels are numbers, which the file alone would not show."""
    kinds = zip(getattr(data, "columns", []), getattr(data, "dtypes", []), strict=True)
    declared = [name for name, kind in kinds if str(kind).startswith(("category", "Categorical", "Enum"))]
    return [str(name) for name in declared if any(looks_numeric(str(level)) for level in data[name].unique())]
