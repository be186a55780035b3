"""Processes for heavy answers. Unlike a thread, one cannot hold up the API, and can be ended at any point.

A call and its outcome cross a private pipe as pickles. Nothing that is stored, or that a user sent, is unpickled.
"""

import asyncio
import logging
import os
import pickle
import queue
import signal
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import orjson
from polars.exceptions import PanicException
from pydantic import BaseModel

from evi_service.app.problems import EXPECTED, ProblemError, translate, unexpected
from evi_service.app.work.caller import Caller
from evi_service.engine.core.parallel import single_threaded_blas
from evi_service.worker.logs import configure_logging
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store

Document = dict[str, Any] | BaseModel | bytes

_LENGTH = struct.Struct("!Q")
# The API's own requests come first, yet heavy work still advances while every core has a job.
_NICENESS = 5
# An unused process gives its memory back after this long.
_IDLE_SECONDS = 300
_OUT_OF_MEMORY = (
    "The process that worked on this request died, most likely for lack of memory. Ask for less at a time."
)
log = logging.getLogger("evi.api")


def encoded(document: Document) -> bytes:
    if isinstance(document, bytes):
        return document
    if isinstance(document, BaseModel):
        return document.model_dump_json().encode()
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


class HeavyProcesses:
    """They start when they are first needed. Whoever calls `run` bounds their number."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._idle: dict[asyncio.subprocess.Process, asyncio.TimerHandle] = {}

    async def run(self, owner: str, work: Callable[..., Document], arguments: tuple[Any, ...]) -> bytes:
        """Cancelling this ends the process."""
        process = await self._take()
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(pickle.dumps((self._settings, owner, work, arguments)))
            (length,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
            outcome: bytes | ProblemError = pickle.loads(await process.stdout.readexactly(length))
        except asyncio.IncompleteReadError:
            log.error("a process for heavy work ended with code %s", await process.wait())
            raise ProblemError(503, _OUT_OF_MEMORY) from None
        except BaseException:
            self._end(process)
            raise
        self._idle[process] = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._end, process)
        if isinstance(outcome, ProblemError):
            raise outcome
        return outcome

    async def _take(self) -> asyncio.subprocess.Process:
        while self._idle:
            process, timer = self._idle.popitem()
            timer.cancel()
            if process.returncode is None:
                return process
        command = (
            sys.executable,
            "-P",
            "-c",
            f"import os; os.nice({_NICENESS}); import {__name__} as m; m.serve()",
        )
        pipe = asyncio.subprocess.PIPE
        return await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)

    def _end(self, process: asyncio.subprocess.Process) -> None:
        self._idle.pop(process, None)
        with suppress(ProcessLookupError):
            process.kill()


def serve() -> None:
    """The other end: one call after another, for as long as the API lives."""
    configure_logging()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is the API's to act on
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a library's print cannot reach the pipe
    calls: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        except EOFError:
            os._exit(0)
        except Exception as error:
            unexpected(error)
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    store = None
    while True:
        settings, owner, work, arguments = calls.get()
        store = store or Store(settings)
        outcome = pickle.dumps(_outcome(Caller(settings, store, owner), work, arguments))
        answers.writelines((_LENGTH.pack(len(outcome)), outcome))
        answers.flush()
        del outcome, arguments


def _outcome(
    caller: Caller, work: Callable[..., Document], arguments: tuple[Any, ...]
) -> bytes | ProblemError:
    try:
        with single_threaded_blas():
            return encoded(work(caller, *arguments))
    except EXPECTED as error:
        return translate(error, caller.settings)
    except MemoryError:
        return ProblemError(503, _OUT_OF_MEMORY)
    except (Exception, PanicException) as error:
        return unexpected(error)
