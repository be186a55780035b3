"""The embedded store's files: a backup, its restoring, and the repair of a damaged log."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evi_service.app.stack.embedded import server_binary, start_store, store_command
from evi_service.app.stack.errors import StartupError
from evi_service.app.stack.folder import DataFolder
from evi_service.worker.settings import Settings
from evi_service.worker.store.causes import cause
from evi_service.worker.store.connection import Connection
from evi_service.worker.store.errors import StoreError

_LOG, _MANIFEST, _BASE = "appendonlydir", "appendonly.aof.manifest", "appendonly.aof.1.base.rdb"
# A manifest's line for a file of changes, as against the snapshot that they start from.
_CHANGES = re.compile(rb"file ([\w.]+\.incr\.aof) ")


def back_up(settings: Settings, file: Path) -> str:
    """Of one moment, whether or not the service is running."""
    folder = _with_store(settings)
    if file.exists():
        raise StartupError(f"{file} exists already. Choose another name.")
    draft = file.with_name(f"{file.name}.partial")
    draft.touch(mode=0o600)
    try:
        with _connected(folder, settings) as connection:
            if not connection.save_snapshot():
                raise StartupError(f"The store could not write a snapshot. {folder.store_log} says why.")
            shutil.copyfile(snapshot := folder.store / "dump.rdb", draft)
            snapshot.unlink()
        draft.replace(file)
    except StoreError as error:
        raise StartupError(cause(error, settings)) from None
    finally:
        draft.unlink(missing_ok=True)
    return f"Wrote {file}, of {file.stat().st_size:,} bytes."


def restore(settings: Settings, file: Path) -> str:
    """The snapshot becomes the base of a new log. A store that was there is set aside."""
    folder = _embedded(settings)
    file.open("rb").close()
    if not _checks_out("rdb", file.resolve()):
        raise StartupError(f"{file} is not a whole backup from `evi store backup`. Nothing was changed.")
    with folder, _draft(folder) as draft:
        (draft / _LOG).mkdir()
        shutil.copyfile(file, draft / _LOG / _BASE)
        (draft / _LOG / _MANIFEST).write_text(f"file {_BASE} seq 1 type b\n")
        return f"Restored {file} into {folder.path}.{_swap_in(draft, folder)}"


def repair(settings: Settings) -> str:
    """Cuts the log at the last whole change before the damage. It works on a copy, and the server is the judge."""
    with _with_store(settings) as folder, _draft(folder) as draft:
        shutil.copytree(folder.store / _LOG, draft / _LOG)
        before = _size(draft)
        if (complaint := _complaint(draft)) is None:
            return "The store's files are whole. Nothing was changed."
        while complaint is not None:
            if not _cut_log(draft / _LOG, complaint):
                raise StartupError(
                    "The damage is not of a kind that can be cut off the log. Nothing was changed. "
                    "Use `evi store restore` with a backup."
                )
            complaint = _complaint(draft)
        return (
            f"Cut {before - _size(draft):,} of {before:,} bytes from the end of the log. "
            f"Whatever changed after the damaged place is undone.{_swap_in(draft, folder)}"
        )


def _complaint(store: Path) -> bytes | None:
    """What the server logs as it refuses these files; None if it loads them."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # a socket's path must be short
        socket, log = Path(name, "socket"), Path(name, "log")
        connection = Connection(Settings(redis_url=f"unix://{socket}"))
        with subprocess.Popen(store_command(socket, log, 0), cwd=store) as server:
            try:
                while not connection.answers():
                    if server.poll() is not None:
                        return log.read_bytes()
                    time.sleep(0.05)
            finally:
                server.terminate()
    return None


def _cut_log(log: Path, complaint: bytes) -> bool:
    """Whether anything was cut. Each file is checked alone, as Valkey's checker misreads a manifest's snapshot."""
    entries = (log / _MANIFEST).read_bytes().splitlines(keepends=True) if (log / _MANIFEST).exists() else []
    # The checker knows only the log's syntax, and so passes a garbled command's name.
    unknown = re.search(rb"append only file (\S+), error: unknown command '(.+?)'", complaint)
    for position, entry in enumerate(entries):
        name = _CHANGES.match(entry)
        if not name or not (file := log / name[1].decode()).exists():
            continue
        size = file.stat().st_size
        if unknown and unknown[1] == name[1]:
            os.truncate(file, len(file.read_bytes().partition(b"\r\n%b\r\n" % unknown[2])[0]))
        if _checks_out("aof", "--fix", file) and file.stat().st_size < size:
            for later in _CHANGES.findall(b"".join(entries[position + 1 :])):
                (log / later.decode()).unlink(missing_ok=True)
            (log / _MANIFEST).write_bytes(b"".join(entries[: position + 1]))
            return True
    return False


def _embedded(settings: Settings) -> DataFolder:
    if settings.redis_url is not None:
        raise StartupError(
            "EVI_REDIS_URL is set, but this command is for the embedded store. "
            "Unset it, or use your server's own tools, as docs/storage.md shows."
        )
    return DataFolder(settings.data_dir)


def _with_store(settings: Settings) -> DataFolder:
    folder = _embedded(settings)
    if not (folder.store / _LOG).is_dir():
        raise StartupError(f"{folder.path} holds no embedded store. Check --data-dir.")
    return folder


@contextmanager
def _connected(folder: DataFolder, settings: Settings) -> Iterator[Connection]:
    if (url := folder.running_store()) is not None:
        yield Connection(settings.model_copy(update={"redis_url": url}))
        return
    with folder:
        part, settings = start_store(folder, settings, stopping=lambda: False)
        try:
            yield Connection(settings)
        finally:
            part.ask_to_stop()
            part.stop(patience=8)


def _checks_out(kind: str, *arguments: str | Path) -> bool:
    """The server's binary is also its checkers, by the name that it is run under."""
    command = [f"valkey-check-{kind}", *arguments]
    return not subprocess.run(
        command, executable=server_binary(), input=b"y\n", capture_output=True
    ).returncode


@contextmanager
def _draft(folder: DataFolder) -> Iterator[Path]:
    draft = folder.path / "store.draft"
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(mode=0o700)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _swap_in(draft: Path, folder: DataFolder) -> str:
    for path in (*(draft / _LOG).iterdir(), draft / _LOG):
        descriptor = os.open(path, os.O_RDONLY)
        os.fsync(descriptor)
        os.close(descriptor)
    note = ""
    if folder.store.exists():
        aside = folder.store.rename(folder.path / f"store.before-{time.time_ns() // 10**6}")
        note = f" The files as they were are in {aside}."
    draft.rename(folder.store)
    return note


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in (folder / _LOG).iterdir())
