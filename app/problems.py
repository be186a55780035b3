"""Every error as an RFC 9457 problem document, whose `detail` names the cause and the cure."""

import logging
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from evi_service.engine.core.errors import InputError
from evi_service.engine.regression.concerns.refusals import ConcernError
from evi_service.engine.regression.report import Concern
from evi_service.engine.validation import explain
from evi_service.worker.logs import without_message
from evi_service.worker.settings import Settings
from evi_service.worker.store.causes import cause
from evi_service.worker.store.errors import (
    IdempotencyConflictError,
    NewerFormatError,
    NotFoundError,
    QueueFullError,
    QuotaError,
    StoreError,
)

MEDIA_TYPE = "application/problem+json"
_RETRY_SOON = {"Retry-After": "2"}
log = logging.getLogger("evi.api")


class Problem(BaseModel):
    type: str = Field("about:blank", description="Always about:blank: the status says what kind it is.")
    title: str = Field(description="The status's name.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="The cause and the cure.")
    field: str | None = Field(None, description="The field at fault, as a dotted path.")
    line: int | None = Field(None, description="The line at fault in a model's code, counted from 1.")
    concerns: list[Concern] = Field(
        [], description="Where the cause lies in a table: the changes that lift it."
    )


class ProblemError(Exception):
    def __init__(
        self,
        status: int,
        detail: str,
        field: str | None = None,
        headers: dict[str, str] | None = None,
        line: int | None = None,
        concerns: list[Concern] | None = None,
    ) -> None:
        super().__init__(status, detail, field, headers, line, concerns)
        self.concerns = concerns or []
        self.status, self.detail, self.field, self.headers, self.line = status, detail, field, headers, line

    def response(self) -> Response:
        detail = self.detail.encode(errors="replace").decode()
        problem = Problem(
            title=HTTPStatus(self.status).phrase,
            status=self.status,
            detail=detail,
            field=self.field,
            line=self.line,
            concerns=self.concerns,
        )
        return Response(problem.model_dump_json(), self.status, self.headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def translate(error: Exception, settings: Settings) -> ProblemError:
    match error:
        case ProblemError():
            return error
        case ConcernError():
            return ProblemError(422, str(error), error.field, concerns=error.concerns)
        case InputError():
            return ProblemError(422, str(error), error.field, line=error.line)
        case RequestValidationError():
            # The first part of each location says only that it is in the query, the path or a header.
            return translate(explain([{**each, "loc": each["loc"][1:]} for each in error.errors()]), settings)
        case NotFoundError():
            return ProblemError(404, str(error))
        case IdempotencyConflictError():
            return ProblemError(
                409, "This Idempotency-Key was used with another request. Use a new key for a new request."
            )
        case QueueFullError():
            return ProblemError(429, str(error), headers=_RETRY_SOON)
        case NewerFormatError():
            return ProblemError(503, str(error))
        case QuotaError():
            return ProblemError(403, str(error))
        case StoreError():
            return ProblemError(503, cause(error, settings), headers=_RETRY_SOON)
        case HTTPException():
            return ProblemError(error.status_code, error.detail)
        case _:
            return ProblemError(400, "The request ended before its body did. Send it again.")


def unexpected(error: BaseException) -> ProblemError:
    """Logs it without its message, which may hold a user's data."""
    log.error("a request met an unexpected %s", without_message(error))
    return ProblemError(500, "The service met an error of its own. Its log has the details.")


EXPECTED = (
    ProblemError,
    InputError,
    RequestValidationError,
    NotFoundError,
    IdempotencyConflictError,
    QueueFullError,
    QuotaError,
    NewerFormatError,
    StoreError,
    HTTPException,
    ClientDisconnect,
)


def answer_errors_with_problems(app: FastAPI, settings: Settings) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException) and error.status_code in (404, 405):
            detail = f"There is no route {request.method} {request.url.path[:200]}. /docs lists them."
            error = ProblemError(error.status_code, detail, headers=dict(error.headers or {}))
        return translate(error, settings).response()

    for kind in EXPECTED:
        app.add_exception_handler(kind, handle)
