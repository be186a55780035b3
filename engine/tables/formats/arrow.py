"""Parquet and Feather, whose columns carry their own types."""

from collections.abc import Iterable
from typing import Any

import orjson
import polars as pl

from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.raw import Declaration, RawTable, typed_table
from evi_service.engine.tables.table import level_text


def read_parquet(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    scan = pl.scan_parquet(content)
    schema = scan.collect_schema()
    limits.enforce_table(scan.select(pl.len()).collect().item(), len(schema))
    # Of whole numbers as categories, only the notes of pandas tell.
    notes = orjson.loads(pl.read_parquet_metadata(content).get("pandas", "{}")).get("columns", [])
    declared = {
        note.get("field_name"): Declaration(categorical=True)
        for note in notes
        if note.get("pandas_type") == "categorical"
    }
    if categories := [name for name, kind in schema.items() if isinstance(kind, pl.Categorical)]:
        import pyarrow.parquet  # polars forgets the order of a dictionary

        table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content)).read(categories)
        declared |= {
            f.name: _dictionary(f, chunks) for f, chunks in zip(table.schema, table.columns, strict=True)
        }
    for name, kind in schema.items():
        if isinstance(kind, pl.Enum):
            declared[name] = Declaration.of_levels(kind.categories)
    return typed_table("parquet", [(c.name, c, declared.get(c.name)) for c in scan.collect()])


def read_feather(content: bytes, options: ReadOptions, limits: Limits) -> RawTable:
    import pyarrow.feather

    if content.startswith(b"FEA1"):
        table = pyarrow.feather.read_table(pyarrow.BufferReader(content))
        limits.enforce_table(table.num_rows, table.num_columns)
    else:
        if content.startswith(b"ARROW1"):
            file = pyarrow.ipc.open_file(content)
            batches: Iterable[Any] = map(file.get_batch, range(file.num_record_batches))
        else:
            batches = file = pyarrow.ipc.open_stream(content)
        kept, rows = [], 0
        for batch in batches:
            rows += batch.num_rows
            limits.enforce_table(rows, batch.num_columns)
            kept.append(batch)
        table = pyarrow.Table.from_batches(kept, file.schema)
    table.validate(full=True)
    columns = []
    for field, chunks in zip(table.schema, table.columns, strict=True):
        declaration = None
        if pyarrow.types.is_dictionary(field.type):
            declaration = _dictionary(field, chunks)
            chunks = pyarrow.chunked_array(
                [chunk.dictionary_decode() for chunk in chunks.chunks], field.type.value_type
            )
        columns.append((field.name, pl.Series(chunks), declaration))
    return typed_table("feather", columns)


def _dictionary(field: Any, column: Any) -> Declaration:
    # A Categorical of polars lists its levels as they were met, which declares no order.
    if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or {}):
        return Declaration(categorical=True)
    levels = (level for chunk in column.chunks for level in chunk.dictionary.drop_null().to_pylist())
    return Declaration.of_levels(map(level_text, levels))
