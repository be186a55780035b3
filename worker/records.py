"""Jobs, datasets and comparisons, as the store keeps them and the API shows them."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from evi_service.engine.comparison import ComparisonRequest
from evi_service.engine.core.models import Report
from evi_service.engine.diagnostics.report import Verdict
from evi_service.engine.request import SampleRequest
from evi_service.engine.tables.table import TableInfo

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ACTIVE = ("queued", "running")
TimeLimit = Annotated[
    float | None, Field(gt=0, le=1e9, description="Seconds that a run may take. By default 600.")
]
ExpiresAt = Annotated[datetime | None, Field(description="When it will be deleted; null if never.")]
MAX_NAME_LENGTH = 200
JobName = Annotated[str | None, Field(max_length=MAX_NAME_LENGTH)]


class JobRequest(SampleRequest):
    name: JobName = Field(None, description="Your own words, to find the job by. It can be changed later.")
    time_limit: TimeLimit = None


class ComparisonJobsRequest(ComparisonRequest):
    time_limit: TimeLimit = None


class JobError(Report):
    code: Literal["diverged", "time_limit", "worker_lost", "store_full", "invalid", "internal"] = Field(
        description="The kind of failure, for a program to act on."
    )
    detail: str = Field(description="The cause and the cure.")


class Job(Report):
    id: str = Field(description="The last part of the job's address.")
    name: str | None = Field(None, description="What its owner calls it.")
    status: Status = Field(description="The last three are final.")
    progress: float = Field(0, description="From 0 to 1.")
    stage: str | None = Field(
        None, description="While running: preparing, sampling, correcting or diagnosing."
    )
    iteration: int = Field(0, description="The method's latest.")
    request: dict[str, Any] = Field(
        description="With its defaults and its seed filled in. Posting it repeats the job."
    )
    error: JobError | None = Field(None, description="Why it failed; else null.")
    verdict: Verdict | None = Field(None, description="As in its diagnostics, once it has succeeded.")
    attempts: int = Field(0, description="How often a worker has begun it.")
    comparison: str | None = Field(None, description="The id of the comparison that it belongs to, if any.")
    created_at: datetime = Field(description="When it was accepted.")
    started_at: datetime | None = Field(None, description="When a worker began it.")
    finished_at: datetime | None = Field(None, description="When it ended.")
    expires_at: ExpiresAt = None


class _Identified(Report):
    id: str = Field(description="Derived from the file's content and the reading options.")


class Dataset(TableInfo, _Identified):  # in this order of bases, the id comes first in the JSON
    created_at: datetime = Field(description="When it was uploaded.")
    expires_at: ExpiresAt


class Member(Report):
    """One job of a comparison."""

    id: str = Field(description="The job's.")
    method: str = Field(description="Its method's label, such as svgd or svgd #2.")
    seed: int = Field(description="Jobs with the same seed have the same start.")


class ComparisonRecord(Report):
    id: str = Field(description="The comparison's own.")
    request: dict[str, Any] = Field(
        description="With its defaults filled in. Posting it repeats the comparison."
    )
    jobs: list[Member] = Field(description="One for each method and seed.")
    created_at: datetime = Field(description="When it was accepted.")
