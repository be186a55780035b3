"""A worker: a Celery process whose children each run one job at a time."""

import logging
import os
import socket
import threading
import warnings
from contextlib import suppress
from typing import Any

from celery import bootsteps, signals
from celery.exceptions import SecurityWarning

from evi_service.worker import child
from evi_service.worker.queue import JobQueue
from evi_service.worker.recovery import SWEEP_SECONDS, Recovery
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.errors import StoreError
from evi_service.worker.warden import Warden

# A worker counts as alive for this long after it was last heard of.
_ALIVE_SECONDS = 5.0


def alive_on_this_host(settings: Settings) -> bool:
    with suppress(StoreError):
        return any(
            name.startswith(f"{socket.gethostname()}:") for name in Store(settings).upkeep.live_workers()
        )
    return False


def run_worker(settings: Settings) -> int:
    store, queue, name = Store(settings), JobQueue(settings), f"{socket.gethostname()}:{os.getpid()}"
    recovery, warden = Recovery(settings, store, queue), Warden(settings, store, queue)
    consuming = threading.Event()

    def announce(seconds: float) -> None:
        with suppress(StoreError):
            store.upkeep.announce_worker(name, seconds)

    def announce_if_able() -> None:
        if consuming.is_set() and warden.has_able_child:
            announce(_ALIVE_SECONDS)

    class Upkeep(bootsteps.StartStopStep):
        """Runs on the consumer's own loop, so a worker counts as alive only while it takes messages."""

        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, parent: Any) -> None:
            consuming.set()
            self.tick(parent)
            self.timer = parent.timer.call_repeatedly(SWEEP_SECONDS, self.tick, (parent,))

        def tick(self, consumer: Any) -> None:
            consumer.pool.maintain_pool()  # Celery can take five seconds to replace a child
            recovery.sweep()
            announce_if_able()
            consumer.connection.transport.leave_old_primary()

        def stop(self, parent: Any) -> None:
            consuming.clear()
            if self.timer is not None:
                self.timer.cancel()

    queue.celery.conf.update(imports=[child.__name__], evi_settings=settings, evi_line=warden.line)
    queue.celery.steps["consumer"].add(Upkeep)
    signals.worker_shutting_down.connect(lambda **_: warden.stop_jobs(), weak=False)
    warden.start(on_first_child=announce_if_able)
    warnings.filterwarnings("ignore", category=SecurityWarning)  # its advice, --uid, is no flag of ours
    logging.getLogger("celery.worker.request").setLevel(logging.CRITICAL)  # a traceback for each dead child
    queue.celery.set_current()
    worker = queue.celery.Worker(
        hostname=name,
        concurrency=settings.workers,
        pool="prefork",
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    warden.finish_round()
    announce(0)
    return int(worker.exitcode or 0)
