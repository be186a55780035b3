"""The connection to Redis, the scripts, and the format version."""

import functools
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import resources
from typing import Any

import orjson
import redis
from redis.backoff import NoBackoff
from redis.commands.core import Script
from redis.retry import Retry

from evi_service.worker.settings import Settings
from evi_service.worker.store import rights
from evi_service.worker.store.errors import (
    FailingOverError,
    NewerFormatError,
    NotFoundError,
    UnreplicatedError,
)
from evi_service.worker.store.primary import Primary, primary_at

Fields = dict[bytes, bytes]
_Entry = tuple[bytes, float]  # of an index: an id and its position

FORMAT = 2
META = "evi:meta"
# A chunk just under a power of two, with the server's header, fills a block of its allocator exactly.
_HEADER_BYTES = 64
# A page of records ends early past this size, as one record can be megabytes long.
_PAGE_BYTES = 16 << 20
_SEARCH_BATCH = 500
_REPLICA_MILLISECONDS = 1500
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Memory:
    used: int
    limit: int  # 0 if there is none
    policy: str


def primary_of(settings: Settings) -> Primary:
    assert settings.redis_url is not None
    return primary_at(settings.redis_url)


class Connection:
    def __init__(self, settings: Settings) -> None:
        # No command is sent twice behind the caller's back. The pool replaces a closed connection by itself.
        self._primary = primary_of(settings)
        options = self._primary.pool_options()
        pool = redis.ConnectionPool(**options, retry=Retry(NoBackoff(), 0), max_connections=1000)
        self.redis: Any = redis.Redis.from_pool(pool)
        self._database, self._replicas = options["db"], settings.min_replicas
        self._script = functools.cache(self._register)

    def run(self, script: str, *values: bytes | str, **args: Any) -> Any:
        """An argument that is None is left out, so that it is nil in Lua."""
        try:
            return self._script(script)(args=_packed(values, args))
        except redis.ReadOnlyError:  # it did nothing, and a new connection may find the new primary
            return self._script(script)(args=_packed(values, args))

    def run_replicated(self, script: str, *values: bytes | str, **args: Any) -> Any:
        """As `run`, but it returns only once EVI_MIN_REPLICAS replicas have all that the script saw and wrote."""
        if not self._replicas:
            return self.run(script, *values, **args)
        place = self._primary.place()
        commands = self.redis.pipeline(transaction=False)  # WAIT speaks only for its own connection
        self._script(script)(args=_packed(values, args | {"replicated": True}), client=commands)
        answer, confirmed = commands.wait(self._replicas, _REPLICA_MILLISECONDS).execute()
        if confirmed < self._replicas:
            raise UnreplicatedError
        if not self._primary.stays_at(place):
            raise FailingOverError
        return answer

    def require_replicas(self) -> None:
        if self._replicas and self.redis.wait(self._replicas, _REPLICA_MILLISECONDS) < self._replicas:
            raise UnreplicatedError

    def answers(self) -> bool:
        """False while the server is down, or is still loading its files."""
        try:
            self.redis.exists(META)
        except redis.RedisError:
            return False
        return True

    def memory(self) -> Memory | None:
        """None where the server does not tell, as a managed one may not."""
        try:
            info = self.redis.info("memory")
        except redis.ResponseError:
            return None
        return Memory(
            info["used_memory"], info.get("maxmemory", 0), info.get("maxmemory_policy", "noeviction")
        )

    def save_snapshot(self) -> bool:
        """Have the server write dump.rdb in its folder, while it goes on answering."""
        while True:
            try:
                self.redis.bgsave(schedule=False)
                break
            except redis.ResponseError as error:
                if "in progress" not in str(error) and "child process" not in str(error):
                    return False
                time.sleep(_POLL_SECONDS)
        while (state := self.redis.info("persistence"))["rdb_bgsave_in_progress"]:
            time.sleep(_POLL_SECONDS)
        return bool(state["rdb_last_bgsave_status"] == "ok")

    def denied(self) -> list[str]:
        """What the service needs, and the ACL user may not do."""
        commands = rights.needed(self._database, self._replicas)
        allowed = self.redis.register_script(_source("rights"))(args=[orjson.dumps(commands)])
        return [" ".join(command[:2]) for command, may in zip(commands, allowed, strict=True) if not may]

    def check_format(self) -> None:
        """Bring the store to this release's format, or refuse a later one. It fails where a write would."""
        found, migrating = self.run("open_store", format=FORMAT)
        _refuse_newer(found)
        cursor = "0"
        while migrating:
            cursor = self.run("migrate", cursor=cursor).decode()
            migrating = cursor != "0"

    def page(
        self,
        index: str,
        cursor: str | None,
        limit: int,
        key_of: Callable[[str], str],
        name: str | None = None,
    ) -> tuple[list[Fields], str | None]:
        """Records from an index, newest first, and the cursor of the next page. `name` is a part of theirs."""
        found = self._named(index, cursor, key_of, name) if name else self._entries(index, cursor, limit + 1)
        entries = list(itertools.islice(found, limit + 1))
        records, size = [], 0
        for taken, (member, position) in enumerate(entries, 1):
            if fields := self.redis.hgetall(key_of(member.decode())):
                _refuse_newer(fields[b"format"])
                records.append(fields)
                size += sum(map(len, fields.values()))
            if taken < len(entries) and (taken == limit or size > _PAGE_BYTES):
                return records, str(int(position))
        return records, None

    def _entries(self, index: str, cursor: str | None, count: int) -> list[_Entry]:
        top = "+inf" if cursor is None else f"({cursor}"
        return list(self.redis.zrevrangebyscore(index, top, "-inf", start=0, num=count, withscores=True))

    def _named(
        self, index: str, cursor: str | None, key_of: Callable[[str], str], part: str
    ) -> Iterator[_Entry]:
        while entries := self._entries(index, cursor, _SEARCH_BATCH):
            names = self.redis.pipeline(transaction=False)
            for member, _ in entries:
                names.hget(key_of(member.decode()), "name")
            for entry, name in zip(entries, names.execute(), strict=True):
                if name and part.casefold() in name.decode().casefold():
                    yield entry
            cursor = str(int(entries[-1][1]))

    def _register(self, name: str) -> Script:
        shebang, _, body = _source(name).partition("\n")
        commands = ", ".join("{'" + "', '".join(command) + "'}" for command in rights.IN_SCRIPTS)
        script: Script = self.redis.register_script(
            f"{shebang}\nlocal COMMANDS = {{{commands}}}\n{_source('shared')}\n{body}"
        )
        return script


def _source(script: str) -> str:
    return (resources.files(__package__) / "lua" / f"{script}.lua").read_text("utf-8")


def _packed(values: tuple[bytes | str, ...], args: dict[str, Any]) -> list[bytes | str]:
    return [orjson.dumps({name: value for name, value in args.items() if value is not None}), *values]


def owned(fields: Fields, owner: str, kind: str, record_id: str) -> Fields:
    if fields.get(b"owner") != owner.encode():
        raise NotFoundError(kind, record_id)
    _refuse_newer(fields[b"format"])
    return fields


def chunks(content: bytes, size: int) -> Iterator[bytes]:
    size -= _HEADER_BYTES
    return (content[start : start + size] for start in range(0, len(content), size))


def _refuse_newer(found: bytes) -> None:
    if not found.isdigit() or int(found) > FORMAT:
        raise NewerFormatError(
            f"The store holds format {found.decode(errors='replace')}, but this release reads up to format {FORMAT}. "
            "Upgrade evi-service; nothing was changed."
        )
