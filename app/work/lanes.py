"""Bounded places for work, in which keys take turns."""

import asyncio
import itertools
from collections import Counter
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect, Request

T = TypeVar("T")


class Lane:
    """A semaphore. A free place goes to the key that holds the fewest, and has waited longest for a turn."""

    def __init__(self, places: int) -> None:
        self._places, self._clock = places, itertools.count(1)
        self._held: Counter[str] = Counter()
        self._last_turn: Counter[str] = Counter()
        self._waiting: dict[asyncio.Event, str] = {}

    @asynccontextmanager
    async def place(self, owner: str, request: Request) -> AsyncIterator[None]:
        """The wait ends if the client leaves. The request's body must have been read."""
        admitted = asyncio.Event()
        self._waiting[admitted] = owner
        self._admit()
        try:
            if not admitted.is_set():
                await while_connected(request, admitted.wait())
            yield
        finally:
            if self._waiting.pop(admitted, None) is None:
                self._held[owner] -= 1
                self._admit()

    def _admit(self) -> None:
        while self._waiting and self._held.total() < self._places:
            first, owner = min(
                self._waiting.items(), key=lambda entry: (self._held[entry[1]], self._last_turn[entry[1]])
            )
            del self._waiting[first]
            self._held[owner] += 1
            self._last_turn[owner] = next(self._clock)
            first.set()


async def while_connected(request: Request, work: Coroutine[Any, Any, T]) -> T:
    """The result of `work`, which is cancelled if the client leaves first."""

    async def leaving() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working, watching = asyncio.create_task(work), asyncio.create_task(leaving())
    try:
        await asyncio.wait((working, watching), return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        watching.cancel()
