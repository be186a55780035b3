"""Reads and follows jobs on an event loop, so that a poll, a long wait or a download holds no thread."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import Any

import redis.asyncio
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from evi_service.worker.records import ACTIVE, Job
from evi_service.worker.settings import Settings
from evi_service.worker.store import keys
from evi_service.worker.store.address import TIMEOUT_SECONDS
from evi_service.worker.store.connection import owned, primary_of
from evi_service.worker.store.errors import StoreError
from evi_service.worker.store.jobs import read_job
from evi_service.worker.store.results import no_result

# A notice can be lost while the subscription is down, so a follower also looks this often.
_LOOK_SECONDS = 1.0


class Watcher:
    def __init__(self, settings: Settings) -> None:
        self._primary = primary_of(settings)
        pool = redis.asyncio.BlockingConnectionPool(
            **self._primary.pool_options(asynchronous=True),
            # It only reads, so a command may be repeated on a connection that a restart has closed.
            retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
            max_connections=64,
            timeout=TIMEOUT_SECONDS,
        )
        self._redis: Any = redis.asyncio.Redis.from_pool(pool)
        self._followers: defaultdict[str, set[asyncio.Event]] = defaultdict(set)

    async def get(self, owner: str, job_id: str) -> Job:
        return read_job(owned(await self._redis.hgetall(keys.job(job_id)), owner, "job", job_id))

    async def result_fields(self, job_id: str, *names: str) -> list[bytes]:
        """The caller has checked that the job is its owner's, and has succeeded."""
        values: list[Any] = await self._redis.hmget(keys.result(job_id), names)
        if None in values:
            raise no_result(job_id, await self._redis.exists(keys.job(job_id)))
        return values

    async def wait(self, owner: str, job_id: str, seconds: float) -> Job:
        """The job as soon as it has ended, or as it is after `seconds`."""
        latest = await self.get(owner, job_id)
        if seconds > 0 and latest.status in ACTIVE:
            async for job in self.follow(owner, job_id, seconds):
                latest = job
        return latest

    async def follow(self, owner: str, job_id: str, seconds: float) -> AsyncGenerator[Job]:
        """The job now, and again after each change or second, until it ends or the time is up."""
        loop, changed = asyncio.get_running_loop(), asyncio.Event()
        deadline = loop.time() + seconds
        self._followers[job_id].add(changed)
        try:
            while True:
                changed.clear()
                job = await self.get(owner, job_id)
                yield job
                if job.status not in ACTIVE or loop.time() >= deadline:
                    return
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(_LOOK_SECONDS, deadline - loop.time())):
                        await changed.wait()
        finally:
            self._followers[job_id].discard(changed)
            if not self._followers[job_id]:
                del self._followers[job_id]

    async def listen(self) -> None:
        """Wake the followers of each job that changes. Runs until it is cancelled."""
        try:
            while True:
                with suppress(StoreError, OSError):
                    await self._relay_changes()
                await asyncio.sleep(_LOOK_SECONDS / 2)
        finally:
            await self._redis.aclose()

    async def _relay_changes(self) -> None:
        async with self._redis.pubsub(ignore_subscribe_messages=True) as notices:
            epoch = self._primary.epoch
            await notices.subscribe(keys.CHANGES)
            while epoch == self._primary.epoch:
                if notice := await notices.get_message(timeout=_LOOK_SECONDS):
                    for changed in self._followers.get(notice["data"].decode(), ()):
                        changed.set()
