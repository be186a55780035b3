"""Watches a worker's children from outside, where one long native call cannot get in the way.

Inside such a call a child hears no signal, and may not even be able to renew its lease. So the warden renews
it too; and if a run that should have stopped goes on, it records the outcome and kills the child.
"""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import billiard
import orjson
import psutil

from evi_service.worker.queue import JobQueue
from evi_service.worker.records import JobError
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.attempts import Hold
from evi_service.worker.store.errors import StoreError

_ROUND_SECONDS = 0.4
# A run has this long to stop by itself, which saves starting a new child.
_GRACE_SECONDS = 1.5
log = logging.getLogger("evi.worker")


def out_of_time(limit: float, settings: Settings) -> JobError:
    return JobError(
        code="time_limit",
        detail=f"The job reached its time limit of {limit:g} seconds. Raise `time_limit`, up to "
        f"{settings.max_time_limit_seconds:g}, or use fewer particles or iterations.",
    )


def hand_back(store: Store, queue: JobQueue, hold: Hold) -> None:
    with suppress(StoreError):  # else its lease runs out
        if store.attempts.hand_back(hold):
            log.info("job %s was handed back", hold.job_id)
            queue.announce(1)


@dataclass(frozen=True)
class Line:
    """The children's ends of two pipes, which a spawned child can inherit as well as a forked one."""

    _reports: Any
    _stop: Any

    def report_idle(self) -> None:
        self._send(None)

    def report_run(self, hold: Hold, limit: float) -> None:
        self._send([hold.job_id, hold.number, limit, time.monotonic()])

    def stopping(self) -> bool:
        return bool(self._stop.poll())

    def _send(self, run: list[Any] | None) -> None:
        # A message this short is written whole, so children can share the pipe.
        with suppress(BrokenPipeError):
            self._reports.send_bytes(orjson.dumps([os.getpid(), run]))


@dataclass
class _Run:
    hold: Hold
    limit: float
    began: float
    overdue_since: float | None = None


class Warden:
    def __init__(self, settings: Settings, store: Store, queue: JobQueue) -> None:
        self._settings, self._store, self._queue = settings, store, queue
        self._reports, reports = billiard.Pipe(duplex=False)
        stop, self._stop = billiard.Pipe(duplex=False)
        self.line = Line(reports, stop)
        self._children: dict[int, psutil.Process] = {}
        self._runs: dict[int, _Run] = {}
        # A child that was forked while this thread was inside a library would inherit that library's locks.
        self._busy = busy = threading.Lock()
        os.register_at_fork(before=busy.acquire, after_in_parent=busy.release, after_in_child=busy.release)

    @property
    def has_able_child(self) -> bool:
        return bool(self._children)

    def start(self, on_first_child: Callable[[], None]) -> None:
        threading.Thread(target=self._watch, args=(on_first_child,), name="warden", daemon=True).start()

    def stop_jobs(self) -> None:
        self._stop.send_bytes(b"")  # nobody reads it, so every child sees it

    def finish_round(self) -> None:
        """Killing the last busy child lets the worker exit, maybe before that child's job has been handed back."""
        with self._busy:
            pass

    def _watch(self, on_first_child: Callable[[], None]) -> None:
        next_round = 0.0
        while True:
            self._reports.poll(max(next_round - time.monotonic(), 0))
            with self._busy:
                had_one = self.has_able_child
                self._read_reports()
                if self.has_able_child and not had_one:
                    on_first_child()
                if time.monotonic() >= next_round:
                    for pid in list(self._children):
                        self._look_at(pid)
                    next_round = time.monotonic() + _ROUND_SECONDS

    def _read_reports(self) -> None:
        while self._reports.poll():
            pid, run = orjson.loads(self._reports.recv_bytes())
            self._runs.pop(pid, None)
            with suppress(psutil.Error):
                if pid not in self._children:
                    self._children[pid] = psutil.Process(pid)
                if run is not None:
                    self._runs[pid] = _Run(Hold(*run[:2]), *run[2:])

    def _look_at(self, pid: int) -> None:
        child, run, status = self._children[pid], self._runs.get(pid), psutil.STATUS_ZOMBIE
        with suppress(psutil.Error):
            status = child.status() if child.is_running() else status
        if status == psutil.STATUS_ZOMBIE:
            del self._children[pid]
            self._runs.pop(pid, None)
        elif run is not None and status == psutil.STATUS_STOPPED:
            run.overdue_since = None  # a frozen child loses its lease, as a dead one does
        elif run is not None and time.monotonic() - run.began > _ROUND_SECONDS:
            with suppress(StoreError, psutil.Error):
                self._enforce(child, run)

    def _enforce(self, child: psutil.Process, run: _Run) -> None:
        attempts, now = self._store.attempts, time.monotonic()
        if now - run.began > run.limit and attempts.fail(run.hold, out_of_time(run.limit, self._settings)):
            log.info("job %s failed: time_limit", run.hold.job_id)
        if attempts.renew(run.hold) and not self.line.stopping():
            return
        run.overdue_since = run.overdue_since or now
        self._read_reports()
        if now - run.overdue_since > _GRACE_SECONDS and self._runs.get(child.pid) is run:
            log.warning("job %s does not stop, so its process is ended", run.hold.job_id)
            child.kill()
            hand_back(self._store, self._queue, run.hold)
