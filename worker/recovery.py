"""Mends what a death leaves behind, and deletes what has expired. Every API and worker process runs it."""

import logging
import time

from evi_service.worker.queue import JobQueue
from evi_service.worker.records import JobError
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.causes import cause
from evi_service.worker.store.errors import NewerFormatError, StoreError

SWEEP_SECONDS = 1.0
MAX_LOSSES = 3
# How long a queued job may be without a message before a new one is sent.
_PATIENCE_SECONDS = 3.0
# After an outage, leases have run out through no worker's fault. Live workers get this long to renew.
_GRACE_SECONDS = 3.0
_LOST = JobError(
    code="worker_lost",
    detail=f"The worker died {MAX_LOSSES} times while running this job, most likely for lack of memory. "
    "Use fewer particles, rows or columns, or give the workers more memory.",
)
log = logging.getLogger("evi.recovery")


class Recovery:
    def __init__(self, settings: Settings, store: Store, queue: JobQueue) -> None:
        self._settings, self._store, self._queue = settings, store, queue
        self._last_contact = self._in_contact_since = 0.0
        self._trouble: str | None = None

    def sweep(self) -> None:
        """Each new cause of trouble is logged once."""
        trouble = None
        try:
            self._store.connection.check_format()
            self._sweep()
        except (StoreError, NewerFormatError) as error:
            trouble = cause(error, self._settings) if isinstance(error, StoreError) else str(error)
            self._last_contact = 0.0
        if trouble != self._trouble:
            log.warning(trouble or "The store can be used again.")
        self._trouble = trouble

    def _sweep(self) -> None:
        upkeep, now = self._store.upkeep, time.time()  # unlike a monotonic clock, it also counts a suspend
        if now - self._last_contact > _GRACE_SECONDS:
            self._in_contact_since = now
        self._last_contact = now
        if now - self._in_contact_since >= _GRACE_SECONDS:
            requeued, failed = upkeep.reap(MAX_LOSSES, _LOST)
            for job_id in requeued:
                log.warning("job %s lost its worker, and is queued again", job_id)
            for job_id in failed:
                log.error("job %s failed: worker_lost", job_id)
            self._queue.announce(len(requeued))
        self._queue.announce(upkeep.unannounced(_PATIENCE_SECONDS))
        upkeep.expire()
