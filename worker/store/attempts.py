"""A worker's hold on a job. Each write names its attempt, and returns False once that has been superseded."""

import bisect
from dataclasses import dataclass
from typing import Any

from evi_service.engine.result import Progress, Result
from evi_service.worker.records import JobError
from evi_service.worker.settings import Settings
from evi_service.worker.store.connection import FORMAT, Connection
from evi_service.worker.store.results import result_fields

DURATION_BUCKETS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 600.0, float("inf"))


@dataclass(frozen=True)
class Attempt:
    job_id: str
    number: int
    owner: str
    request: bytes


class Attempts:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self._lease = connection, settings.lease_seconds

    def claim(self, job_id: str) -> Attempt | None:
        claimed = self._connection.run("claim", id=job_id, lease=self._lease, format=FORMAT)
        return Attempt(job_id, claimed[0], claimed[1].decode(), claimed[2]) if claimed else None

    def renew(self, attempt: Attempt, progress: Progress) -> bool:
        shown = {
            "progress": round(progress.fraction, 4),
            "stage": progress.stage,
            "iteration": progress.iteration,
        }
        return self._write("renew", attempt, lease=self._lease, **shown)

    def succeed(self, attempt: Attempt, result: Result, seconds: float) -> bool:
        return self._write(
            "succeed",
            attempt,
            *(part for field in result_fields(result).items() for part in field),
            verdict=result.diagnostics.verdict,
            iteration=result.diagnostics.metrics.iterations,
            seconds=seconds,
            bucket=str(DURATION_BUCKETS[bisect.bisect_left(DURATION_BUCKETS, seconds)]),
        )

    def fail(self, attempt: Attempt, error: JobError) -> bool:
        return self._write("fail", attempt, error=error.model_dump_json())

    def hand_back(self, attempt: Attempt) -> bool:
        return self._write("hand_back", attempt)

    def _write(self, script: str, attempt: Attempt, *values: bytes | str, **args: Any) -> bool:
        return bool(self._connection.run(script, *values, id=attempt.job_id, attempt=attempt.number, **args))
