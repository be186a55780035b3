"""A child process that is restarted when it dies, and that never outlives its parent."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_PR_SET_PDEATHSIG = 1
# A part that dies soon after starting waits twice as long each time, up to this.
_MAX_BACKOFF_SECONDS, _HEALTHY_SECONDS = 4.0, 5.0
log = logging.getLogger("evi.serve")


@dataclass
class Part:
    name: str
    command: list[str]
    folder: Path
    environment: dict[str, str]
    on_start: Callable[[str, int], None]
    inherits: tuple[int, ...] = ()
    likely_cause: Callable[[], str | None] = lambda: None
    _process: subprocess.Popen[bytes] | None = None
    _started: float = 0.0
    _backoff: float = 0.0

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def keep_running(self) -> None:
        age = time.monotonic() - self._started
        if self.alive or age < self._backoff:
            return
        if self._process is not None:
            ending = f"the {self.name} ended with code {self._process.returncode}, and is restarted"
            log.warning(". ".join(filter(None, (ending, self.likely_cause()))))
            self.stop()
            self._backoff = (
                0 if age > _HEALTHY_SECONDS else min(2 * self._backoff + 0.25, _MAX_BACKOFF_SECONDS)
            )
        # In a session of its own, Ctrl-C reaches it only through `stop`, so the parts end in order.
        self._process = subprocess.Popen(
            self.command,
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            pass_fds=self.inherits,
            start_new_session=True,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )
        self._started = time.monotonic()
        self.on_start(self.name, self._process.pid)

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def stop(self, patience: float = 0) -> None:
        """Wait for it to end, then kill whatever is left of its process group."""
        if self._process is None:
            return
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


def end_family(process: psutil.Process, patience: float) -> None:
    """End a process that is not our child, with its descendants."""
    family = [process, *process.children(recursive=True)]
    process.terminate()
    for forcibly in (False, True):
        deadline = time.monotonic() + patience
        for member in family:
            with suppress(psutil.NoSuchProcess):
                if forcibly:
                    member.kill()
                while member.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                    time.sleep(0.02)


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
