"""HTTP with retries. Each request is safe to repeat: uploads are named by content, and jobs carry a key."""

import time
from typing import Any

import httpx

from evi_service.app.client.errors import (
    AuthenticationError,
    NotFoundError,
    RequestError,
    ServiceError,
    UnavailableError,
)

_BUSY = (429, 502, 503, 504)
_REFUSALS = {401: AuthenticationError, 404: NotFoundError}
# An address that has never answered is more likely wrong than restarting.
_FIRST_CONTACT_SECONDS = 2.0
_PIECE_BYTES = 256 << 10
_PROXY_LIMIT = (
    "A proxy in front of the service refused this as too large. Compress the file, or have the proxy's limit "
    "raised (client_max_body_size in nginx)."
)


class Transport:
    def __init__(self, url: str, key: str | None, retry_seconds: float) -> None:
        self._url, self._retry_seconds, self._has_answered = (
            url if "://" in url else f"http://{url}",
            retry_seconds,
            False,
        )
        headers = {b"Authorization": f"Bearer {key}".encode()} if key else {}
        try:
            self.http = httpx.Client(
                base_url=self._url, headers=headers, timeout=httpx.Timeout(330, connect=5)
            )
        except httpx.InvalidURL as error:
            raise RequestError(
                f"{url!r} is not an address: {error}. Write it as http://127.0.0.1:8000."
            ) from None

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        began, pause = time.monotonic(), 0.1
        failure: ServiceError
        while True:
            try:
                response = self.http.request(method, path, **_in_pieces(options))
            except httpx.TransportError as error:
                failure = UnavailableError(
                    f"Cannot reach {self._url} ({error}). Is `evi serve` running there?"
                )
            else:
                self._has_answered = True
                if response.is_success:
                    return response
                failure = _failure(response)
                if (asked := response.headers.get("retry-after", "")).isdecimal():
                    pause = max(pause, int(asked))
            patience = (
                self._retry_seconds
                if self._has_answered
                else min(self._retry_seconds, _FIRST_CONTACT_SECONDS)
            )
            if not isinstance(failure, UnavailableError) or time.monotonic() + pause - began > patience:
                raise failure
            time.sleep(pause)
            pause = min(2 * pause, 3)

    def json(self, method: str, path: str, **options: Any) -> Any:
        response = self.request(method, path, **options)
        try:
            return response.json()
        except ValueError:
            raise ServiceError(
                f"{self._url} does not answer as evi-service does. Check the address."
            ) from None


def _in_pieces(options: dict[str, Any]) -> dict[str, Any]:
    """httpx copies what is left of a body after each write to the socket, so a whole one takes quadratic time."""
    content = options.get("content")
    if not isinstance(content, bytes) or len(content) <= _PIECE_BYTES:
        return options
    pieces = (content[start : start + _PIECE_BYTES] for start in range(0, len(content), _PIECE_BYTES))
    headers = {**options.get("headers", {}), "Content-Length": str(len(content))}
    return options | {"content": pieces, "headers": headers}


def _failure(response: httpx.Response) -> ServiceError:
    status = response.status_code
    problem = response.json() if response.headers.get("content-type") == "application/problem+json" else {}
    kind = (
        UnavailableError
        if status in _BUSY
        else _REFUSALS.get(status, RequestError if status < 500 else ServiceError)
    )
    unexplained = (
        _PROXY_LIMIT if status == 413 else f"{response.url} answered {status} {response.reason_phrase}."
    )
    failure = kind(
        problem.get("detail", unexplained),
        status,
        problem.get("field"),
        problem.get("line"),
    )
    failure.concerns = problem.get("concerns", [])
    return failure
