"""Decompression, which stops as soon as the output passes the upload limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import MIB, Limits
from evi_service.engine.tables.table import quote_all

ZIP = b"PK\x03\x04"
_STREAMS: dict[str, tuple[tuple[bytes, ...], Callable[[IO[bytes]], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d1AY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), lzma.open),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MAX_LAYERS = 3
# zipfile raises RuntimeError for a password and NotImplementedError, its subclass, for an odd method.
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpack(content: bytes, limits: Limits) -> tuple[bytes, str | None]:
    """The file inside any layers of compression, and their names. A workbook is checked and left whole."""
    layers: list[str] = []
    while kind := _kind(content):
        if len(layers) == _MAX_LAYERS:
            raise InputError("The file is an archive within archives. Unpack it, and upload the table.")
        try:
            inner = _unzip(content, limits) if kind == "zip" else _inflate(content, kind, limits)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"The {kind} archive is truncated, damaged or locked by a password. Save or upload it again."
            ) from error
        if inner is None:
            break
        content = inner
        layers.append(kind)
    return content, "+".join(layers) or None


def _kind(content: bytes) -> str | None:
    if content.startswith((ZIP, b"PK\x05\x06")):
        return "zip"
    return next((kind for kind, (magic, _) in _STREAMS.items() if content.startswith(magic)), None)


def _inflate(content: bytes, kind: str, limits: Limits) -> bytes:
    with _STREAMS[kind][1](io.BytesIO(content)) as stream:
        return _read_bounded(stream, limits)


def _unzip(content: bytes, limits: Limits) -> bytes | None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if _WORKBOOK_PARTS & set(archive.namelist()):
            _enforce(sum(member.file_size for member in archive.infolist()), limits)
            return None
        names = [m.filename for m in archive.infolist() if not m.is_dir() and not _is_clutter(m.filename)]
        if len(names) != 1:
            held = f"{len(names)} files: {quote_all(names)}" if names else "no file"
            raise InputError(f"The zip archive holds {held}. Upload an archive with one table in it.")
        with archive.open(names[0]) as stream:
            return _read_bounded(stream, limits)


def _is_clutter(name: str) -> bool:
    path = PurePosixPath(name)
    return "__MACOSX" in path.parts or path.name.lower().startswith((".", "readme", "license", "thumbs.db"))


def _read_bounded(stream: IO[bytes], limits: Limits) -> bytes:
    output = io.BytesIO()
    while chunk := stream.read(MIB):
        output.write(chunk)
        _enforce(output.tell(), limits)
    return output.getvalue()


def _enforce(size: int, limits: Limits) -> None:
    limits.enforce(
        "max_upload_bytes", size, "The count of bytes unpacked so far", "Upload a part of the table."
    )
