"""From a request's body to queued jobs. Whatever can be refused is refused before anything is recorded."""

import hashlib
import logging
import math
from collections.abc import Callable
from typing import Annotated, Any

import orjson
from fastapi import Header

from evi_service.app.routes.bodies import parse_json
from evi_service.app.work.caller import CELL_WEIGHT, Caller
from evi_service.engine.core.errors import InputError, LimitError
from evi_service.engine.request import settle
from evi_service.engine.tables.table import Table
from evi_service.engine.validation import validate
from evi_service.worker.queue import JobQueue
from evi_service.worker.records import ComparisonJobsRequest, JobRequest
from evi_service.worker.store.jobs import Created, Idempotency

IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="The same key and body give the same answer, once."),
]
log = logging.getLogger("evi.api")


def submit_job(caller: Caller, queue: JobQueue, body: bytes, key: str | None) -> str:
    def create(document: Any, idempotency: Idempotency | None) -> Created:
        request = validate(JobRequest, document).seeded()
        request = request.model_copy(update={"time_limit": time_limit_of(caller, request.time_limit)})
        _weigh_model(caller, request)
        settle(request, tables_of(caller, request), caller.settings)
        return caller.store.jobs.create(caller.owner, request, idempotency)

    return _submit(caller, queue, "job", body, key, create)


def submit_comparison(caller: Caller, queue: JobQueue, body: bytes, key: str | None) -> str:
    def create(document: Any, idempotency: Idempotency | None) -> Created:
        request, settings = validate(ComparisonJobsRequest, document), caller.settings
        time_limit = time_limit_of(caller, request.time_limit)
        _weigh_model(caller, request)
        runs = request.runs(tables_of(caller, request), settings)
        settings.enforce("max_queued_jobs", len(runs), "Methods times seeds", "Use fewer.", "seeds")
        if settings.max_queued_jobs_per_key:
            settings.enforce(
                "max_queued_jobs_per_key", len(runs), "Methods times seeds", "Use fewer.", "seeds"
            )
        # Each job keeps its own copy of the request.
        settings.enforce(
            "max_request_bytes",
            len(runs) * len(body),
            "The size of the jobs' requests",
            "Use fewer seeds.",
            "seeds",
        )
        jobs = [(label, JobRequest(**dict(run), time_limit=time_limit)) for label, run in runs]
        return caller.store.jobs.create_comparison(caller.owner, request, jobs, idempotency)

    return _submit(caller, queue, "comparison", body, key, create)


def _submit(
    caller: Caller,
    queue: JobQueue,
    kind: str,
    body: bytes,
    key: str | None,
    create: Callable[[Any, Idempotency | None], Created],
) -> str:
    caller.weigh(CELL_WEIGHT * len(body))
    document = parse_json(body)
    idempotency = None if key is None else Idempotency(key, f"{kind}:{_fingerprint(document)}")
    # A repeat is answered first, as its dataset may be gone by now.
    if earlier := caller.store.jobs.earlier(caller.owner, idempotency):
        return earlier
    created = create(document, idempotency)
    queue.announce(len(created.new_jobs))
    for job_id in created.new_jobs:
        log.info("job %s was accepted", job_id)
    return created.id


def _weigh_model(caller: Caller, request: JobRequest | ComparisonJobsRequest) -> None:
    if request.target.name == "model":  # a short text can ask for seconds of work on its data
        caller.weigh(math.inf)


def _fingerprint(document: Any) -> str:
    try:
        return hashlib.sha256(orjson.dumps(document, option=orjson.OPT_SORT_KEYS)).hexdigest()
    except orjson.JSONEncodeError:
        raise InputError("The body is nested too deeply. /docs shows a request's form.") from None


def tables_of(caller: Caller, request: JobRequest | ComparisonJobsRequest) -> dict[str, Table]:
    return {id_: caller.table(id_, f"target.{option}") for option, id_ in request.target.datasets().items()}


def time_limit_of(caller: Caller, asked: float | None) -> float:
    settings = caller.settings
    if asked is not None and asked > settings.max_time_limit_seconds:
        raise LimitError(
            f"time_limit is {asked:g}, above EVI_MAX_TIME_LIMIT_SECONDS = "
            f"{settings.max_time_limit_seconds:g}. Lower it.",
            "time_limit",
        )
    return asked or min(settings.time_limit_seconds, settings.max_time_limit_seconds)
