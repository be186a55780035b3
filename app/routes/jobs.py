from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from evi_service.app.problems import ProblemError, documented
from evi_service.app.routes.bodies import JsonBytes, json_body, parse_json
from evi_service.app.routes.paging import Page, PageQuery
from evi_service.app.routes.submission import IdempotencyKey, submit_job
from evi_service.app.work.service import Call, Calling, caller_of
from evi_service.engine.core.models import Options
from evi_service.engine.validation import validate
from evi_service.worker.records import ACTIVE, MAX_NAME_LENGTH, Job, JobName, JobRequest, Status
from evi_service.worker.store.errors import NotFoundError, StoreError

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])

_EXAMPLES = {
    "With no tuning": {"target": "star"},
    "EVI-Im with the paper's settings": {
        "target": {"name": "star"},
        "method": {"name": "evi_im", "tau": 0.5, "bandwidth": 0.1, "iterations": 20, "inner_iterations": 100},
        "particles": 200,
        "seed": 0,
    },
    "One of the paper's experiments, with a change": {"preset": "mixture", "method": "svgd"},
    "Your own Gaussian": {
        "target": {"name": "gaussian", "mean": [1, -1], "covariance": [[1, 0.8], [0.8, 1]]}
    },
    "A regression on the upload's example": {
        "name": "Dose and cure",
        "target": {"name": "regression", "dataset": "the upload's id", "formula": "cured ~ log(dose)"},
    },
    "Your own model": {
        "target": {
            "name": "model",
            "parameters": {"rate": {"lower": 0}},
            "data": {"y": [3, 1, 4, 1, 5]},
            "code": "rate ~ gamma(2, 1)\ny ~ poisson(rate)",
        }
    },
}
_STREAM_SECONDS = 24 * 3600


class JobsQuery(PageQuery):
    status: Status | None = Field(None, description="Only jobs in this state.")
    name: str | None = Field(
        None, max_length=MAX_NAME_LENGTH, description="Only jobs whose name holds this, in either case."
    )


class JobChange(Options):
    name: JobName = Field(description="The new name; null or an empty one removes it.")


class WaitQuery(Options):
    wait: float = Field(
        0, ge=0, le=60, description="Seconds to wait for the end; the answer comes the moment it does."
    )


@router.post(
    "", status_code=202, responses=documented(409, 413, 429), openapi_extra=json_body(JobRequest, _EXAMPLES)
)
async def create_job(
    caller: Calling, body: JsonBytes, response: Response, idempotency_key: IdempotencyKey = None
) -> Job:
    """Queue a job. Once accepted, it ends as succeeded, failed or cancelled, whatever dies meanwhile."""
    queue = caller.service.queue
    job_id = await caller.check(lambda checker: submit_job(checker, queue, body, idempotency_key))
    response.headers["Location"] = f"{router.prefix}/{job_id}"
    return await caller.service.watcher.get(caller.owner, job_id)


@router.get("")
def list_jobs(caller: Calling, query: Annotated[JobsQuery, Query()]) -> Page[Job]:
    """Jobs, the newest first."""
    items, cursor = caller.store.jobs.page(caller.owner, query.status, query.cursor, query.limit, query.name)
    return Page[Job](items=items, next_cursor=cursor)


@router.get("/{id}", response_model=Job)
async def get_job(request: Request, id: str, query: Annotated[WaitQuery, Query()]) -> Response:
    """The job, at once or when it ends."""
    # The busiest route by far, so it skips FastAPI's dependency and its check of the answer.
    caller = await caller_of(request)
    job = await caller.service.watcher.wait(caller.owner, id, query.wait)
    return Response(job.model_dump_json(), media_type="application/json")


@router.get("/{id}/events", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}})
async def follow_job(caller: Calling, id: str) -> StreamingResponse:
    """Server-sent events: `progress` at each change and `end` once, each with the job less its request."""
    await caller.service.watcher.get(caller.owner, id)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(_events(caller, id), media_type="text/event-stream", headers=headers)


async def _events(caller: Call, job_id: str) -> AsyncIterator[str]:
    sent = None
    # The stream just ends if the job is deleted or the store goes. Asking again gets the reason.
    with suppress(NotFoundError, StoreError):
        async with aclosing(caller.service.watcher.follow(caller.owner, job_id, _STREAM_SECONDS)) as jobs:
            async for job in jobs:
                data = job.model_dump_json(exclude={"request"})
                yield (
                    ": waiting\n\n"
                    if data == sent
                    else f"event: {'progress' if job.status in ACTIVE else 'end'}\ndata: {data}\n\n"
                )
                sent = data


@router.patch(
    "/{id}",
    responses=documented(413),
    openapi_extra=json_body(JobChange, {"A new name": {"name": "With the interaction"}}),
)
def rename_job(caller: Calling, id: str, body: JsonBytes) -> Job:
    """Give the job a name, change it or remove it."""
    return caller.store.jobs.rename(caller.owner, id, validate(JobChange, parse_json(body)).name)


@router.post("/{id}/cancel", responses=documented(409))
def cancel_job(caller: Calling, id: str) -> Job:
    """Stop a job that is queued or running. Its record stays."""
    job = caller.store.jobs.cancel(caller.owner, id)
    if job.status != "cancelled":
        raise ProblemError(
            409, f"The job has {job.status} already, so there is nothing to stop. DELETE removes it."
        )
    return job


@router.delete("/{id}", status_code=204)
def delete_job(caller: Calling, id: str) -> None:
    """Remove the job and its result. One that is still queued or running is cancelled."""
    caller.store.jobs.delete(caller.owner, id)
