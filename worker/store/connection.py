"""The connection to Redis, the scripts, and the format version."""

import functools
import itertools
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Any

import orjson
import redis
from redis.backoff import NoBackoff
from redis.commands.core import Script
from redis.retry import Retry

from evi_service.worker.settings import Settings
from evi_service.worker.store.errors import NewerFormatError, NotFoundError

Fields = dict[bytes, bytes]
_Entry = tuple[bytes, float]  # of an index: an id and its position

FORMAT = 1
META = "evi:meta"
# A store that does not answer in this time counts as down.
TIMEOUT_SECONDS = 3.0
_CHUNK_BYTES = 1 << 20
# A page of records ends early past this size, as one record can be megabytes long.
_PAGE_BYTES = 16 << 20
_SEARCH_BATCH = 500


def redis_url(settings: Settings) -> str:
    assert settings.redis_url is not None
    return settings.redis_url


class Connection:
    def __init__(self, settings: Settings) -> None:
        # No command is sent twice behind the caller's back. The pool replaces a closed connection by itself.
        self.redis: Any = redis.Redis.from_url(
            redis_url(settings),
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 0),
            max_connections=1000,
        )
        self._script = functools.cache(self._register)

    def run(self, script: str, *values: bytes | str, **args: Any) -> Any:
        """An argument that is None is left out, so that it is nil in Lua."""
        given = {name: value for name, value in args.items() if value is not None}
        return self._script(script)(args=[orjson.dumps(given), *values])

    def answers(self) -> bool:
        """False while the server is down, or is still loading its files."""
        try:
            self.redis.exists(META)
        except redis.RedisError:
            return False
        return True

    def check_format(self) -> None:
        """Mark a new store with this release's format, or refuse one of a later release."""
        if (found := self.redis.hget(META, "format")) is None:
            self.redis.hsetnx(META, "format", FORMAT)
        else:
            _refuse_newer(found)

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
        folder = resources.files(__package__) / "lua"
        shebang, _, body = (folder / f"{name}.lua").read_text("utf-8").partition("\n")
        script: Script = self.redis.register_script(
            f"{shebang}\n{(folder / 'shared.lua').read_text('utf-8')}\n{body}"
        )
        return script


def owned(fields: Fields, owner: str, kind: str, record_id: str) -> Fields:
    if fields.get(b"owner") != owner.encode():
        raise NotFoundError(kind, record_id)
    _refuse_newer(fields[b"format"])
    return fields


def chunks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + _CHUNK_BYTES] for start in range(0, len(content), _CHUNK_BYTES))


def _refuse_newer(found: bytes) -> None:
    if not found.isdigit() or int(found) > FORMAT:
        raise NewerFormatError(
            f"The store holds format {found.decode(errors='replace')}, but this release reads up to format {FORMAT}. "
            "Upgrade evi-service; nothing was changed."
        )
