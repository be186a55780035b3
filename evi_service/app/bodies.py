"""Request bodies, whose size is checked as they stream in and which are parsed off the event loop."""

import io
from collections.abc import AsyncGenerator
from typing import Annotated, Any

import orjson
from fastapi import Depends, Request
from pydantic import BaseModel
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from evi_service.app.problems import ProblemError
from evi_service.app.service import service_of
from evi_service.engine.errors import LimitError

# Room for a multipart body's boundaries and headers.
_FORM_OVERHEAD = 16 << 10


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


async def _whole(chunks: AsyncGenerator[bytes]) -> bytes:
    buffer = io.BytesIO()
    async for chunk in chunks:
        buffer.write(chunk)
    return buffer.getvalue()


async def _json_bytes(request: Request) -> bytes:
    return await _whole(_bounded(request, "max_request_bytes"))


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


async def uploaded_file(request: Request) -> bytes:
    """The raw body, or the multipart field `file`."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return await _whole(_bounded(request, "max_upload_bytes"))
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
        return await file.read() if isinstance(file, UploadFile) else file.encode(errors="replace")
    finally:
        await form.close()
