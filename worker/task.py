"""One attempt at one job: claim it, run it, and record how it ended."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from polars.exceptions import PanicException

from evi_service.engine.core.errors import DivergedError, EngineError
from evi_service.engine.result import Result
from evi_service.engine.sampling import sample
from evi_service.worker.lease import Interruption, Lease
from evi_service.worker.logs import without_message
from evi_service.worker.queue import JobQueue
from evi_service.worker.records import JobError, JobRequest
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.attempts import Attempt
from evi_service.worker.store.errors import StoreError, StoreFullError

T = TypeVar("T")

_RETRY_SECONDS = 0.3
# A result waits for this many leases for room in the store, before its job fails.
_LEASES_TO_WAIT_FOR_ROOM = 3
log = logging.getLogger("evi.worker")


class Runner:
    def __init__(
        self, settings: Settings, store: Store, queue: JobQueue, stopping: Callable[[], bool]
    ) -> None:
        self._settings, self._store, self._queue, self._stopping = settings, store, queue, stopping

    def run(self, job_id: str) -> None:
        """A SIGTERM to this process is held back until the job has been handed back."""
        terminated = threading.Event()
        usual = signal.signal(signal.SIGTERM, lambda *_: terminated.set())
        try:
            self._attempt(job_id, lambda: terminated.is_set() or self._stopping())
        finally:
            signal.signal(signal.SIGTERM, usual)
        if terminated.is_set():
            signal.raise_signal(signal.SIGTERM)

    def _attempt(self, job_id: str, stopping: Callable[[], bool]) -> None:
        try:
            attempt = self._store.attempts.claim(job_id)
        except StoreError:
            return  # recovery announces the job again
        if attempt is None:
            return
        log.info("job %s started, attempt %d", job_id, attempt.number)
        try:
            with Lease(self._store.attempts, attempt, stopping) as lease:
                began = time.monotonic()
                outcome = self._outcome(attempt, lease)
                self._record(attempt, lease, outcome, time.monotonic() - began)
        except Interruption as interruption:
            if interruption.reason == "shutdown":
                self._hand_back(attempt)
            else:
                log.info("job %s was cancelled, deleted or given to another worker", job_id)

    def _outcome(self, attempt: Attempt, lease: Lease) -> Result | JobError:
        limit = self._settings.time_limit_seconds
        try:
            request = JobRequest.model_validate_json(attempt.request)
            limit = request.time_limit or limit
            datasets = request.target.datasets().values()
            load = self._store.datasets.table
            tables = _persist(
                lease, lambda: {id_: load(attempt.owner, id_, deleted_too=True) for id_ in datasets}
            )
            with lease.interruptible(limit):
                return sample(request, tables, lease.report, self._settings)
        except Interruption as interruption:
            if interruption.reason != "time_limit":
                raise
            return JobError(
                code="time_limit",
                detail=f"The job reached its time limit of {limit:g} seconds. Raise `time_limit`, up to "
                f"{self._settings.max_time_limit_seconds:g}, or use fewer particles or iterations.",
            )
        except EngineError as error:
            return JobError(
                code="diverged" if isinstance(error, DivergedError) else "invalid", detail=str(error)
            )
        except MemoryError:
            return JobError(
                code="internal", detail="The worker ran out of memory. Use fewer particles, rows or columns."
            )
        except (Exception, PanicException) as error:
            log.error("job %s met an unexpected %s", attempt.job_id, without_message(error))
            return JobError(
                code="internal",
                detail="The job met an error in the service. The worker's log has it, under the job's id.",
            )

    def _record(self, attempt: Attempt, lease: Lease, outcome: Result | JobError, seconds: float) -> None:
        attempts = self._store.attempts
        if isinstance(outcome, JobError):
            if _persist(lease, lambda: attempts.fail(attempt, outcome)):
                log.info("job %s failed: %s", attempt.job_id, outcome.code)
            return
        try:
            patience = _LEASES_TO_WAIT_FOR_ROOM * self._settings.lease_seconds
            if _persist(lease, lambda: attempts.succeed(attempt, outcome, seconds), patience):
                log.info("job %s succeeded in %.2f s", attempt.job_id, seconds)
        except StoreFullError:
            detail = (
                "The store had no room for the result. Delete old jobs or datasets, then post the job again."
            )
            self._record(attempt, lease, JobError(code="store_full", detail=detail), seconds)

    def _hand_back(self, attempt: Attempt) -> None:
        with suppress(StoreError):  # else its lease runs out
            if self._store.attempts.hand_back(attempt):
                self._queue.announce([attempt.job_id], retry=True)
                log.info("job %s was handed back", attempt.job_id)


def _persist(lease: Lease, action: Callable[[], T], patience_when_full: float = float("inf")) -> T:
    """Repeat `action` through an outage of the store, for as long as the job is this worker's."""
    began = time.monotonic()
    while True:
        try:
            return action()
        except StoreError as error:
            if isinstance(error, StoreFullError) and time.monotonic() - began > patience_when_full:
                raise
            lease.check()
            time.sleep(_RETRY_SECONDS)
