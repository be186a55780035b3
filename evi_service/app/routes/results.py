from typing import Annotated, Any, Literal, Self

import orjson
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, model_validator

from evi_service.app.bodies import JsonBytes, json_body, parse_json
from evi_service.app.downloads import csv_pieces, json_pieces
from evi_service.app.problems import ProblemError, documented
from evi_service.app.service import Calling, take_turn
from evi_service.engine.contours import DensityGrid, density_grid
from evi_service.engine.data.reading import table_from_rows
from evi_service.engine.data.reading.options import ReadOptions
from evi_service.engine.diagnostics.report import Diagnostics
from evi_service.engine.models import Options, Report
from evi_service.engine.prediction import predict_rows, require_regression
from evi_service.engine.validation import validate
from evi_service.worker.records import Job, JobRequest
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


class PredictionRequest(Options):
    dataset: str | None = Field(None, description="The id of an uploaded table.")
    rows: list[dict[str, Any]] | None = Field(
        None, min_length=1, description="Or rows, each as {column: value}."
    )
    level: float = Field(0.9, gt=0, lt=1, description="The credible interval's probability.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.dataset is None) == (self.rows is None):
            raise ValueError("give either `dataset` or `rows`")
        return self


class Prediction(Report):
    """Null throughout for a row that lacks a value."""

    probability: float | None
    lower: float | None
    upper: float | None


class Predictions(Report):
    positive: str
    level: float
    predictions: list[Prediction]
    warnings: list[str]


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
    return _json({"parameters": caller.store.results.parameters(job.id), "snapshots": snapshots})


@router.get("/density", dependencies=[Depends(take_turn, scope="function")])
def get_density(job: Succeeded) -> DensityGrid:
    """The target's density on a grid, for drawing contours. Only for built-in targets of two dimensions."""
    return density_grid(JobRequest.model_validate(job.request).target)


@router.post(
    "/predictions",
    response_model=Predictions,
    responses=documented(413),
    openapi_extra=json_body(
        PredictionRequest, {"For a job on the upload's example": {"rows": [{"dose": 3.0}]}}
    ),
)
def create_predictions(caller: Calling, job: Succeeded, body: JsonBytes) -> Response:
    """Each row's probability of the positive class, with its credible interval."""
    request, limits = validate(PredictionRequest, parse_json(body)), caller.service.settings
    encoding = require_regression(caller.store.results.encoding(job.id))
    field = "rows" if request.dataset is None else "dataset"
    table = (
        table_from_rows(request.rows or [], ReadOptions(missing=encoding.missing, keep=encoding.keep), limits)
        if request.dataset is None
        else caller.table(request.dataset, field)
    )
    answer = predict_rows(
        encoding, caller.store.results.particles(job.id), table, request.level, limits, field
    )
    rows = zip(answer.probability.tolist(), answer.lower.tolist(), answer.upper.tolist(), strict=True)
    predictions = [
        {"probability": p, "lower": lower, "upper": upper} for p, lower, upper in rows
    ]  # NaN becomes null
    return _json(
        {
            "positive": answer.positive,
            "level": request.level,
            "predictions": predictions,
            "warnings": answer.warnings,
        }
    )


def _json(document: dict[str, Any]) -> Response:
    return Response(orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY), media_type=_JSON)
