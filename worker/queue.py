"""The Celery queue. A message carries only a job's id, and is a hint: the job's record is the truth.

Celery's own redelivery is off. On Redis it returns a dead worker's task only after a visibility timeout,
and delivers a task twice if it runs for longer than that. Leases and `recovery` do this work instead.
"""

import logging
from urllib.parse import parse_qs, unquote, urlsplit

from celery import Celery
from kombu import Queue
from kombu.exceptions import KombuError

from evi_service.worker.settings import Settings
from evi_service.worker.store import keys
from evi_service.worker.store.connection import TIMEOUT_SECONDS, redis_url
from evi_service.worker.store.errors import StoreError

TASK = "evi.run_job"
log = logging.getLogger("evi.queue")


class JobQueue:
    def __init__(self, settings: Settings) -> None:
        self.celery = Celery("evi", broker=_broker_url(redis_url(settings)), set_as_current=False)
        self.celery.conf.update(
            accept_content=["json"],
            task_serializer="json",
            task_ignore_result=True,
            task_publish_retry=False,
            task_queues=[Queue(name, routing_key=name) for name in keys.QUEUES],
            task_default_queue=keys.JOB_QUEUE,
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            broker_channel_error_retry=True,
            broker_transport_options={
                "ack_emulation": False,
                "priority_steps": [0],
                "queue_order_strategy": "priority",
                "socket_timeout": TIMEOUT_SECONDS,
                "socket_connect_timeout": TIMEOUT_SECONDS,
                "max_retries": 0,
            },
            # A busy worker takes no message, so a short job never waits behind a long one.
            worker_disable_prefetch=True,
            worker_prefetch_multiplier=1,
            worker_cancel_long_running_tasks_on_connection_loss=False,
            worker_enable_prefetch_count_reduction=False,
            worker_enable_remote_control=False,
            worker_hijack_root_logger=False,
            worker_redirect_stdouts=False,
            worker_proc_alive_timeout=60,
        )

    def announce(self, job_ids: list[str], retry: bool = False) -> None:
        """A failure is not the caller's concern: recovery finds a queued job that has no message."""
        for job_id in job_ids:
            try:
                self.celery.send_task(
                    TASK, [job_id], task_id=job_id, queue=keys.RETRY_QUEUE if retry else keys.JOB_QUEUE
                )
            except (KombuError, StoreError, OSError) as error:
                log.warning("job %s could not be announced yet (%s)", job_id, type(error).__name__)
                return


def _broker_url(url: str) -> str:
    """Kombu spells a Unix socket's address differently from redis-py."""
    parts = urlsplit(url)
    if parts.scheme == "rediss" and "ssl_cert_reqs" not in parts.query:
        return f"{url}{'&' if parts.query else '?'}ssl_cert_reqs=required"  # Kombu's default checks nothing
    if parts.scheme != "unix":
        return url
    database = parse_qs(parts.query).get("db", ["0"])[0]
    return f"redis+socket://{parts.netloc}{unquote(parts.path)}?virtual_host={database}"
