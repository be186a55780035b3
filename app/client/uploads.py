"""Whatever a user has for a table, as the bytes of a file."""

import io
import os
from pathlib import Path
from typing import Any

from evi_service.engine.tables.numbers import looks_numeric


def file_content(data: Any) -> bytes:
    """`data` is a path, a file's bytes, or a pandas or polars DataFrame."""
    if isinstance(data, bytes):
        return data
    if isinstance(data, str | os.PathLike):
        return Path(data).read_bytes()
    if hasattr(data, "to_json") and hasattr(data, "columns"):
        data = _from_pandas(data)
    if hasattr(data, "write_parquet"):
        buffer = io.BytesIO()
        data.write_parquet(buffer)
        return buffer.getvalue()
    raise TypeError(
        f"Cannot upload a {type(data).__name__}. Pass a path, bytes, or a pandas or polars DataFrame."
    )


def _from_pandas(frame: Any) -> Any:
    """A polars frame, whose Parquet keeps what that of pandas loses: the order of numbers as categories."""
    import polars as pl

    from evi_service.engine.tables.meaning import unique_names
    from evi_service.engine.tables.raw import series_of_cells
    from evi_service.engine.tables.table import level_text

    columns = {}
    for name, (_, values) in zip(unique_names(list(map(str, frame.columns)), []), frame.items(), strict=True):
        if values.dtype == "category":
            levels = pl.Series(
                [level_text(level) for level in values.cat.categories.tolist()], dtype=pl.String
            )
            codes = pl.Series(values.cat.codes.to_numpy()).replace(-1, None)
            columns[name] = levels.gather(codes).cast(pl.Enum(levels.unique(maintain_order=True)))
        elif values.dtype.kind in "biufmM" and not str(values.dtype).startswith("Sparse"):
            columns[name] = pl.Series(values)
        else:
            columns[name] = series_of_cells(values.astype(object).where(values.notna(), None).tolist())
    return pl.DataFrame(columns)


def categorical_columns(data: Any) -> list[str]:
    """A DataFrame's categorical columns whose levels are numbers, which the file alone would not show."""
    kinds = zip(getattr(data, "columns", []), getattr(data, "dtypes", []), strict=True)
    declared = [name for name, kind in kinds if str(kind).startswith(("category", "Categorical", "Enum"))]
    return [str(name) for name in declared if any(looks_numeric(str(level)) for level in data[name].unique())]
