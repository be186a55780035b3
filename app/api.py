"""The HTTP application, and the process that serves it."""

import asyncio
import functools
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import metadata

import uvicorn
from fastapi import FastAPI

from evi_service.app.middleware.guard import Guard
from evi_service.app.middleware.proxied import UnderPrefix
from evi_service.app.middleware.spooling import Spooling
from evi_service.app.openapi import describe
from evi_service.app.problems import answer_errors_with_problems, documented
from evi_service.app.routes import (
    answers,
    catalogue,
    comparisons,
    datasets,
    health,
    jobs,
    page,
    plans,
    reports,
    results,
)
from evi_service.app.work.service import Service
from evi_service.engine.core.parallel import single_threaded_blas
from evi_service.worker.recovery import SWEEP_SECONDS, Recovery
from evi_service.worker.settings import Settings

# Waits and event streams are cut off this long after the process is told to stop.
_SHUTDOWN_SECONDS = 2


def create_app(settings: Settings) -> FastAPI:
    service = Service(settings)

    async def recover() -> None:
        recovery = Recovery(settings, service.store, service.queue)
        while True:
            await asyncio.to_thread(recovery.sweep)
            await asyncio.sleep(SWEEP_SECONDS)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(work) for work in (service.watcher.listen(), recover())]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_SHUTDOWN_SECONDS)

    app = FastAPI(
        title="evi-service",
        version=metadata.version("evi-service"),
        description="Post a sampling job, and download its particles with a verdict on how far to trust them.",
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    for routes in (jobs, plans, results, reports, answers, datasets, comparisons, catalogue):
        app.include_router(routes.router, responses=documented(401, 403, 404, 422, 503))
    app.include_router(health.router)
    app.include_router(page.router)
    answer_errors_with_problems(app, settings)
    app.add_middleware(Spooling)
    app.add_middleware(Guard, settings=settings)
    servers = {}
    if prefix := settings.path_prefix:
        # Outermost, so that the guard sees the route's own path.
        app.add_middleware(UnderPrefix, prefix=prefix)
        servers = {"servers": [{"url": prefix}]}
    app.openapi = functools.cache(lambda: describe(app, keyed=bool(settings.api_keys)) | servers)  # type: ignore[method-assign]
    return app


def run_api(settings: Settings, listener: socket.socket) -> None:
    # There is no access log, as a query can hold a user's data.
    config = uvicorn.Config(
        create_app(settings),
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        timeout_keep_alive=30,
    )
    with single_threaded_blas():
        uvicorn.Server(config).run(sockets=[listener])
