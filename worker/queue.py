"""The Celery queue. A message says only that a job waits: the worker that gets it takes whichever job is next.

Celery's own redelivery is off. On Redis it returns a dead worker's task only after a visibility timeout,
and delivers a task twice if it runs for longer than that. Leases and `recovery` do this work instead.
"""

import logging
import os
from typing import Any

from celery import Celery
from kombu import Queue
from kombu.exceptions import KombuError
from kombu.transport import redis as kombu_redis

from evi_service.worker.settings import Settings
from evi_service.worker.store import keys
from evi_service.worker.store.errors import StoreError
from evi_service.worker.store.primary import primary_at

TASK = "evi.run_job"
log = logging.getLogger("evi.queue")


class _Channel(kombu_redis.Channel):
    """Connects as the store does. Kombu would read a URL in a way of its own, and log parts of it."""

    def _connparams(self: Any, asynchronous: bool = False) -> dict[str, Any]:
        options = primary_at(self.connection.client.transport_options["store_url"]).pool_options()
        self.connection_class = options["connection_class"]
        watched = super()._connparams(asynchronous)["connection_class"]  # type: ignore[misc]
        return dict(options, connection_class=watched)


class Transport(kombu_redis.Transport):
    Channel = _Channel
    can_parse_url = True

    def as_uri(self, *_: object) -> str:
        """For Celery's log."""
        return "the store"

    def leave_old_primary(self: Any) -> None:
        """A consumer's wait for a message would otherwise stay there."""
        for channel in self.channels:
            if channel._in_poll and channel._in_poll.is_stale:
                channel._in_poll.disconnect()


class JobQueue:
    def __init__(self, settings: Settings) -> None:
        # These are meant for some other program, and Celery would put them above any setting of ours.
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]
        self.celery = Celery("evi", set_as_current=False, fixups=[])
        self.celery.conf.update(
            accept_content=["json"],
            task_serializer="json",
            task_ignore_result=True,
            task_publish_retry=False,
            task_queues=[Queue(keys.QUEUE, routing_key=keys.QUEUE, no_declare=True)],  # a bare list
            task_default_queue=keys.QUEUE,
            broker_url="store",
            broker_transport=f"{__name__}:Transport",
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            broker_channel_error_retry=True,
            broker_transport_options={
                "ack_emulation": False,
                "priority_steps": [0],
                "store_url": settings.redis_url,
                "max_retries": 0,
            },
            # A busy worker takes no message, so a short job never waits behind a long one.
            worker_disable_prefetch=True,
            worker_prefetch_multiplier=1,
            # It spares ours, which are acknowledged early. False would log a warning at each lost connection.
            worker_cancel_long_running_tasks_on_connection_loss=True,
            worker_enable_prefetch_count_reduction=False,
            worker_enable_remote_control=False,
            worker_hijack_root_logger=False,
            worker_redirect_stdouts=False,
            worker_proc_alive_timeout=60,
        )

    def announce(self, jobs: int) -> None:
        """A failure is not the caller's concern: recovery finds that there are fewer messages than jobs."""
        try:
            for _ in range(jobs):
                self.celery.send_task(TASK)
        except (KombuError, StoreError, OSError) as error:
            log.warning("a job could not be announced yet (%s)", type(error).__name__)
