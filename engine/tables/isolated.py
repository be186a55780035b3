"""Reads binary formats in a process of their own.

Their parsers are native code that trusts the sizes a file declares. A damaged file, or a sheet with
one cell in its far corner, can make them abort, which must not take the caller down.
"""

import subprocess
import sys
from contextlib import suppress

import orjson

from evi_service.engine.core.errors import InputError, LimitError
from evi_service.engine.core.limits import Limits
from evi_service.engine.tables.formats.binary import read_parquet, read_workbook
from evi_service.engine.tables.meaning import interpret
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.table import Table, TableInfo

_TIMEOUT_SECONDS = 300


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
        kind = "workbook" if options.format == "excel" else "Parquet file"
        raise InputError(
            f"The {kind} is damaged, locked by a password, or too large to open. Save it again, or as CSV."
        )
    line, _, parquet = output.partition(b"\n")
    answer = orjson.loads(line)
    if "error" in answer:
        raise (LimitError if answer["limit"] else InputError)(answer["error"], answer["field"])
    return Table.from_parquet(parquet, TableInfo.model_validate(answer))


def serve() -> None:
    request = orjson.loads(sys.stdin.buffer.readline())
    options, limits = ReadOptions(**request["options"]), Limits(**request["limits"])
    if sys.platform == "linux":
        import resource

        # Twice the limit, as this also counts memory that threads reserve and never touch.
        resource.setrlimit(resource.RLIMIT_DATA, (2 * max(limits.max_job_memory_bytes, 1 << 32),) * 2)
    content = sys.stdin.buffer.read()
    try:
        raw = (
            read_workbook(content, options, limits)
            if options.format == "excel"
            else read_parquet(content, limits)
        )
        table = interpret(raw, options)
        answer = table.info.model_dump_json().encode() + b"\n" + table.to_parquet()
    except InputError as error:
        answer = orjson.dumps(
            {"error": str(error), "field": error.field, "limit": isinstance(error, LimitError)}
        )
    sys.stdout.buffer.write(answer)
