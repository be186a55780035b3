"""Questions to finished regressions."""

import io
from typing import Any, TypeVar

import numpy as np
from fastapi import APIRouter, Response
from pydantic import Field

from evi_service.app.problems import documented
from evi_service.app.routes.bodies import JsonBytes, json_body, parse_json
from evi_service.app.routes.results import Succeeded
from evi_service.app.work.caller import CELL_WEIGHT, Caller
from evi_service.app.work.service import Calling
from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array, Options
from evi_service.engine.regression.answers.draws import pointwise_draws
from evi_service.engine.regression.answers.effects import EffectRequest, Effects, average_effects
from evi_service.engine.regression.answers.fitted import require_regression
from evi_service.engine.regression.answers.loo import Ranking, rank_models
from evi_service.engine.regression.answers.prediction import (
    PredictionRequest,
    PredictionsDocument,
    predict_rows,
)
from evi_service.engine.regression.answers.questions import RowsOptions
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.result import Diagnostics
from evi_service.engine.tables.reading import table_from_rows
from evi_service.engine.tables.table import Table
from evi_service.engine.validation import validate
from evi_service.worker.records import Job
from evi_service.worker.store.errors import NotFoundError

Question = TypeVar("Question", bound=RowsOptions)

router = APIRouter(prefix="/v1", tags=["Regression"], responses=documented(409, 413))

_NPZ = "application/octet-stream"


class RankingRequest(Options):
    jobs: list[str] = Field(
        min_length=2, max_length=50, description="The ids of regressions that have succeeded."
    )


@router.post(
    "/jobs/{id}/predictions",
    response_model=PredictionsDocument,
    openapi_extra=json_body(
        PredictionRequest, {"For a job on the upload's example": {"rows": [{"dose": 3.0}]}}
    ),
)
async def create_predictions(caller: Calling, job: Succeeded, body: JsonBytes) -> Response:
    """Each row's probability or mean, with its credible interval and one for a new observation."""
    return await caller.answer(_predictions, *_named(job), body)


@router.post(
    "/jobs/{id}/effects",
    response_model=Effects,
    openapi_extra=json_body(
        EffectRequest, {"Over the training rows": {}, "With curves": {"curves": True, "level": 0.95}}
    ),
)
async def create_effects(caller: Calling, job: Succeeded, body: JsonBytes) -> Response:
    """Average marginal effects and contrasts between levels, on the outcome's scale."""
    return await caller.answer(_effects, *_named(job), body)


@router.post(
    "/jobs/{id}/draws",
    response_class=Response,
    responses={200: {"content": {_NPZ: {}}}},
    openapi_extra=json_body(RowsOptions, {"For the training rows": {}}),
)
async def create_draws(caller: Calling, job: Succeeded, body: JsonBytes) -> Response:
    """A NumPy .npz file: `log_likelihood` and `predictive` (particles × rows), `observed` and `row`."""
    return Response((await caller.answer(_draws, *_named(job), body)).body, media_type=_NPZ)


@router.post(
    "/rankings",
    response_model=Ranking,
    openapi_extra=json_body(RankingRequest, {"Two models": {"jobs": ["first job's id", "second job's id"]}}),
)
async def create_ranking(caller: Calling, body: JsonBytes) -> Response:
    """Regressions on the same rows and outcome, by how well they would predict new rows. Nothing is stored."""
    return await caller.answer(_ranking, body)


def _named(job: Job) -> tuple[str, str | None]:
    return job.id, job.request["target"].get("dataset")


def _predictions(caller: Caller, job_id: str, trained_on: str | None, body: bytes) -> dict[str, Any]:
    request, encoding, particles, table, field = load_question(
        caller, job_id, trained_on, body, PredictionRequest
    )
    return predict_rows(encoding, particles, table, request, caller.settings, field).document()


def _effects(caller: Caller, job_id: str, trained_on: str | None, body: bytes) -> Effects:
    request, encoding, particles, table, field = load_question(
        caller, job_id, trained_on, body, EffectRequest
    )
    caller.weigh(table.info.rows * len(particles) * len(encoding.names) * (8 if request.curves else 1))
    return average_effects(encoding, particles, table, request, caller.settings, field)


def _draws(caller: Caller, job_id: str, trained_on: str | None, body: bytes) -> bytes:
    _, encoding, particles, table, field = load_question(caller, job_id, trained_on, body, RowsOptions)
    if encoding.response.weights is not None:
        caller.weigh(np.inf)  # each row is repeated
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **pointwise_draws(encoding, particles, table, caller.settings, field))
    return file.getvalue()


def load_question(
    caller: Caller, job_id: str, trained_on: str | None, body: bytes, model: type[Question]
) -> tuple[Question, Encoding, Array, Table, str]:
    """The question, the fit, and the rows that are asked about: by default those that it was trained on."""
    caller.weigh(CELL_WEIGHT * len(body))
    request = validate(model, parse_json(body or b"{}"))
    encoding = require_regression(caller.store.results.encoding(job_id))
    if request.rows is not None:
        table, field = table_from_rows(request.rows, encoding, caller.settings), "rows"
    else:
        table, field = caller.table(request.dataset or trained_on or "", "dataset"), "dataset"
    particles = caller.particles(job_id)
    caller.weigh(table.info.rows * max(particles.shape) * max(len(encoding.family.levels) - 1, 1))
    return request, encoding, particles, table, field


def _ranking(caller: Caller, body: bytes) -> Ranking:
    return rank_jobs(caller, validate(RankingRequest, parse_json(body)).jobs)


def rank_jobs(caller: Caller, jobs: list[str]) -> Ranking:
    models = {}
    for job_id in jobs:
        try:
            status = caller.store.jobs.get(caller.owner, job_id).status
        except NotFoundError as error:
            raise InputError(f"jobs: {error}", "jobs") from None
        if job_id in models:
            raise InputError(f"Job {job_id} is named twice. Name each once.", "jobs")
        if status != "succeeded":
            raise InputError(f"Job {job_id} has no result, as its status is {status}.", "jobs")
        if (encoding := caller.store.results.encoding(job_id)) is None:
            raise InputError(f"Job {job_id} is no regression, so it has no rows to be scored on.", "jobs")
        diagnostics = Diagnostics.model_validate_json(caller.store.results.diagnostics_json(job_id))
        models[job_id] = encoding, diagnostics.metrics.loo, str(diagnostics.sampling_verdict)
    return rank_models(models, "jobs")
