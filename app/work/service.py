"""The parts that every route needs, and the places where a request's work is done.

Work is a plain function of a `Caller`. It is first tried in the quick lane. If it turns out heavy, by
`Caller.weigh`, it begins again in a lane of its own, so that small requests never wait behind large ones.
"""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass
from typing import Annotated, TypeVar, TypeVarTuple

from fastapi import Depends, Request, Response
from fastapi.concurrency import run_in_threadpool

from evi_service.app.work.caller import Caller, TooHeavy
from evi_service.app.work.heavy import Document, HeavyProcesses, encoded
from evi_service.app.work.lanes import Lane, while_connected
from evi_service.worker.queue import JobQueue
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.watching import Watcher

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

# Reading a file takes many times its size in memory, and checking a request can take a whole table's.
# So only this many of each are done at once; the others wait without holding a thread.
_READERS, _CHECKERS, _QUICK = 2, 2, 4


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store, self.queue, self.watcher = Store(settings), JobQueue(settings), Watcher(settings)
        self.readers, self.checkers, self.quick = Lane(_READERS), Lane(_CHECKERS), Lane(_QUICK)
        self.heavy, self.processes = Lane(settings.heavy_requests), HeavyProcesses(settings)


@dataclass(frozen=True)
class Call:
    """A request in progress."""

    service: Service
    owner: str
    request: Request

    @property
    def store(self) -> Store:
        return self.service.store

    def place(self, lane: Lane) -> AbstractAsyncContextManager[None]:
        return lane.place(self.owner, self.request)

    async def answer(
        self, work: Callable[[Caller, *Arguments], Document], *arguments: *Arguments
    ) -> Response:
        """The document that `work` makes, as JSON. If heavy, it runs in a process that ends when the client leaves.

        So `work` is a module's own function, which only reads, and its arguments are plain data.
        """
        try:
            body = await self._in_thread(lambda caller: encoded(work(caller, *arguments)), light=True)
        except TooHeavy:
            body = None
        if body is None:  # out here, the exception no longer holds on to what the first try loaded
            async with self.place(self.service.heavy):
                heavy = self.service.processes.run(self.owner, work, arguments)
                body = await while_connected(self.request, heavy)
        return Response(body, media_type="application/json")

    async def check(self, work: Callable[[Caller], T]) -> T:
        """For work that writes, or must not wait for heavy answers. Once begun, it runs to its end."""
        with suppress(TooHeavy):
            return await self._in_thread(work, light=True)
        return await self._in_thread(work, light=False)

    async def _in_thread(self, work: Callable[[Caller], T], light: bool) -> T:
        async with self.place(self.service.quick if light else self.service.checkers):
            return await run_in_threadpool(work, Caller(self.service.settings, self.store, self.owner, light))


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def caller_of(request: Request) -> Call:
    return Call(service_of(request), request.scope["state"]["owner"], request)


Calling = Annotated[Call, Depends(caller_of)]
