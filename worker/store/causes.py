"""Why the store cannot be used, in words for a log or an answer.

An error's own text is never passed on, as it can quote a command with a user's data.
"""

import re
import shutil
from contextlib import suppress
from pathlib import Path

import redis
from redis.exceptions import AuthenticationError, BusyLoadingError, NoPermissionError

from evi_service.worker.settings import Settings
from evi_service.worker.store.errors import (
    FailingOverError,
    NoPrimaryError,
    SentinelLoginError,
    StoreFullError,
    UnreplicatedError,
)

# With less room than this, one result or upload can fill the disk.
_LOW_DISK_BYTES = 64 << 20
_CLUSTER = "The store is a Redis Cluster, which is not supported. Use a single primary."
_MISTAKES = {
    "CERTIFICATE_VERIFY_FAILED": "The store's TLS certificate is not trusted, or is for another name. "
    "Check the host in EVI_REDIS_URL, or add ?ssl_ca_certs=FILE to it.",
    "Error compiling script": "The store is too old. Use Redis 7 or later, or Valkey.",
    "unknown command 'HELLO'": "The store is too old. Use Redis 7 or later, or Valkey.",
    "DB index is out of range": "The store has no database of the number in EVI_REDIS_URL.",
    "cluster mode": _CLUSTER,
    "non local key in a cluster": _CLUSTER,
    "same slot": _CLUSTER,
}
_FAILING_OVER = "The store is failing over to a replica. Try again shortly."
_TROUBLES = {
    "UNBLOCKED": _FAILING_OVER,
    "MISCONF": "The store cannot write to its disk, which is most likely full. Free some space there.",
    "NOREPLICAS": "The store refuses writes until enough of its replicas are back.",
    "MASTERDOWN": "The store is a replica that has lost its primary. Try again once the failover is over.",
    "max number of clients": "The store has no room for more connections. Raise its maxclients.",
    "Name or service not known": "The host in EVI_REDIS_URL cannot be found by its name.",
    "name resolution": "The host in EVI_REDIS_URL cannot be found by its name.",
    "SSL": "The TLS connection to the store failed. Check rediss:// and the ssl_ options in EVI_REDIS_URL.",
}


def mistake(error: Exception) -> str | None:
    """A fault in the set-up, which no waiting will cure."""
    text = _reply(error)
    if isinstance(error, SentinelLoginError):
        return "The sentinels refused the login. Check ?sentinel_password= in EVI_REDIS_URL."
    if isinstance(error, AuthenticationError):
        return "The store refused the user name or password. Correct them in EVI_REDIS_URL."
    if isinstance(error, NoPermissionError) or re.search("ACL failure|user executing the script", text):
        command = re.search(r"'([a-z|]+)' command", text)
        return lacking([command[1] if command else "one of the service's keys or commands"])
    return next((words for sign, words in _MISTAKES.items() if sign in text), None)


def lacking(rights: list[str]) -> str:
    return f"The store's ACL user may not use: {', '.join(rights)}. docs/redis.md has the rule that it needs."


def cause(error: Exception, settings: Settings) -> str:
    if words := mistake(error):
        return words
    match error:
        case StoreFullError():
            return (
                "The store is full. Delete old jobs or datasets, or give it more memory "
                "(EVI_STORE_MAX_BYTES, or your own server's maxmemory)."
            )
        case FailingOverError():
            return _FAILING_OVER
        case UnreplicatedError():
            return (
                f"Fewer of the store's replicas answer than EVI_MIN_REPLICAS = {settings.min_replicas}. "
                "Try again once they are back."
            )
        case redis.ReadOnlyError():
            return "The store is a read-only replica. Wait for the failover, or point EVI_REDIS_URL at the primary."
        case NoPrimaryError():
            return "No sentinel answers for the primary named in EVI_REDIS_URL. Check the name and the sentinels."
    if trouble := next((words for sign, words in _TROUBLES.items() if sign in _reply(error)), None):
        return trouble
    # The embedded server ends when it cannot write, and so cannot say why itself.
    if (settings.redis_url or "").startswith("unix://") and (full := full_disk(settings.data_dir)):
        return full
    if isinstance(error, BusyLoadingError):
        return "The store is loading its files. Nothing is lost; try again shortly."
    if isinstance(error, redis.ResponseError):
        return f"The store refused a command ({type(error).__name__}). Its own log may say why."
    return "The store cannot be reached. Nothing is lost; try again shortly."


def full_disk(data_dir: Path) -> str | None:
    with suppress(OSError):
        if shutil.disk_usage(data_dir.expanduser() / "store").free < _LOW_DISK_BYTES:
            return "The disk of the data folder is full. Free some space there."
    return None


def _reply(error: Exception) -> str:
    return str(error).rpartition("of pipeline caused error: ")[2]
