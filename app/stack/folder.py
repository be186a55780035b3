"""The data folder: its lock, and a note of what is running from it."""

import fcntl
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Self

import psutil
from pydantic import BaseModel, ValidationError

from evi_service.app.stack.errors import StartupError
from evi_service.app.stack.parts import end_family

# A socket's path may have 108 bytes on Linux and 104 on macOS.
_MAX_SOCKET_PATH = 100
_SPARE_PREFIX = "evi-socket-"


class Running(BaseModel):
    """The file running.json."""

    folder: Path
    redis_url: str | None = None  # of the embedded store
    processes: dict[str, tuple[int, float]] = {}  # each part's pid, and its start time, as pids are reused
    spare_folder: Path | None = None


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        self.store, self.store_log = self.path / "store", self.path / "store.log"
        self._note = self.path / "running.json"
        self._running = Running(folder=self.path)

    def __enter__(self) -> Self:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = (self.path / "lock").open("a")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the kernel frees it however we end
        except BlockingIOError:
            raise StartupError(
                f"Another `evi serve` is already using {self.path}. Stop it, or choose another --data-dir."
            ) from None
        except OSError as error:
            raise StartupError(
                f"Cannot use {self.path} as the data folder: {error.strerror}. Choose another --data-dir."
            ) from None
        with suppress(FileNotFoundError, ValidationError):
            self._clear_away(Running.model_validate_json(self._note.read_bytes()))
        return self

    def __exit__(self, *_: object) -> None:
        self._remove_files(self._running)
        self._lock.close()

    def private_socket(self) -> Path:
        """Where the embedded store listens: in a folder that only this user can enter."""
        path = self.path / "run" / "store.sock"
        # Any other character would have to survive two kinds of URL.
        if len(bytes(path)) > _MAX_SOCKET_PATH or not all(
            c.isascii() and (c.isalnum() or c in "/._-") for c in str(path)
        ):
            self._running.spare_folder = Path(tempfile.mkdtemp(prefix=_SPARE_PREFIX, dir="/tmp"))
            path = self._running.spare_folder / path.name
        path.parent.mkdir(mode=0o700, exist_ok=True)
        self._running.redis_url = f"unix://{path}"
        return path

    def running_store(self) -> str | None:
        """The address of the store, if another process is running it from this folder."""
        with suppress(OSError, ValidationError, KeyError, psutil.Error):
            running = Running.model_validate_json(self._note.read_bytes())
            if running.folder == self.path and _still(*running.processes["store"]):
                return running.redis_url
        return None

    def note_process(self, name: str, pid: int) -> None:
        with suppress(psutil.Error, OSError):  # a full disk must not stop a restart
            self._running.processes[name] = (pid, psutil.Process(pid).create_time())
            draft = self._note.with_suffix(".draft")
            draft.write_text(self._running.model_dump_json())
            draft.replace(self._note)

    def _clear_away(self, left: Running) -> None:
        """End the parts of an `evi serve` that was killed. Two stores on one folder would corrupt it."""
        if left.folder != self.path:
            return  # the note came with a copy of another folder, whose service may well be running
        for pid, started in left.processes.values():
            with suppress(psutil.Error):
                if process := _still(pid, started):
                    end_family(process, patience=3)
        self._remove_files(left)

    def _remove_files(self, running: Running) -> None:
        if running.spare_folder is not None and running.spare_folder.name.startswith(_SPARE_PREFIX):
            shutil.rmtree(running.spare_folder, ignore_errors=True)
        self._note.unlink(missing_ok=True)


def _still(pid: int, started: float) -> psutil.Process | None:
    process = psutil.Process(pid)
    return process if abs(process.create_time() - started) < 2 else None
