import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.utils import floatToGoString
from pydantic import Field

from evi_service.app.problems import ProblemError, documented
from evi_service.app.work.service import Calling
from evi_service.engine.core.models import Report
from evi_service.worker.store.upkeep import Census

router = APIRouter(tags=["Health"], responses=documented(401, 403, 503))


class Alive(Report):
    status: str = Field("ok", description="Always `ok`. Any other state is an error.")


class Ready(Alive):
    workers: int = Field(description="How many workers are alive.")


@router.get("/healthz")
async def alive() -> Alive:
    """The API process is running."""
    return Alive()


@router.get("/readyz")
def ready(caller: Calling) -> Ready:
    """The store takes writes, and a worker has shown that it can run a job."""
    caller.store.connection.check_format()
    caller.store.connection.require_replicas()
    if not (workers := len(caller.store.upkeep.live_workers())):
        raise ProblemError(
            503,
            "No worker is alive and able to run a job yet. Jobs are kept until one is. "
            "If none is starting, see its log, or start one with `evi worker`.",
        )
    return Ready(workers=workers)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(caller: Calling) -> Response:
    """Prometheus metrics. They come from the store, so every API process gives the same."""
    return Response(
        generate_latest(_Collector(caller.store.upkeep.census())), media_type=CONTENT_TYPE_PLAIN_0_0_4
    )


@dataclass(frozen=True)
class _Collector:
    census: Census

    def collect(self) -> Iterator[Metric]:
        census = self.census
        yield GaugeMetricFamily("evi_queue_depth", "Jobs waiting for a worker.", census.jobs["queued"])
        yield GaugeMetricFamily("evi_workers", "Worker processes that are alive.", census.workers)
        yield GaugeMetricFamily("evi_store_record_bytes", "Jobs, results and datasets.", census.record_bytes)
        if memory := census.memory:
            yield GaugeMetricFamily("evi_store_memory_bytes", "The store's memory in use.", memory.used)
            yield GaugeMetricFamily("evi_store_max_bytes", "Its cap; 0 if there is none.", memory.limit)
        for family, values in (
            (GaugeMetricFamily("evi_jobs", "Stored jobs.", labels=["status"]), census.jobs),
            (
                CounterMetricFamily("evi_jobs_finished", "Jobs that have ended.", labels=["status"]),
                census.finished,
            ),
            (
                CounterMetricFamily(
                    "evi_job_retries", "Running jobs that were queued again.", labels=["cause"]
                ),
                census.retries,
            ),
        ):
            for label, value in values.items():
                family.add_metric([label], value)
            yield family
        buckets = list(
            zip(
                map(floatToGoString, census.durations),
                itertools.accumulate(census.durations.values()),
                strict=True,
            )
        )
        yield HistogramMetricFamily(
            "evi_job_duration_seconds", "Run time of jobs that succeeded.", buckets, census.seconds
        )
