import functools
import io
import os
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any, Self
from urllib.parse import quote

import numpy as np
import orjson

from evi_service.app.client.errors import JobFailedError, RequestError
from evi_service.app.client.fixes import with_fixes
from evi_service.app.client.models import model_target
from evi_service.app.client.posterior import Posterior
from evi_service.app.client.progress_bar import progress_bar
from evi_service.app.client.targets import regression_target
from evi_service.app.client.transport import Transport
from evi_service.app.client.uploads import categorical_columns, file_content
from evi_service.engine.core.errors import InputError

Json = dict[str, Any]

DEFAULT_URL = "http://127.0.0.1:8000"
# `fit` sends these in the request itself, and its other options in the target.
_REQUEST_FIELDS = ("method", "particles", "seed", "start", "trace", "time_limit", "preset", "name")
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
        self,
        data: Any,
        label: str | None = None,
        *,
        formula: str | None = None,
        test_data: Any = None,
        read: Json | None = None,
        fixes: Sequence[Json] = (),
        **options: Any,
    ) -> Posterior:
        """A regression on a path, bytes or a DataFrame: by `formula`, or a logistic one of `label` on all else.

        `read` overrides guesses about the file. Each of `fixes` is a concern's `fix` or `dismiss`.
        """
        return self.sample(**self._regression(data, label, formula, test_data, read, fixes, options))

    def plan(
        self,
        data: Any,
        label: str | None = None,
        *,
        formula: str | None = None,
        test_data: Any = None,
        read: Json | None = None,
        fixes: Sequence[Json] = (),
        **options: Any,
    ) -> Json:
        """What `fit` would do with the same arguments: its event, columns, rows and concerns."""
        return self.check(self._regression(data, label, formula, test_data, read, fixes, options))

    def check(self, request: Json) -> Json:
        """The plan for any request that `submit` takes."""
        return dict(self._transport.json("POST", "/v1/plans", content=_encoded(request)))

    def sample(
        self, target: str | Json | None = None, *, model: Any = None, data: Any = None, **request: Any
    ) -> Posterior:
        """Run a job to its end. The other arguments are the fields of POST /v1/jobs.

        In place of a target, `model` is a dict or a file's path, or code with `parameters` and `report` beside
        it. Its `data` is a dict of numbers and arrays, or a table as in `fit`.
        """
        return self.result(self.submit(self._request(target, model, data, request))["id"])

    def compare(
        self, target: str | Json | None = None, *, model: Any = None, data: Any = None, **request: Any
    ) -> Json:
        """Run a comparison to its end. The arguments are as in `sample`, with the fields of POST /v1/comparisons."""
        comparison = self._create("/v1/comparisons", self._request(target, model, data, request))
        return self._follow(f"/v1/comparisons/{comparison['id']}", None)

    def rank(self, *fits: Posterior | str) -> Json:
        """Regressions on the same rows, or their jobs' ids, by how well they would predict new rows."""
        jobs = [fit if isinstance(fit, str) else fit.job_id for fit in fits]
        return dict(self._transport.json("POST", "/v1/rankings", content=_encoded({"jobs": jobs})))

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
        try:
            array = self._transport.request("GET", f"{_path(job_id)}/particles?format=npy").content
            diagnostics = self._transport.json("GET", f"{_path(job_id)}/diagnostics")
        except RequestError as error:
            if error.status != 409:
                raise
            return self.result(job_id, timeout)  # a failover of the store undid its success, so it ends again
        return Posterior(
            job_id,
            np.load(io.BytesIO(array)),
            diagnostics,
            functools.partial(self._predict, job_id),
            functools.partial(self._ask, job_id),
            lambda query: self._transport.request("GET", f"{_path(job_id)}/report", params=query).content,
        )

    def job(self, job_id: str) -> Json:
        return dict(self._transport.json("GET", _path(job_id)))

    def jobs(self, status: str | None = None, name: str | None = None) -> Iterator[Json]:
        """Newest first. `name` is a part of the job's name. Pages are fetched as they are needed."""
        query = {key: value for key, value in (("status", status), ("name", name)) if value}
        while True:
            page = self._transport.json("GET", "/v1/jobs", params=query)
            yield from page["items"]
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def rename(self, job_id: str, name: str | None) -> Json:
        return dict(self._transport.json("PATCH", _path(job_id), content=_encoded({"name": name})))

    def cancel(self, job_id: str) -> Json:
        return dict(self._transport.json("POST", f"{_path(job_id)}/cancel"))

    def delete(self, job_id: str) -> None:
        self._transport.request("DELETE", _path(job_id))

    def _regression(
        self,
        data: Any,
        label: str | None,
        formula: str | None,
        test_data: Any,
        read: Json | None,
        fixes: Sequence[Json],
        options: Json,
    ) -> Json:
        request = {name: options.pop(name) for name in _REQUEST_FIELDS if name in options}
        if declared := categorical_columns(data):
            options["categorical"] = [*options.get("categorical", []), *declared]
        read, target = with_fixes(read or {}, regression_target(label, formula, options), fixes)
        target["dataset"] = self.upload(data, **read)["id"]
        if test_data is not None:
            target["test_dataset"] = self.upload(test_data, **read)["id"]
        return {"target": target} | request

    def _request(self, target: str | Json | None, model: Any, data: Any, request: Json) -> Json:
        if model is None and data is None:
            return request if target is None else {"target": target} | request
        if model is None or target is not None:
            raise InputError("Give either a target, or a `model` and its `data`.")
        options: Json = {name: request.pop(name) for name in ("parameters", "report") if name in request}
        target, table = model_target(model, data, options)
        if table is not None:
            target["dataset"] = self.upload(table, **request.pop("read", None) or {})["id"]
        return {"target": target} | request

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
        return dict(orjson.loads(self._ask(job_id, "predictions", data, read, {"level": level})))

    def _ask(self, job_id: str, question: str, data: Any, read: Json, options: Json) -> bytes:
        if data is not None:
            options = options | (
                {"rows": data} if isinstance(data, list) else {"dataset": self.upload(data, **read)["id"]}
            )
        return self._transport.request(
            "POST", f"{_path(job_id)}/{question}", content=_encoded(options)
        ).content


def _path(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def _encoded(document: Json) -> bytes:
    """Arrays, series and NumPy's numbers are welcome anywhere in a request."""
    return orjson.dumps(document, default=_plain)


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, range) else value.__array__().tolist()
