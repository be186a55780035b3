"""What the sentinels say of the primary. All are asked, as only the one that leads a failover knows of it at first."""

import time
from dataclasses import dataclass
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from evi_service.worker.store.address import Address
from evi_service.worker.store.errors import NoPrimaryError, SentinelLoginError

Place = tuple[str, int]

# How long a sentinel is waited for, and how long one that failed is then passed over.
_ANSWER_SECONDS, _REST_SECONDS = 0.5, 5.0
# In these stages of a failover, its leader still names the old primary.
_PROMOTING = ("wait_start", "select_slave", "send_slaveof_noone", "wait_promotion")


@dataclass(frozen=True)
class View:
    place: Place
    version: int
    promoting: bool


class Sentinels:
    def __init__(self, address: Address) -> None:
        self._name = address.primary_name
        options: dict[str, Any] = address.sentinel_options | {
            "ssl": address.tls,
            "protocol": 2,
            "decode_responses": True,
            "socket_timeout": _ANSWER_SECONDS,
            "socket_connect_timeout": _ANSWER_SECONDS,
            "retry": Retry(NoBackoff(), 0),
        }
        self._clients = {place: redis.Redis(*place, **options) for place in address.sentinels}
        self._rests_until = dict.fromkeys(self._clients, 0.0)

    def ask(self) -> View:
        """The newest of their views."""
        views, failure = [], NoPrimaryError
        awake = [place for place, until in self._rests_until.items() if until <= time.monotonic()]
        for place in awake or self._clients:
            try:
                views.append(self._view(self._clients[place]))
                self._rests_until[place] = 0.0
            except redis.RedisError as error:
                self._rests_until[place] = time.monotonic() + _REST_SECONDS
                if isinstance(error, redis.AuthenticationError | redis.exceptions.NoPermissionError):
                    failure = SentinelLoginError
        if not views:
            raise failure
        newest = max(views, key=lambda view: view.version)
        return View(newest.place, newest.version, any(view.promoting for view in views))

    def _view(self, client: Any) -> View:
        questions = client.pipeline(transaction=False)
        for question in ("MASTER", "GET-MASTER-ADDR-BY-NAME"):
            questions.execute_command("SENTINEL", question, self._name)
        listed, (host, port) = questions.execute()
        state = dict(zip(listed[::2], listed[1::2], strict=True))
        return View((host, int(port)), int(state["config-epoch"]), state.get("failover-state") in _PROMOTING)
