"""A result for people: in sentences, tables and figures."""

from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from evi_service.app.problems import documented
from evi_service.app.routes.answers import load_question, rank_jobs
from evi_service.app.routes.bodies import JsonBytes, json_body
from evi_service.app.routes.results import Succeeded
from evi_service.app.work.caller import CELL_WEIGHT, Caller
from evi_service.app.work.service import Calling
from evi_service.engine.core.errors import InputError
from evi_service.engine.regression.answers.prediction import PredictionRequest, predict_rows
from evi_service.engine.reporting.document import PredictionTable, ReportDocument, ReportOptions, Section
from evi_service.engine.reporting.html import POLICY, as_html
from evi_service.engine.reporting.predictions import prediction_table
from evi_service.engine.reporting.sections.comparison import comparison_section
from evi_service.engine.reporting.subject import Subject
from evi_service.engine.reporting.writing import write_report
from evi_service.engine.result import Diagnostics

router = APIRouter(prefix="/v1/jobs/{id}/report", tags=["Results"], responses=documented(409))

# In array elements, for each parameter, and for each row, particle and coefficient. A report of a few hundred rows
# counts as light though it takes some tenths of a second, as a process of its own would take longer to start.
_PARAMETER_WEIGHT, _ROW_WEIGHT = 5000, 0.5


class ReportQuery(ReportOptions):
    format: Literal["html", "json"] = Field("html", description="One self-contained page, or its content.")
    compare: list[str] = Field(
        [], max_length=49, description="The ids of regressions to rank beside this one."
    )


@router.get("", response_model=ReportDocument, responses={200: {"content": {"text/html": {}}}})
async def get_report(caller: Calling, job: Succeeded, query: Annotated[ReportQuery, Query()]) -> Response:
    """The answer in sentences, with figures, tables, a methods paragraph and the request that repeats it."""
    response = await caller.answer(_report, job.id, query)
    if query.format == "json":
        return response
    return Response(response.body, media_type="text/html", headers={"Content-Security-Policy": POLICY})


@router.post(
    "/predictions",
    response_model=PredictionTable,
    responses=documented(413),
    openapi_extra=json_body(
        PredictionRequest, {"For a job on the upload's example": {"rows": [{"dose": 3.0}]}}
    ),
)
async def create_prediction_table(caller: Calling, job: Succeeded, body: JsonBytes) -> Response:
    """Predictions beside the rows' own columns, rounded for reading and whole as CSV."""
    return await caller.answer(_predictions, job.id, body)


def _report(caller: Caller, job_id: str, query: ReportQuery) -> ReportDocument | bytes:
    job, results = caller.store.jobs.get(caller.owner, job_id), caller.store.results
    particles, encoding, table = caller.particles(job_id), results.encoding(job_id), None
    caller.weigh(_PARAMETER_WEIGHT * particles.shape[1])
    if dataset := job.request["target"].get("dataset"):
        with suppress(InputError):  # the report says what it lacks without the table
            table = caller.table(dataset, "dataset")
    over_rows = not query.sections or {"answer", "effects", "fit"} & set(query.sections)
    if encoding is not None and table is not None and over_rows:
        caller.weigh(table.info.rows * len(particles) * len(encoding.coefficients) * _ROW_WEIGHT)
    diagnostics = Diagnostics.model_validate_json(results.diagnostics_json(job_id))
    subject = Subject(
        diagnostics, particles, encoding, table, job.request, job.name, query.level, caller.settings
    )
    document = write_report(
        subject, query, _comparison(caller, [job_id, *query.compare]) if query.compare else None
    )
    return document if query.format == "json" else as_html(document).encode()


def _comparison(caller: Caller, jobs: list[str]) -> Section:
    try:
        ranking = rank_jobs(caller, jobs)
    except InputError as error:
        raise InputError(str(error).removeprefix("jobs: "), "compare") from None
    names = {each: caller.store.jobs.get(caller.owner, each).name or "" for each in jobs}
    return comparison_section(ranking, names | {jobs[0]: names[jobs[0]] or "This model"})


def _predictions(caller: Caller, job_id: str, body: bytes) -> PredictionTable:
    request, encoding, particles, table, field = load_question(caller, job_id, None, body, PredictionRequest)
    cells = table.info.rows * len(table.info.columns)
    caller.weigh(CELL_WEIGHT * cells)
    cure = "Send fewer rows or columns, or ask /predictions, which does not repeat them."
    caller.settings.enforce(
        "max_design_cells", CELL_WEIGHT * cells, f"{CELL_WEIGHT} times the cells", cure, field
    )
    return prediction_table(
        encoding, table, predict_rows(encoding, particles, table, request, caller.settings, field)
    )
