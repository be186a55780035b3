import math
from collections.abc import AsyncIterator
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from evi_service.app.downloads import BLOCK_VALUES, csv_stream, json_stream, trajectory_stream
from evi_service.app.problems import ProblemError, documented
from evi_service.app.work.caller import Caller
from evi_service.app.work.service import Calling
from evi_service.engine.core.models import Options, Report
from evi_service.engine.language.target import Model
from evi_service.engine.result import Diagnostics
from evi_service.engine.targets.base import Inputs
from evi_service.engine.targets.contours import DensityGrid, density_grid
from evi_service.worker.records import Job, JobRequest
from evi_service.worker.store.streams import ArrayStream

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Results"], responses=documented(409))

_JSON = "application/json"
# A smaller array is sent in one piece, which is quicker.
_STREAM_FROM_BYTES = 200_000


class ParticlesQuery(Options):
    format: Literal["json", "csv", "npy"] = Field(
        "json", description="JSON, CSV with a header, or a NumPy array."
    )


class Particles(Report):
    parameters: list[str] = Field(description="The name of each column.")
    particles: list[list[float]] = Field(description="A row for each particle.")


class Snapshot(Report):
    iteration: int = Field(description="When it was taken; 0 is the start.")
    particles: list[list[float]] = Field(description="A row for each particle.")


class Trajectory(Report):
    parameters: list[str] = Field(description="The name of each column of a snapshot's particles.")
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
async def get_particles(
    caller: Calling, job: Succeeded, query: Annotated[ParticlesQuery, Query()]
) -> Response:
    """The draws from the posterior, in the data's own units."""
    watcher = caller.service.watcher
    particles = await ArrayStream.open(watcher, job.id, "particles")
    saved_as = {"Content-Disposition": f'attachment; filename="particles-{job.id}.{query.format}"'}
    if query.format == "npy":
        headers = saved_as | {"Content-Length": str(particles.file_bytes)}
        return await _download(particles, particles.file(), "application/octet-stream", headers)
    (parameters,) = map(orjson.loads, await watcher.result_fields(job.id, "parameters"))
    blocks = particles.blocks(BLOCK_VALUES)
    if query.format == "csv":
        return await _download(particles, csv_stream(parameters, blocks), "text/csv", saved_as)
    return await _download(particles, json_stream(parameters, blocks), _JSON, {})


@router.get("/diagnostics", response_model=Diagnostics)
def get_diagnostics(caller: Calling, job: Succeeded) -> Response:
    """The verdict, a summary of each parameter, and all that the run measured."""
    return Response(caller.store.results.diagnostics_json(job.id), media_type=_JSON)


@router.get("/trajectory", response_model=Trajectory)
async def get_trajectory(caller: Calling, job: Succeeded) -> Response:
    """The first particles as they moved."""
    watcher = caller.service.watcher
    snapshots = await ArrayStream.open(watcher, job.id, "trajectory")
    parameters, iterations = map(
        orjson.loads, await watcher.result_fields(job.id, "parameters", "trajectory_iterations")
    )
    pieces = trajectory_stream(parameters, iterations, snapshots.blocks(BLOCK_VALUES))
    return await _download(snapshots, pieces, _JSON, {})


@router.get("/density", response_model=DensityGrid)
async def get_density(caller: Calling, job: Succeeded) -> Response:
    """The density on a grid, for drawing contours: of a two-dimensional built-in target or model."""
    return await caller.answer(_density, job)


def _density(caller: Caller, job: Job) -> DensityGrid:
    request = JobRequest.model_validate(job.request)
    if not isinstance(target := request.target, Model):
        return density_grid(target)
    caller.weigh(math.inf)  # a short text can ask for much work
    tables = {id_: caller.table(id_, "target.dataset") for id_ in target.datasets().values()}
    inputs = Inputs(tables, request.seed or 0, caller.settings)
    return density_grid(target, inputs, caller.particles(job.id))


async def _download(
    array: ArrayStream, pieces: AsyncIterator[bytes], media_type: str, headers: dict[str, str]
) -> Response:
    if array.file_bytes < _STREAM_FROM_BYTES:
        return Response(b"".join([piece async for piece in pieces]), media_type=media_type, headers=headers)
    return StreamingResponse(pieces, media_type=media_type, headers=headers)
