"""Keeps a running job's lease alive, and stops the run when it should end.

A thread does the renewing, so one long iteration cannot lose the lease. It stops the run with a signal,
whose handler raises in the main thread between two NumPy calls. A call that goes on for too long is the
warden's to end.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Literal, Self

from evi_service.engine.result import Progress
from evi_service.worker.store.attempts import Attempt, Attempts
from evi_service.worker.store.errors import StoreError

Reason = Literal["superseded", "time_limit", "shutdown"]

# Also how soon a cancelled job frees its worker, and how often its progress is published.
_BEAT_SECONDS = 0.25


class Interruption(BaseException):
    """Not an Exception, so that no library swallows it."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class Lease:
    def __init__(self, attempts: Attempts, attempt: Attempt, stopping: Callable[[], bool]) -> None:
        self._attempts, self._attempt, self._stopping = attempts, attempt, stopping
        self._progress = Progress(stage="preparing", fraction=0)
        self._deadline: float | None = None  # set only while the run may be interrupted
        self._reason: Reason | None = None
        self._released = threading.Event()

    def __enter__(self) -> Self:
        signal.signal(signal.SIGUSR2, self._on_signal)
        threading.Thread(target=self._beat, name="lease", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._deadline = None
        self._released.set()

    def report(self, progress: Progress) -> None:
        self._progress = progress

    def check(self, superseded_too: bool) -> None:
        """For waits outside the run, which no signal interrupts."""
        if self._stopping():
            raise Interruption("shutdown")
        if superseded_too and self._reason == "superseded":
            raise Interruption("superseded")

    @contextmanager
    def interruptible(self, time_limit: float) -> Iterator[None]:
        self._deadline = deadline = time.monotonic() + time_limit
        try:
            yield
        finally:
            self._deadline = None
        if time.monotonic() > deadline:
            raise Interruption("time_limit")

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._deadline is not None and self._reason is not None:
            self._deadline = None
            raise Interruption(self._reason)

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with suppress(StoreError):  # the run goes on through an outage
                if not self._attempts.renew(self._attempt, self._progress):
                    self._reason = "superseded"
            deadline = self._deadline
            if self._reason is None and deadline is not None and time.monotonic() > deadline:
                self._reason = "time_limit"
            if self._reason != "superseded" and self._stopping():
                self._reason = "shutdown"
            if self._reason is not None and deadline is not None:
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR2)
