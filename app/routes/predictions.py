from typing import Any

from fastapi import APIRouter, Response

from evi_service.app.bodies import JsonBytes, json_body, parse_json
from evi_service.app.caller import CELL_WEIGHT, Caller
from evi_service.app.problems import documented
from evi_service.app.routes.results import Succeeded
from evi_service.app.service import Calling
from evi_service.engine.regression.prediction import (
    PredictionRequest,
    PredictionsDocument,
    predict_rows,
    require_regression,
)
from evi_service.engine.tables.options import ReadOptions
from evi_service.engine.tables.reading import table_from_rows
from evi_service.engine.validation import validate

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Results"], responses=documented(409))


@router.post(
    "/predictions",
    response_model=PredictionsDocument,
    responses=documented(413),
    openapi_extra=json_body(
        PredictionRequest, {"For a job on the upload's example": {"rows": [{"dose": 3.0}]}}
    ),
)
async def create_predictions(caller: Calling, job: Succeeded, body: JsonBytes) -> Response:
    """Each row's probability of the positive class, with its credible interval."""
    return await caller.answer(_predict, job.id, body)


def _predict(caller: Caller, job_id: str, body: bytes) -> dict[str, Any]:
    caller.weigh(CELL_WEIGHT * len(body))
    request, limits = validate(PredictionRequest, parse_json(body)), caller.settings
    encoding = require_regression(caller.store.results.encoding(job_id))
    field = "rows" if request.dataset is None else "dataset"
    table = (
        table_from_rows(request.rows or [], ReadOptions(missing=encoding.missing, keep=encoding.keep), limits)
        if request.dataset is None
        else caller.table(request.dataset, field)
    )
    particles = caller.particles(job_id)
    caller.weigh(table.info.rows * max(particles.shape))
    return predict_rows(encoding, particles, table, request, limits, field).document()
