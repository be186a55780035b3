from fastapi import APIRouter, Response

from evi_service.app.problems import documented
from evi_service.app.routes.bodies import JsonBytes, json_body, parse_json
from evi_service.app.routes.submission import tables_of, time_limit_of
from evi_service.app.work.caller import CELL_WEIGHT, Caller
from evi_service.app.work.service import Calling
from evi_service.engine.preview import Plan, plan
from evi_service.engine.validation import validate
from evi_service.worker.records import JobRequest

router = APIRouter(prefix="/v1/plans", tags=["Jobs"])

_EXAMPLES = {
    "For the upload's example": {
        "target": {"name": "logistic_regression", "dataset": "the upload's id", "label": "cured"}
    },
    "Any other job": {"target": "star"},
}


@router.post(
    "", response_model=Plan, responses=documented(413), openapi_extra=json_body(JobRequest, _EXAMPLES)
)
async def create_plan(caller: Calling, body: JsonBytes) -> Response:
    """What a job with this body would do: its event, columns, rows and concerns. Nothing is stored or run."""
    return await caller.answer(_plan, body)


def _plan(caller: Caller, body: bytes) -> Plan:
    caller.weigh(CELL_WEIGHT * len(body))
    request = validate(JobRequest, parse_json(body))
    time_limit_of(caller, request.time_limit)
    return plan(request, tables_of(caller, request), caller.settings)
