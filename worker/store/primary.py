"""Finds the primary server, and moves all of a process's connections when it changes.

Under Sentinel, the sentinels say where it is. Behind a name or a proxy, the sign of a failover is that the
old server falls silent or refuses a write; a new connection then leads to the new one.
"""

import asyncio
import functools
import logging
import time
from typing import Any

import redis
import redis.asyncio

from evi_service.worker.store.address import Address, read_address
from evi_service.worker.store.errors import NoPrimaryError
from evi_service.worker.store.sentinels import Place, Sentinels

# How long the sentinels' answer is trusted.
_ASK_SECONDS = 0.5
log = logging.getLogger("evi.store")


class Primary:
    def __init__(self, address: Address) -> None:
        self._address = address
        self.epoch = 0  # a connection that was made in an earlier one is made again
        self._sentinels = Sentinels(address) if address.sentinels else None
        self._place: Place | None = None
        self._next_question = 0.0

    def pool_options(self, asynchronous: bool = False) -> dict[str, Any]:
        library, following = (redis.asyncio, _FollowingAsync) if asynchronous else (redis, _Following)
        plain = library.SSLConnection if self._address.tls else library.Connection
        if "path" in self._address.options:
            plain = library.UnixDomainSocketConnection
        kind = type(plain.__name__, (following, plain), {"primary": self})
        return self._address.options | {"connection_class": kind}

    def place(self) -> Place | None:
        """None without Sentinel. While no sentinel has an answer, the last one stands."""
        if self._place is None or time.monotonic() >= self._next_question:
            self._ask()
        return self._place

    def stays_at(self, place: Place | None) -> bool:
        """Whether what was just written there counts.

        During a planned failover the old primary goes on taking writes, and a second replica on confirming
        them, though both are about to drop them.
        """
        return not self._ask() and self._place == place

    def _ask(self) -> bool:
        """Whether a replica is being promoted."""
        if self._sentinels is None:
            return False
        self._next_question = float("inf")  # so that other threads do not wait for a silent sentinel too
        try:
            view = self._sentinels.ask()
        except NoPrimaryError:
            if self._place is None:
                raise
            return False
        finally:
            self._next_question = time.monotonic() + _ASK_SECONDS
        moved, self._place = self._place not in (None, view.place), view.place
        if moved:
            self.epoch += 1
            log.warning("the store's primary is now %s port %d", *view.place)
        return view.promoting


@functools.cache
def primary_at(url: str) -> Primary:
    return Primary(read_address(url))


class _Follower:
    primary: Primary
    epoch = 0

    @property
    def is_stale(self) -> bool:
        return self.epoch != self.primary.epoch


class _Following(_Follower):
    """Mixed into redis-py's connections. A pool calls `connect` each time that it hands one out."""

    def connect(self: Any) -> None:
        self.primary.place()
        if self.is_stale:
            self.disconnect()
        super().connect()  # type: ignore[misc]

    def _connect(self: Any) -> Any:
        self.epoch = self.primary.epoch
        if place := self.primary.place():
            self.host, self.port = place
        return super()._connect()  # type: ignore[misc]

    def read_response(self: Any, *args: Any, **options: Any) -> Any:
        try:
            return super().read_response(*args, **options)  # type: ignore[misc]
        except (redis.ReadOnlyError, redis.TimeoutError):
            if not self.is_stale:
                self.primary.epoch += 1
            raise


class _FollowingAsync(_Follower):
    """These only read, so they learn of a failover from the others, which recovery uses every second."""

    async def connect(self: Any) -> None:
        if self.is_stale:
            await self.disconnect(nowait=True)
        await super().connect()  # type: ignore[misc]

    async def _connect(self: Any) -> None:
        self.epoch = self.primary.epoch
        if place := await asyncio.to_thread(self.primary.place):
            self.host, self.port = place
        await super()._connect()  # type: ignore[misc]
