"""Particles as JSON or CSV, in pieces, so that a large download neither blocks nor doubles in memory."""

import csv
import io
from collections.abc import Iterator

import orjson

from evi_service.engine.core.models import Array

_PIECE_VALUES = 100_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def json_pieces(parameters: list[str], particles: Array) -> Iterator[bytes]:
    yield b'{"parameters":' + orjson.dumps(parameters) + b',"particles":['
    for position, rows in enumerate(_rows_as_json(particles)):
        yield b"," + rows if position else rows
    yield b"]}"


def csv_pieces(parameters: list[str], particles: Array) -> Iterator[bytes]:
    header = io.StringIO()
    # A spreadsheet would run a name such as =cmd() as a formula. An apostrophe keeps it text. Where it
    # splits on semicolons, a part of a name could begin a cell too, unless the name is quoted.
    names = [f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name for name in parameters]
    risky = any(";" in name for name in names)
    csv.writer(header, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(
        names
    )
    yield header.getvalue().encode()
    for rows in _rows_as_json(particles):
        yield rows[1:-1].replace(b"],[", b"\n") + b"\n"


def _rows_as_json(particles: Array) -> Iterator[bytes]:
    step = max(_PIECE_VALUES // particles.shape[1], 1)
    for start in range(0, len(particles), step):
        yield orjson.dumps(particles[start : start + step], option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
