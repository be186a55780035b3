"""A worker's child. A spawned one inherits nothing but Celery's settings, so it builds all else from those."""

import functools
import gc
import logging
import os
import time

import formulaic.parser  # type: ignore[import-untyped]  # noqa: F401  Slow to load, so forked children share it.
from celery import current_app, shared_task, signals
from polars.exceptions import PanicException

from evi_service.engine.sampling import sample
from evi_service.engine.tables.reading import read_table
from evi_service.engine.tables.table import Table
from evi_service.worker.logs import configure_logging
from evi_service.worker.queue import TASK
from evi_service.worker.task import Runner

# Between two tries at starting a child that cannot work.
_PAUSE_SECONDS = 3
log = logging.getLogger("evi.worker")


@shared_task(name=TASK)
def run_job(*_: str) -> None:
    """A message of format 1 names a job, which makes no difference."""
    _runner().run_next()
    gc.collect()  # A failed job's traceback holds its arrays in a cycle.


@signals.setup_logging.connect
def _set_up_logging(**_: object) -> None:
    configure_logging()  # and any receiver keeps Celery out of it


@signals.worker_process_init.connect
def _begin(**_: object) -> None:
    """Celery would only log a failure here, and then give the child jobs."""
    try:
        _runner()
        _warm_up()
    except (Exception, PanicException):
        log.exception("a worker's process cannot run jobs")
        time.sleep(_PAUSE_SECONDS)
        os._exit(1)
    current_app.conf.evi_line.report_idle()


@functools.cache
def _runner() -> Runner:
    return Runner(current_app.conf.evi_settings, current_app.conf.evi_line)


def _warm_up() -> None:
    """Pay for first uses before the first job. It runs in each child, as polars' threads do not survive a fork."""
    # `many` is gathered, and has levels with no event. Both have kernels of their own to compile.
    rows = (f"{i % 2 * (i % 29 > 2)},{i % 7},{i * 5 % 11},{'abc'[i % 3]},k{i % 29}\n" for i in range(600))
    table = read_table(f"y,n,x,g,many\n{''.join(rows)}".encode())
    table = Table.from_parquet(table.to_parquet(), table.info)
    for target in (
        {"name": "logistic_regression", "label": "y", "features": ["n", "x"]},
        {"name": "logistic_regression", "label": "y"},
        {"name": "regression", "formula": "n ~ ns(x, 3) + g * y", "family": "gaussian"},
    ):
        sample({"target": target | {"dataset": "warm-up"}, "seed": 0}, {"warm-up": table})
    gc.freeze()  # Else each full collection walks through every library, in the middle of a job.
