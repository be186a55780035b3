"""Commands that run the service."""

import socket
from typing import Annotated

import typer

from evi_service.app.cli.flags import DataDir

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]
Workers = Annotated[
    int | None, typer.Option(min=1, max=256, help="Jobs at once. By default one for each core, up to 8.")
]
Open = Annotated[
    bool, typer.Option("--allow-unauthenticated", help="Listen beyond loopback although no keys are set.")
]


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Workers = None,
    allow_unauthenticated: Open = False,
) -> None:
    """Run the whole service: store, workers and API."""
    from evi_service.app.stack import startup, supervisor

    supervisor.serve(startup.begin(data_dir=data_dir, workers=workers), host, port, allow_unauthenticated)


def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    allow_unauthenticated: Open = False,
    fd: Annotated[int | None, typer.Option(hidden=True, help="A listening socket from `evi serve`.")] = None,
) -> None:
    """Run the API alone, on the store at EVI_REDIS_URL."""
    from evi_service.app.api import run_api
    from evi_service.app.stack import startup

    settings = startup.begin()
    startup.check_store(settings)
    if fd is None:
        listener = startup.listen(host, port, settings, allow_unauthenticated)
        print(f"The API is listening at {startup.address_of(listener)}", flush=True)
    else:
        listener = socket.socket(fileno=fd)
    run_api(settings, listener)


def worker(
    workers: Workers = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only test whether a worker on this host is alive.")
    ] = False,
) -> int:
    """Run a worker alone, on the store at EVI_REDIS_URL."""
    from evi_service.app.stack import startup
    from evi_service.worker import process

    settings = startup.begin(workers=workers)
    startup.check_store(settings)
    return int(not process.alive_on_this_host(settings)) if check else process.run_worker(settings)
