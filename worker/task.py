"""One attempt at one job: claim it, run it, and record how it ended."""

import logging
import signal
import threading
import time
from collections.abc import Callable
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
from evi_service.worker.store.causes import cause
from evi_service.worker.store.errors import QuotaError, StoreError, StoreFullError, UnreplicatedError
from evi_service.worker.warden import Line, hand_back, out_of_time

T = TypeVar("T")

_RETRY_SECONDS = 0.3
# A result waits for this many leases for room in the store, or for its replicas.
_LEASES_TO_WAIT = 3
_NO_ROOM = "The store had no room for the result. Delete old jobs or datasets, then post the job again."
log = logging.getLogger("evi.worker")


class Runner:
    def __init__(self, settings: Settings, line: Line) -> None:
        self._settings, self._line = settings, line
        self._store, self._queue = Store(settings), JobQueue(settings)

    def run_next(self) -> None:
        """A SIGTERM to this process is held back until the job has been handed back."""
        terminated = threading.Event()
        usual = signal.signal(signal.SIGTERM, lambda *_: terminated.set())
        try:
            self._attempt(lambda: terminated.is_set() or self._line.stopping())
        finally:
            signal.signal(signal.SIGTERM, usual)
        if terminated.is_set():
            signal.raise_signal(signal.SIGTERM)

    def _attempt(self, stopping: Callable[[], bool]) -> None:
        try:
            attempt = self._store.attempts.claim()
        except StoreError:
            return  # recovery sends another message
        if attempt is None:
            return
        job_id = attempt.job_id
        log.info("job %s started, attempt %d", job_id, attempt.number)
        try:
            with Lease(self._store.attempts, attempt, stopping) as lease:
                began = time.monotonic()
                outcome = self._outcome(attempt, lease)
                self._record(attempt, lease, outcome, time.monotonic() - began)
        except Interruption as interruption:
            if interruption.reason == "shutdown":
                hand_back(self._store, self._queue, attempt)
            else:
                log.info("job %s was cancelled, deleted or given to another worker", job_id)

    def _outcome(self, attempt: Attempt, lease: Lease) -> Result | JobError:
        limit = self._settings.time_limit_seconds
        try:
            request = JobRequest.model_validate_json(attempt.request)
            limit = request.time_limit or limit
            datasets = request.target.datasets().values()
            load = self._store.datasets.table
            tables = self._persist(
                attempt, lease, lambda: {id_: load(attempt.owner, id_, deleted_too=True) for id_ in datasets}
            )
            self._line.report_run(attempt, limit)
            try:
                with lease.interruptible(limit):
                    return sample(request, tables, lease.report, self._settings)
            finally:
                self._line.report_idle()
        except Interruption as interruption:
            if interruption.reason != "time_limit":
                raise
            return out_of_time(limit, self._settings)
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
            if self._persist(attempt, lease, lambda: attempts.fail(attempt, outcome)):
                log.info("job %s failed: %s", attempt.job_id, outcome.code)
            return
        try:
            if self._persist(attempt, lease, lambda: attempts.succeed(attempt, outcome, seconds)):
                log.info("job %s succeeded in %.2f s", attempt.job_id, seconds)
        except UnreplicatedError:
            log.warning("job %s has a result that only the primary holds", attempt.job_id)
        except (StoreFullError, QuotaError) as error:
            detail = _NO_ROOM if isinstance(error, StoreFullError) else f"The result was not kept. {error}"
            self._record(attempt, lease, JobError(code="store_full", detail=detail), seconds)

    def _persist(self, attempt: Attempt, lease: Lease, action: Callable[[], T]) -> T:
        """Repeat `action` through an outage of the store, for as long as the job is this worker's."""
        began, logged = time.monotonic(), None
        while True:
            try:
                return action()
            except StoreError as error:
                if (trouble := cause(error, self._settings)) != logged:
                    log.warning("job %s waits for the store. %s", attempt.job_id, logged := trouble)
                waited = (time.monotonic() - began) / self._settings.lease_seconds
                if isinstance(error, StoreFullError | UnreplicatedError) and waited > _LEASES_TO_WAIT:
                    raise
                # A result that the primary has taken ends the lease, but may yet be lost in a failover.
                lease.check(superseded_too=not self._settings.min_replicas)
                time.sleep(_RETRY_SECONDS)
