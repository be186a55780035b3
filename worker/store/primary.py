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
from redis.backoff import NoBackoff
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, Sentinel

from evi_service.worker.store.address import Address, read_address

# How long the sentinels' answer is trusted, and how long a silent sentinel is waited for.
_ASK_SECONDS = 0.5
log = logging.getLogger("evi.store")


class Primary:
    def __init__(self, address: Address) -> None:
        self._address = address
        self.epoch = 0  # a connection that was made in an earlier one is made again
        self._place: tuple[str, int] | None = None
        self._next_question = 0.0
        self._sentinels: Any = None
        if address.sentinels:
            options = address.sentinel_options | {
                "ssl": address.tls,
                "socket_timeout": _ASK_SECONDS,
                "socket_connect_timeout": _ASK_SECONDS,
                "retry": Retry(NoBackoff(), 0),
            }
            self._sentinels = Sentinel(address.sentinels, sentinel_kwargs=options)

    def pool_options(self, asynchronous: bool = False) -> dict[str, Any]:
        library, following = (redis.asyncio, _FollowingAsync) if asynchronous else (redis, _Following)
        plain = library.SSLConnection if self._address.tls else library.Connection
        if "path" in self._address.options:
            plain = library.UnixDomainSocketConnection
        kind = type(plain.__name__, (following, plain), {"primary": self})
        return self._address.options | {"connection_class": kind}

    def place(self) -> tuple[str, int] | None:
        """None without Sentinel. While no sentinel has an answer, the last one stands."""
        if self._sentinels is None or (self._place and time.monotonic() < self._next_question):
            return self._place
        self._next_question = float("inf")  # so that other threads do not wait for a silent sentinel too
        try:
            place = self._sentinels.discover_master(self._address.primary_name)
        except MasterNotFoundError:
            if self._place is None:
                raise
            place = self._place
        finally:
            self._next_question = time.monotonic() + _ASK_SECONDS
        moved = self._place not in (None, place)
        self._place = (str(place[0]), int(place[1]))
        if moved:
            log.warning("the store's primary is now %s port %d", *place)
            self.epoch += 1
        return self._place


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
