import asyncio
from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from evi_service.app.problems import documented
from evi_service.app.routes.bodies import JsonBytes, json_body
from evi_service.app.routes.jobs import WaitQuery
from evi_service.app.routes.paging import Page, PageQuery
from evi_service.app.routes.submission import IdempotencyKey, submit_comparison
from evi_service.app.work.service import Call, Calling
from evi_service.engine.comparison import Curve, MethodRow, curve, table_row
from evi_service.engine.result import Diagnostics
from evi_service.worker.records import (
    ACTIVE,
    ComparisonJobsRequest,
    ComparisonRecord,
    JobError,
    Member,
    Status,
)
from evi_service.worker.store.errors import NotFoundError

router = APIRouter(prefix="/v1/comparisons", tags=["Comparisons"])

_EXAMPLES = {
    "Two methods": {
        "target": "banana",
        "methods": ["evi_im", {"name": "svgd", "iterations": 300}],
        "seeds": 2,
    },
    "The paper's section 4.3": {"preset": "mixture", "seeds": [0]},
}


class MemberState(Member):
    status: Status | Literal["deleted"] = Field(description="The job's; or `deleted`.")
    error: JobError | None = Field(None, description="Why it failed; else null.")


class Comparison(ComparisonRecord):
    status: Status = Field(
        description="It has succeeded once every job has ended and at least one has succeeded."
    )
    progress: float = Field(description="The mean of its jobs' progress, from 0 to 1.")
    jobs: list[MemberState] = Field(description="One for each method and seed, with its state.")  # type: ignore[assignment]
    table: list[MethodRow] = Field(description="Means and sds over the seeds that have succeeded so far.")
    curves: list[Curve] = Field(description="Each method's trace, averaged over the seeds.")


@router.post(
    "",
    status_code=202,
    responses=documented(409, 413, 429),
    openapi_extra=json_body(ComparisonJobsRequest, _EXAMPLES),
)
async def create_comparison(
    caller: Calling, body: JsonBytes, response: Response, idempotency_key: IdempotencyKey = None
) -> Comparison:
    """Run several methods and seeds on one target, as ordinary jobs. A seed gives all one start and one split."""
    queue = caller.service.queue
    comparison_id = await caller.check(
        lambda checker: submit_comparison(checker, queue, body, idempotency_key)
    )
    response.headers["Location"] = f"{router.prefix}/{comparison_id}"
    return await run_in_threadpool(_summarise, caller, comparison_id)


@router.get("")
def list_comparisons(caller: Calling, query: Annotated[PageQuery, Query()]) -> Page[ComparisonRecord]:
    """Comparisons, the newest first."""
    items, cursor = caller.store.jobs.comparisons(caller.owner, query.cursor, query.limit)
    return Page[ComparisonRecord](items=items, next_cursor=cursor)


@router.get("/{id}")
async def get_comparison(caller: Calling, id: str, query: Annotated[WaitQuery, Query()]) -> Comparison:
    """Its jobs' states, and the table and curves of those that have succeeded."""
    if query.wait:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + query.wait
        for member in (await run_in_threadpool(caller.store.jobs.comparison, caller.owner, id)).jobs:
            with suppress(NotFoundError):
                await caller.service.watcher.wait(caller.owner, member.id, deadline - loop.time())
    return await run_in_threadpool(_summarise, caller, id)


@router.post("/{id}/cancel")
def cancel_comparison(caller: Calling, id: str) -> Comparison:
    """Cancel the jobs that have not ended."""
    for member in reversed(caller.store.jobs.comparison(caller.owner, id).jobs):
        with suppress(NotFoundError):
            caller.store.jobs.cancel(caller.owner, member.id)
    return _summarise(caller, id)


@router.delete("/{id}", status_code=204)
def delete_comparison(caller: Calling, id: str) -> None:
    """Remove the comparison and its jobs."""
    for member in reversed(caller.store.jobs.comparison(caller.owner, id).jobs):
        with suppress(NotFoundError):
            caller.store.jobs.delete(caller.owner, member.id)


def _summarise(caller: Call, comparison_id: str) -> Comparison:
    record = caller.store.jobs.comparison(caller.owner, comparison_id)
    results: dict[str, list[Diagnostics]] = {member.method: [] for member in record.jobs}
    states, done = [], 0.0
    for member in record.jobs:
        state, progress = MemberState(**dict(member), status="deleted"), 1.0
        with suppress(NotFoundError):
            job = caller.store.jobs.get(caller.owner, member.id)
            if job.status == "succeeded":
                results[member.method].append(
                    Diagnostics.model_validate_json(caller.store.results.diagnostics_json(job.id))
                )
            state.status, state.error, progress = (
                job.status,
                job.error,
                job.progress if job.status in ACTIVE else 1.0,
            )
        states.append(state)
        done += progress
    return Comparison(
        **dict(record) | {"jobs": states},
        status=_overall({state.status for state in states}),
        progress=done / len(states),
        table=[table_row(label, runs) for label, runs in results.items()],
        curves=[curve(label, runs) for label, runs in results.items()],
    )


def _overall(statuses: set[str]) -> Status:
    if statuses.intersection(ACTIVE):
        return "queued" if statuses == {"queued"} else "running"
    if "cancelled" in statuses:
        return "cancelled"
    return "succeeded" if "succeeded" in statuses else "failed"
