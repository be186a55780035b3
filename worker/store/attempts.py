"""A worker's hold on a job. Each write names its attempt, and returns False once that has been superseded."""

import bisect
import secrets
from dataclasses import dataclass, field
from typing import Any

from evi_service.engine.result import Progress, Result
from evi_service.worker.records import JobError
from evi_service.worker.settings import Settings
from evi_service.worker.store.connection import FORMAT, Connection
from evi_service.worker.store.errors import QuotaError
from evi_service.worker.store.results import result_fields

DURATION_BUCKETS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 600.0, float("inf"))


@dataclass(frozen=True)
class Hold:
    job_id: str
    number: int


@dataclass(frozen=True)
class Attempt(Hold):
    owner: str
    request: bytes
    # A failover can lose a claim, and so give its number out twice.
    writer: str = field(default_factory=lambda: secrets.token_hex(8))


class Attempts:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self._lease = connection, settings.lease_seconds
        self._quota = settings.max_stored_bytes_per_key

    def claim(self) -> Attempt | None:
        """The queued job whose turn it is."""
        if not (claimed := self._connection.run("claim", lease=self._lease, format=FORMAT)):
            return None
        job_id, number, owner, request = claimed
        return Attempt(job_id.decode(), number, owner.decode(), request)

    def renew(self, hold: Hold, progress: Progress | None = None) -> bool:
        shown = progress and {
            "progress": round(progress.fraction, 4),
            "stage": progress.stage,
            "iteration": progress.iteration,
        }
        return self._write("renew", hold, lease=self._lease, **shown or {})

    def succeed(self, attempt: Attempt, result: Result, seconds: float) -> bool:
        outcome = self._connection.run_replicated(
            "succeed",
            *(part for pair in result_fields(result).items() for part in pair),
            id=attempt.job_id,
            attempt=attempt.number,
            writer=attempt.writer,
            format=FORMAT,
            quota=self._quota or None,
            verdict=result.diagnostics.verdict,
            iteration=result.diagnostics.metrics.iterations,
            seconds=seconds,
            bucket=str(DURATION_BUCKETS[bisect.bisect_left(DURATION_BUCKETS, seconds)]),
        )
        if outcome == b"over_quota":
            raise QuotaError(self._quota)
        return bool(outcome)

    def fail(self, hold: Hold, error: JobError) -> bool:
        return self._write("fail", hold, error=error.model_dump_json())

    def hand_back(self, hold: Hold) -> bool:
        return self._write("hand_back", hold)

    def _write(self, script: str, hold: Hold, **args: Any) -> bool:
        return bool(self._connection.run(script, id=hold.job_id, attempt=hold.number, **args))
