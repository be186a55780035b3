from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from evi_service.app.density import job_density
from evi_service.app.downloads import csv_pieces, json_pieces
from evi_service.app.problems import ProblemError, documented
from evi_service.app.service import Calling
from evi_service.engine.core.models import Options, Report
from evi_service.engine.result import Diagnostics
from evi_service.engine.targets.contours import DensityGrid
from evi_service.worker.records import Job
from evi_service.worker.store.results import npy_bytes

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Results"], responses=documented(409))

_JSON = "application/json"
# Below this many values a download is made in one piece, which is quicker.
_STREAM_FROM_VALUES = 200_000


class ParticlesQuery(Options):
    format: Literal["json", "csv", "npy"] = "json"


class Particles(Report):
    parameters: list[str]
    particles: list[list[float]] = Field(description="A row for each particle.")


class Snapshot(Report):
    iteration: int
    particles: list[list[float]]


class Trajectory(Report):
    parameters: list[str]
    snapshots: list[Snapshot] = Field(
        description="At most 60, each of the same first particles: at most 500."
    )


async def _succeeded(caller: Calling, id: str) -> Job:
    job = await caller.service.watcher.get(caller.owner, id)
    if job.status == "succeeded":
        return job
    cure = {"failed": job.error and job.error.detail, "cancelled": "Post it again."}
    advice = cure.get(job.status, f"Wait for it with GET /v1/jobs/{id}?wait=60.")
    raise ProblemError(409, f"The job has no result, as its status is {job.status}. {advice}")


Succeeded = Annotated[Job, Depends(_succeeded)]


@router.get(
    "/particles",
    response_model=Particles,
    responses={200: {"content": {"text/csv": {}, "application/octet-stream": {}}}},
)
def get_particles(caller: Calling, job: Succeeded, query: Annotated[ParticlesQuery, Query()]) -> Response:
    particles = caller.store.results.particles(job.id)
    saved_as = {"Content-Disposition": f'attachment; filename="particles-{job.id}.{query.format}"'}
    if query.format == "npy":
        return Response(npy_bytes(particles), media_type="application/octet-stream", headers=saved_as)
    write, media_type, headers = (
        (csv_pieces, "text/csv", saved_as) if query.format == "csv" else (json_pieces, _JSON, {})
    )
    pieces = write(caller.store.results.parameters(job.id), particles)
    if particles.size < _STREAM_FROM_VALUES:
        return Response(b"".join(pieces), media_type=media_type, headers=headers)
    return StreamingResponse(pieces, media_type=media_type, headers=headers)


@router.get("/diagnostics", response_model=Diagnostics)
def get_diagnostics(caller: Calling, job: Succeeded) -> Response:
    return Response(caller.store.results.diagnostics_json(job.id), media_type=_JSON)


@router.get("/trajectory", response_model=Trajectory)
def get_trajectory(caller: Calling, job: Succeeded) -> Response:
    trajectory = caller.store.results.trajectory(job.id)
    snapshots = [
        {"iteration": i, "particles": p}
        for i, p in zip(trajectory.iterations, trajectory.snapshots, strict=True)
    ]
    return json_response({"parameters": caller.store.results.parameters(job.id), "snapshots": snapshots})


@router.get("/density", response_model=DensityGrid)
async def get_density(caller: Calling, job: Succeeded) -> Response:
    """The density on a grid, for drawing contours: of a two-dimensional built-in target or model."""
    return await caller.answer(job_density, job)


def json_response(document: dict[str, Any]) -> Response:
    return Response(orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY), media_type=_JSON)
