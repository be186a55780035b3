import functools
import io
import os
import secrets
import time
from collections.abc import Iterator
from typing import Any, Self
from urllib.parse import quote

import numpy as np
import orjson

from evi_service.app.client.errors import JobFailedError
from evi_service.app.client.posterior import Posterior
from evi_service.app.client.transport import Transport
from evi_service.app.client.uploads import categorical_columns, file_content
from evi_service.app.progress_bar import progress_bar

Json = dict[str, Any]

DEFAULT_URL = "http://127.0.0.1:8000"
# `fit` sends these in the request itself, and its other options in the target.
_REQUEST_FIELDS = ("method", "particles", "seed", "start", "trace", "time_limit", "preset")
_POLL_SECONDS = 0.5


class Client:
    """`url` and `key` default to EVI_URL and EVI_API_KEY. A request is retried for `retry_seconds`."""

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        retry_seconds: float = 60,
        progress: bool = True,
    ) -> None:
        url, key = url or os.environ.get("EVI_URL") or DEFAULT_URL, key or os.environ.get("EVI_API_KEY")
        self._transport, self._progress = Transport(url, key, retry_seconds), progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.http.close()

    def fit(
        self, data: Any, label: str, *, test_data: Any = None, read: Json | None = None, **options: Any
    ) -> Posterior:
        """Logistic regression on a path, bytes or a DataFrame. `read` overrides guesses about the file."""
        target = {
            "name": "logistic_regression",
            "dataset": self.upload(data, **read or {})["id"],
            "label": label,
        }
        if test_data is not None:
            target["test_dataset"] = self.upload(test_data, **read or {})["id"]
        if declared := categorical_columns(data):
            options["categorical"] = [*options.get("categorical", []), *declared]
        request = {name: options.pop(name) for name in _REQUEST_FIELDS if name in options}
        return self.sample(target | options, **request)

    def sample(self, target: str | Json | None = None, **request: Any) -> Posterior:
        """Run a job to its end. The arguments are the fields of POST /v1/jobs."""
        return self.result(self.submit(request if target is None else {"target": target} | request)["id"])

    def compare(self, target: str | Json | None = None, **request: Any) -> Json:
        """Run a comparison to its end. The arguments are the fields of POST /v1/comparisons."""
        comparison = self._create(
            "/v1/comparisons", request if target is None else {"target": target} | request
        )
        return self._follow(f"/v1/comparisons/{comparison['id']}", None)

    def upload(self, data: Any, **read: Any) -> Json:
        return dict(self._transport.json("POST", "/v1/datasets", content=file_content(data), params=read))

    def submit(self, request: Json) -> Json:
        """Queue a job, and return its record without waiting."""
        return self._create("/v1/jobs", request)

    def result(self, job_id: str, timeout: float | None = None) -> Posterior:
        """Wait for a job. After `timeout` seconds this raises TimeoutError, and the job goes on."""
        job = self._follow(_path(job_id), timeout)
        if job["status"] != "succeeded":
            raise JobFailedError(
                job, job["error"]["detail"] if job["error"] else f"Job {job_id} was cancelled."
            )
        array = self._transport.request("GET", f"{_path(job_id)}/particles", params={"format": "npy"}).content
        diagnostics = self._transport.json("GET", f"{_path(job_id)}/diagnostics")
        return Posterior(
            job_id,
            np.load(io.BytesIO(array)),
            diagnostics,
            functools.partial(self._predict, job_id),
        )

    def job(self, job_id: str) -> Json:
        return dict(self._transport.json("GET", _path(job_id)))

    def jobs(self, status: str | None = None) -> Iterator[Json]:
        """Newest first. Pages are fetched as they are needed."""
        query = {"status": status} if status else {}
        while True:
            page = self._transport.json("GET", "/v1/jobs", params=query)
            yield from page["items"]
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def cancel(self, job_id: str) -> Json:
        return dict(self._transport.json("POST", f"{_path(job_id)}/cancel"))

    def delete(self, job_id: str) -> None:
        self._transport.request("DELETE", _path(job_id))

    def _create(self, path: str, request: Json) -> Json:
        headers = {"Idempotency-Key": secrets.token_hex(16), "Content-Type": "application/json"}
        return dict(self._transport.json("POST", path, content=_encoded(request), headers=headers))

    def _follow(self, path: str, timeout: float | None) -> Json:
        began = time.monotonic()
        with progress_bar(self._progress) as show:
            while True:
                record: Json = self._transport.json("GET", path, params={"wait": _POLL_SECONDS})
                if record["status"] not in ("queued", "running"):
                    return record
                if timeout is not None and time.monotonic() - began > timeout:
                    raise TimeoutError(f"{path} is still {record['status']} after {timeout:g} seconds.")
                show(record.get("stage") or record["status"], record["progress"])

    def _predict(self, job_id: str, data: Any, level: float, read: Json) -> Json:
        source = {"rows": data} if isinstance(data, list) else {"dataset": self.upload(data, **read)["id"]}
        return dict(
            self._transport.json(
                "POST", f"{_path(job_id)}/predictions", content=_encoded(source | {"level": level})
            )
        )


def _path(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def _encoded(document: Json) -> bytes:
    """NumPy's arrays and numbers are welcome anywhere in a request."""
    return orjson.dumps(document, default=lambda value: value.tolist())
