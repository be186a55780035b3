"""Checks made before a part starts, each of which refuses with one clear line."""

import errno
import ipaddress
import logging
import socket
from typing import Any

from pydantic import ValidationError

from evi_service.app.stack.errors import StartupError
from evi_service.worker.logs import configure_logging
from evi_service.worker.settings import Settings
from evi_service.worker.store.address import AddressError
from evi_service.worker.store.causes import lacking, mistake
from evi_service.worker.store.connection import Connection
from evi_service.worker.store.errors import NewerFormatError, StoreError

log = logging.getLogger("evi.store")


def begin(**flags: Any) -> Settings:
    """Turn logging on, and read the settings: from the environment, with each flag that was given over it."""
    configure_logging()
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise StartupError(f"EVI_{str(first['loc'][0]).upper()} is not valid: {first['msg']}.") from None


def check_store(settings: Settings) -> None:
    """Refuses a mistake in the set-up. A store that is down is none: each part waits for it."""
    if settings.redis_url is None:
        raise StartupError(
            "EVI_REDIS_URL is not set. Set it to your Redis server, or use `evi serve`, which brings its own."
        )
    try:
        connection = Connection(settings)
        if denied := connection.denied():
            raise StartupError(lacking(denied))
        connection.check_format()
        memory = connection.memory()
    except NewerFormatError as error:
        raise StartupError(str(error)) from None
    except AddressError as error:
        raise StartupError(f"EVI_REDIS_URL is not valid. {error}") from None
    except StoreError as error:
        if words := mistake(error):
            raise StartupError(words) from None
        return
    if memory and memory.limit and memory.policy != "noeviction":
        log.warning(
            "The store drops keys when it is full, and so can lose jobs. Set maxmemory-policy noeviction."
        )
    if memory and not memory.limit:
        log.warning("The store has no cap on its memory, and can outgrow its machine. Set its maxmemory.")


def listen(host: str, port: int, settings: Settings, allow_unauthenticated: bool) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not (ipaddress.ip_address(address[0]).is_loopback or settings.api_keys or allow_unauthenticated):
            raise StartupError(
                f"On {host}, anyone who can reach this machine could use the service. "
                "Set EVI_API_KEYS, or pass --allow-unauthenticated."
            )
        return socket.create_server(address[:2], family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise StartupError(
                f"Port {port} is already in use. Stop what is using it, or choose another with --port."
            ) from None
        raise StartupError(
            f"Cannot listen on {host} port {port}: {error}. Check --host and --port."
        ) from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
