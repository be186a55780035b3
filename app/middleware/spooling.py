"""A large answer that was made in one piece waits for its reader on disk, and not in memory."""

import asyncio
import logging
import tempfile
from contextlib import ExitStack, suppress
from typing import IO

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SPOOL_FROM_BYTES = 1 << 20
_PIECE_BYTES = 256 << 10
# A reader that takes nothing for this long is cut off, which frees the disk.
_STALL_SECONDS = 300
log = logging.getLogger("evi.api")


class Spooling:
    """ASGI middleware. It sends only once the route has returned, and so has let go of its copy."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        spool: IO[bytes] | None = None

        async def send_or_spool(message: Message) -> None:
            nonlocal spool
            if len(message.get("body", b"")) > _SPOOL_FROM_BYTES and not message.get("more_body"):
                spool = await asyncio.to_thread(_spooled, message["body"])
            if spool is None:
                await send(message)

        await self._app(scope, receive, send_or_spool)
        if spool is not None:
            with spool, suppress(TimeoutError):
                while piece := spool.read(_PIECE_BYTES):
                    async with asyncio.timeout(_STALL_SECONDS):
                        await send({"type": "http.response.body", "body": piece, "more_body": True})
                    await asyncio.sleep(0)  # a fast reader never makes `send` wait
                await send({"type": "http.response.body"})


def _spooled(body: bytes) -> IO[bytes] | None:
    with suppress(OSError), ExitStack() as unless_written:
        spool = unless_written.enter_context(tempfile.TemporaryFile())
        spool.write(body)
        spool.seek(0)
        unless_written.pop_all()
        return spool
    log.warning("the temporary folder is full or cannot be written, so a large answer is sent from memory")
    return None
