"""The parts that every route needs, and the caller who is using them."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from evi_service.engine.core.errors import InputError
from evi_service.engine.tables.table import Table
from evi_service.worker.queue import JobQueue
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.errors import NotFoundError
from evi_service.worker.store.watching import Watcher

# Reading a file takes many times its size in memory, and checking a request can take a whole table's.
# So only this many of each are done at once; the others wait without holding a thread.
_READERS, _CHECKERS = 2, 4


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store, self.queue, self.watcher = Store(settings), JobQueue(settings), Watcher(settings)
        self.readers, self.checkers = asyncio.Semaphore(_READERS), asyncio.Semaphore(_CHECKERS)


@dataclass(frozen=True)
class Caller:
    service: Service
    owner: str

    @property
    def store(self) -> Store:
        return self.service.store

    def table(self, dataset_id: str, field: str) -> Table:
        """A table that a request's body names, so that its absence is that field's fault."""
        try:
            return self.store.datasets.table(self.owner, dataset_id)
        except NotFoundError as error:
            raise InputError(f"{field}: {error} Upload it to /v1/datasets.", field) from None


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def caller_of(request: Request) -> Caller:
    return Caller(service_of(request), request.scope["state"]["owner"])


Calling = Annotated[Caller, Depends(caller_of)]


async def take_turn(request: Request) -> AsyncIterator[None]:
    """A dependency for routes that load a table or build a target."""
    async with service_of(request).checkers:
        yield
