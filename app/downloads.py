"""A result's arrays as JSON or CSV, a block of rows at a time, so that a slow reader costs little memory."""

import csv
import io
from collections.abc import AsyncIterator, Iterator

import orjson

from evi_service.engine.core.models import Array

# About 300 kB of text, and under a millisecond of the event loop's time.
BLOCK_VALUES = 16_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


async def json_stream(parameters: list[str], blocks: AsyncIterator[Array]) -> AsyncIterator[bytes]:
    yield b'{"parameters":' + orjson.dumps(parameters) + b',"particles":['
    comma = b""
    async for rows in blocks:
        yield comma + _entries(rows)
        comma = b","
    yield b"]}"


async def trajectory_stream(
    parameters: list[str], iterations: list[int], blocks: AsyncIterator[Array]
) -> AsyncIterator[bytes]:
    yield b'{"parameters":' + orjson.dumps(parameters) + b',"snapshots":['
    comma, remaining = b"", iter(iterations)
    async for snapshots in blocks:
        yield comma + _entries([{"iteration": next(remaining), "particles": each} for each in snapshots])
        comma = b","
    yield b"]}"


async def csv_stream(parameters: list[str], blocks: AsyncIterator[Array]) -> AsyncIterator[bytes]:
    yield _csv_header(parameters)
    async for rows in blocks:
        yield _csv_lines(rows)


def json_pieces(parameters: list[str], particles: Array) -> Iterator[bytes]:
    """For an array that is in memory, as `csv_pieces` is."""
    yield b'{"parameters":' + orjson.dumps(parameters) + b',"particles":['
    for position, rows in enumerate(_blocks(particles)):
        yield (b"," if position else b"") + _entries(rows)
    yield b"]}"


def csv_pieces(parameters: list[str], particles: Array) -> Iterator[bytes]:
    yield _csv_header(parameters)
    yield from map(_csv_lines, _blocks(particles))


def _blocks(particles: Array) -> Iterator[Array]:
    step = max(BLOCK_VALUES // particles.shape[1], 1)
    return (particles[start : start + step] for start in range(0, len(particles), step))


def _csv_header(parameters: list[str]) -> bytes:
    header = io.StringIO()
    # A spreadsheet would run a name such as =cmd() as a formula. An apostrophe keeps it text. Where it
    # splits on semicolons, a part of a name could begin a cell too, unless the name is quoted.
    names = [f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name for name in parameters]
    risky = any(";" in name for name in names)
    csv.writer(header, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(
        names
    )
    return header.getvalue().encode()


def _csv_lines(rows: Array) -> bytes:
    return _entries(rows)[1:-1].replace(b"],[", b"\n") + b"\n"


def _entries(sequence: object) -> bytes:
    """Its JSON, less the outer brackets."""
    return orjson.dumps(sequence, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
