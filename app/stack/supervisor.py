"""`evi serve`: the store, a worker and the API as child processes, kept running until told to stop."""

import http.client
import json
import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress

from evi_service.app.stack.embedded import start_store
from evi_service.app.stack.errors import StartupError
from evi_service.app.stack.folder import DataFolder
from evi_service.app.stack.parts import Part
from evi_service.app.stack.startup import address_of, check_store, listen
from evi_service.worker.settings import Settings

_POLL_SECONDS = 0.05
_STOP_SECONDS = 8.0
# A slow start is reported after this long, and then each time that it has taken twice as long.
_REPORT_SECONDS = 3.0
log = logging.getLogger("evi.serve")


def serve(settings: Settings, host: str, port: int, allow_unauthenticated: bool) -> None:
    with (
        DataFolder(settings.data_dir) as folder,
        listen(host, port, settings, allow_unauthenticated) as listener,
    ):
        supervisor = _Supervisor(settings, folder, listener)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, supervisor.on_signal)
        try:
            supervisor.run()
        finally:
            supervisor.stop()


class _Supervisor:
    """It holds the listening socket, so that callers wait, and are not refused, while the API restarts."""

    def __init__(self, settings: Settings, folder: DataFolder, listener: socket.socket) -> None:
        self._settings, self._folder, self._listener = settings, folder, listener
        self._embedded: list[Part] = []
        self._parts: list[Part] = []
        self._stopping = False
        self._began, self._report_after = time.monotonic(), _REPORT_SECONDS

    def on_signal(self, *_: object) -> None:
        self._stopping = True

    def run(self) -> None:
        if self._settings.redis_url is None:
            self._start_store()
        check_store(self._settings)
        log.info("starting a worker and the API")
        descriptor = self._listener.fileno()
        evi = [sys.executable, "-P", "-m", "evi_service"]
        environment = {
            "EVI_REDIS_URL": self._settings.redis_url or "",
            "EVI_DATA_DIR": str(self._folder.path),
            "EVI_WORKERS": str(self._settings.workers),
        }
        self._parts = [
            Part(
                "worker",
                [*evi, "worker"],
                self._folder.path,
                os.environ | environment,
                self._folder.note_process,
            ),
            Part(
                "api",
                [*evi, "api", "--fd", str(descriptor)],
                self._folder.path,
                os.environ | environment,
                self._folder.note_process,
                (descriptor,),
            ),
        ]
        self._tend(until=self._is_ready)
        if not self._stopping:
            self._greet()
        self._tend(until=lambda: False)

    def stop(self) -> None:
        """The store goes last, as a worker hands its jobs back to it."""
        for group in (self._parts, self._embedded):
            for part in group:
                part.ask_to_stop()
            for part in group:
                part.stop(_STOP_SECONDS)

    def _start_store(self) -> None:
        if self._settings.min_replicas:
            raise StartupError(
                "EVI_MIN_REPLICAS is set, but the embedded store has none. Set EVI_REDIS_URL too."
            )
        part, self._settings = start_store(self._folder, self._settings, lambda: self._stopping)
        self._embedded = [part]

    def _tend(self, until: Callable[[], bool]) -> None:
        while not self._stopping and not until():
            for part in (*self._embedded, *self._parts):
                part.keep_running()
            time.sleep(_POLL_SECONDS)

    def _is_ready(self) -> bool:
        obstacle = self._obstacle()
        if obstacle and (waited := time.monotonic() - self._began) > self._report_after:
            log.info("not ready after %.0f s. %s", waited, obstacle)
            self._report_after = 2 * waited
        return not obstacle

    def _obstacle(self) -> str | None:
        address = http.client.HTTPConnection(address_of(self._listener).removeprefix("http://"), timeout=0.5)
        with suppress(OSError, http.client.HTTPException), closing(address):
            address.request("GET", "/readyz")
            answer = address.getresponse()
            return None if answer.status == 200 else str(json.load(answer)["detail"])
        return "The API is loading. A first start is slow, as Python compiles its libraries."

    def _greet(self) -> None:
        address = address_of(self._listener)
        key = ' -H "Authorization: Bearer $KEY"' if self._settings.api_keys else ""
        kept = f"Data are kept in {self._folder.path}" if self._embedded else "Data are kept at EVI_REDIS_URL"
        print(
            f"evi-service is ready at {address}\n{kept}. Ctrl-C stops it. Open the address in a browser, or try:\n\n"
            f"""  curl{key} {address}/v1/jobs -d '{{"target": "star"}}'\n""",
            flush=True,
        )
