"""The parts that every route needs, and the caller who is using them."""

import asyncio
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from evi_service.engine.data.table import Table
from evi_service.engine.errors import InputError
from evi_service.worker.queue import JobQueue
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.errors import NotFoundError
from evi_service.worker.store.watching import Watcher

# Reading a table takes many times its file's size in memory, so only this many are read at once.
_READERS = 2


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store, self.queue, self.watcher = Store(settings), JobQueue(settings), Watcher(settings)
        self.readers = asyncio.Semaphore(_READERS)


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
