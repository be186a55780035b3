"""Request bodies, whose size is checked as they stream in and which are parsed off the event loop."""

import io
import logging
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import IO, Annotated, Any

import orjson
from fastapi import Depends, Request
from pydantic import BaseModel
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from evi_service.app.problems import ProblemError
from evi_service.app.work.service import service_of
from evi_service.engine.core.errors import LimitError

# Room for a multipart body's boundaries and headers.
_FORM_OVERHEAD = 16 << 10
_SPOOL_BYTES = 4 << 20
log = logging.getLogger("evi.api")


async def _bounded(request: Request, setting: str, slack: int = 0) -> AsyncGenerator[bytes]:
    settings, declared, size = service_of(request).settings, request.headers.get("content-length", ""), 0

    def enforce(size: int) -> None:
        try:
            settings.enforce(
                setting, size - slack, "The body's size in bytes", "Send less, or raise the limit."
            )
        except LimitError as error:
            raise ProblemError(413, str(error)) from None

    if declared.isdecimal():
        enforce(int(declared))
    async for chunk in request.stream():
        size += len(chunk)
        enforce(size)
        yield chunk


async def _json_bytes(request: Request) -> bytes:
    return b"".join([chunk async for chunk in _bounded(request, "max_request_bytes")])


# Any content type is taken, as `curl -d` sends another unless it is told.
JsonBytes = Annotated[bytes, Depends(_json_bytes)]


def parse_json(body: bytes) -> Any:
    try:
        return orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise ProblemError(
            422, f"The body is not valid JSON: {error}. Send a JSON object, with finite numbers only."
        ) from None


def json_body(model: type[BaseModel], examples: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI entry for a route that parses its own body. The model must be in `openapi.BODY_MODELS`."""
    content = {
        "schema": {"$ref": f"#/components/schemas/{model.__name__}"},
        "examples": {name: {"value": value} for name, value in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


@asynccontextmanager
async def uploaded_file(request: Request) -> AsyncIterator[IO[bytes]]:
    """The raw body, or the multipart field `file`. A large one waits on disk until its turn to be read."""
    is_form = request.headers.get("content-type", "").lower().startswith("multipart/form-data")
    async with AsyncExitStack() as stack:
        try:
            file = await stack.enter_async_context(_form_file(request) if is_form else _raw_file(request))
        except OSError as error:
            detail = (
                f"The upload cannot be kept in the service's temporary folder: {error.strerror}. "
                "Free some space there, or set TMPDIR to another."
            )
            log.error(detail)
            raise ProblemError(503, detail) from None
        yield file


@asynccontextmanager
async def _raw_file(request: Request) -> AsyncIterator[IO[bytes]]:
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        async for chunk in _bounded(request, "max_upload_bytes"):
            spool.write(chunk)
        spool.seek(0)
        yield spool


@asynccontextmanager
async def _form_file(request: Request) -> AsyncIterator[IO[bytes]]:
    parser = MultiPartParser(
        request.headers, _bounded(request, "max_upload_bytes", _FORM_OVERHEAD), max_files=1, max_fields=8
    )
    cure = "Send the table as the only field, named `file`: curl -F file=@table.csv. Options go in the query."
    try:
        form = await parser.parse()
    except (MultiPartException, ValueError, LookupError) as error:
        raise ProblemError(422, f"The multipart body cannot be read. {cure}", "file") from error
    try:
        if set(form) != {"file"}:
            raise ProblemError(422, f"The form lacks the field `file`, or has others. {cure}", "file")
        file = form["file"]
        yield file.file if isinstance(file, UploadFile) else io.BytesIO(file.encode(errors="replace"))
    finally:
        await form.close()
