"""Reads binary formats in a process of their own.

Their parsers are native code that trusts the sizes a file declares. A damaged file, or a sheet with
one cell in its far corner, can make them abort, which must not take the caller down.
"""

import importlib
import subprocess
import sys
from contextlib import suppress
from typing import NamedTuple

import orjson

from evi_service.engine.core.errors import InputError, LimitError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.meaning import interpret
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.table import Table, TableInfo

_TIMEOUT_SECONDS = 300
# A parser that runs round in circles is stopped after this much CPU time, and a second more for so many bytes.
_CPU_SECONDS, _BYTES_PER_SECOND = 10, 100_000


class Reader(NamedTuple):
    kind: str
    module: str  # imported only by the process that reads
    function: str
    compressed: bool = False  # so that the file's size says little about the work


READERS = {
    "excel": Reader("workbook", "workbooks", "read_workbook", compressed=True),
    "parquet": Reader("Parquet file", "arrow", "read_parquet", compressed=True),
    "feather": Reader("Feather file", "arrow", "read_feather", compressed=True),
    "spss": Reader("SPSS file", "statistical", "read_spss"),
    "stata": Reader("Stata file", "statistical", "read_stata"),
    "sas": Reader("SAS file", "statistical", "read_sas"),
    "r": Reader("R file", "r_data", "read_r"),
    "arff": Reader("ARFF file", "weka", "read_arff"),
}


def read_apart(content: bytes, options: ReadOptions, limits: Limits) -> Table:
    """Each direction carries one line of JSON and then the bytes."""
    request = orjson.dumps(
        {"options": options.model_dump(), "limits": limits.model_dump(include=set(Limits.model_fields))}
    )
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    output = b""
    with suppress(subprocess.SubprocessError):
        output = subprocess.run(
            command,
            input=request + b"\n" + content,
            capture_output=True,
            check=True,
            timeout=_TIMEOUT_SECONDS,
        ).stdout
    if not output:
        raise InputError(
            f"The {READERS[str(options.format)].kind} is damaged or truncated, locked by a password, or too large "
            "to open. Save it again, or as CSV."
        )
    line, _, parquet = output.partition(b"\n")
    answer = orjson.loads(line)
    if "error" in answer:
        raise (LimitError if answer["limit"] else InputError)(answer["error"], answer["field"])
    return Table.from_parquet(parquet, TableInfo.model_validate(answer))


def serve() -> None:
    request = orjson.loads(sys.stdin.buffer.readline())
    options, limits = ReadOptions(**request["options"]), Limits(**request["limits"])
    reader, content = READERS[str(options.format)], sys.stdin.buffer.read()
    read = getattr(importlib.import_module(f"{__package__}.formats.{reader.module}"), reader.function)
    if sys.platform == "linux":
        import resource

        # Twice the limit, as this also counts memory that threads reserve and never touch.
        resource.setrlimit(resource.RLIMIT_DATA, (2 * max(limits.max_job_memory_bytes, 1 << 32),) * 2)
        if not reader.compressed:
            resource.setrlimit(resource.RLIMIT_CPU, (_CPU_SECONDS + len(content) // _BYTES_PER_SECOND,) * 2)
    try:
        table = interpret(read(content, options, limits), options)
        answer = table.info.model_dump_json().encode() + b"\n" + table.to_parquet()
    except InputError as error:
        answer = orjson.dumps(
            {"error": str(error), "field": error.field, "limit": isinstance(error, LimitError)}
        )
    sys.stdout.buffer.write(answer)
