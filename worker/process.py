"""A worker: a Celery process whose children each run one job at a time."""

import mmap
import os
import socket
import warnings
from contextlib import suppress
from typing import Any

from celery import bootsteps, signals
from celery.exceptions import SecurityWarning

from evi_service.engine.sampling import sample
from evi_service.engine.tables.reading import read_table
from evi_service.engine.tables.table import Table
from evi_service.worker.queue import TASK, JobQueue
from evi_service.worker.recovery import SWEEP_SECONDS, Recovery
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.errors import StoreError
from evi_service.worker.task import Runner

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
    recovery = Recovery(store, queue)
    stopping = mmap.mmap(-1, 1)  # one byte that the children share
    runner = Runner(settings, store, queue, lambda: bool(stopping[0]))

    @queue.celery.task(name=TASK)
    def run_job(job_id: str) -> None:
        runner.run(job_id)

    def announce(seconds: float) -> None:
        with suppress(StoreError):
            store.upkeep.announce_worker(name, seconds)

    def tick() -> None:
        announce(_ALIVE_SECONDS)
        recovery.sweep()

    class Upkeep(bootsteps.StartStopStep):
        """Runs on the consumer's own loop, so a worker counts as alive only while it takes messages."""

        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, parent: Any) -> None:
            tick()
            self.timer = parent.timer.call_repeatedly(SWEEP_SECONDS, tick)

        def stop(self, parent: Any) -> None:
            if self.timer is not None:
                self.timer.cancel()

    def stop_jobs(**_: object) -> None:
        stopping[0] = 1

    queue.celery.steps["consumer"].add(Upkeep)
    signals.worker_shutting_down.connect(stop_jobs, weak=False)
    signals.worker_process_init.connect(_warm_up, weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # any receiver keeps Celery out of it
    warnings.filterwarnings("ignore", category=SecurityWarning)  # its advice, --uid, is no flag of ours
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
    announce(0)
    return int(worker.exitcode or 0)


def _warm_up(**_: object) -> None:
    """Pay for first uses before the first job. It runs in each child, as polars' threads do not survive a fork."""
    table = read_table(b"y,x,g\n" + b"0,0.5,a\n1,1.5,b\n1,0.1,a\n0,0.7,b\n" * 3)
    table = Table.from_parquet(table.to_parquet(), table.info)
    sample(
        {"target": {"name": "logistic_regression", "dataset": "warm-up", "label": "y"}}, {"warm-up": table}
    )
