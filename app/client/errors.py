"""What the client raises."""

from typing import Any


class ServiceError(Exception):
    """Base of the client's errors. `status`, `field` and `line` come from the problem document, if any."""

    def __init__(
        self, detail: str, status: int | None = None, field: str | None = None, line: int | None = None
    ) -> None:
        super().__init__(detail)
        self.detail, self.status, self.field, self.line = detail, status, field, line
        self.concerns: list[dict[str, Any]] = []  # of a refusal whose cause lies in the table


class RequestError(ServiceError):
    """The service refused the request or the file. Sending it again will not help."""


class AuthenticationError(RequestError):
    """The key is missing or wrong."""


class NotFoundError(RequestError):
    """There is no such job or dataset."""


class UnavailableError(ServiceError):
    """The service could not be reached, or stayed busy, for as long as the client kept trying."""


class JobFailedError(ServiceError):
    """The job failed or was cancelled. `job` is its record."""

    def __init__(self, job: dict[str, object], detail: str) -> None:
        super().__init__(detail)
        self.job = job
