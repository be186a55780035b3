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
    code: Literal["diverged", "time_limit", "worker_lost", "store_full", "invalid", "internal"]
    detail: str = Field(description="The cause and the cure.")


class Job(Report):
    id: str
    name: str | None = Field(None, description="What its owner calls it.")
    status: Status
    progress: float = Field(0, description="From 0 to 1.")
    stage: str | None = Field(
        None, description="While running: preparing, sampling, correcting or diagnosing."
    )
    iteration: int = 0
    request: dict[str, Any] = Field(
        description="With its defaults and its seed filled in. Posting it repeats the job."
    )
    error: JobError | None = None
    verdict: Verdict | None = None
    attempts: int = Field(0, description="How often a worker has begun it.")
    comparison: str | None = None
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    expires_at: ExpiresAt = None


class _Identified(Report):
    id: str = Field(description="Derived from the file's content and the reading options.")


class Dataset(TableInfo, _Identified):  # in this order of bases, the id comes first in the JSON
    created_at: datetime
    expires_at: ExpiresAt


class Member(Report):
    """One job of a comparison."""

    id: str
    method: str
    seed: int


class ComparisonRecord(Report):
    id: str
    request: dict[str, Any]
    jobs: list[Member]
    created_at: datetime
