"""Uploaded tables."""

import secrets
from contextlib import suppress

import orjson

from evi_service.engine.tables.table import Table, TableInfo
from evi_service.worker.records import Dataset
from evi_service.worker.settings import Settings
from evi_service.worker.store import keys
from evi_service.worker.store.connection import FORMAT, Connection, Fields, chunks, owned
from evi_service.worker.store.errors import NotFoundError, QuotaError, StoreError

# Chunks of an upload that was cut off go by themselves after this long.
_STAGING_SECONDS = 600
_CHUNK_BYTES = 1 << 20


class Datasets:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self._redis, self._settings = connection, connection.redis, settings

    def put(self, owner: str, dataset_id: str, table: Table) -> Dataset:
        """Chunks go one by one, so that the server answers others in between."""
        staging, count = f"evi:staging:{secrets.token_hex(16)}", 0
        parquet, quota = table.to_parquet(), self._settings.max_stored_bytes_per_key
        try:
            for chunk in chunks(parquet, _CHUNK_BYTES):
                self._redis.pipeline(transaction=False).rpush(staging, chunk).expire(
                    staging, _STAGING_SECONDS
                ).execute()
                count += 1
        except StoreError:
            with suppress(StoreError):
                self._redis.unlink(staging)
            raise
        stored = self._connection.run_replicated(
            "put_dataset",
            table.info.model_dump_json(),
            key=keys.dataset(owner, dataset_id),
            id=dataset_id,
            owner=owner,
            staging=staging,
            chunks=count,
            bytes=len(parquet),
            quota=quota or None,
            format=FORMAT,
            retention=self._settings.retention_seconds,
        )
        if stored == b"over_quota":
            raise QuotaError(quota)
        if not stored:
            raise StoreError("a part of the upload was lost")
        return _dataset(dict(zip(stored[::2], stored[1::2], strict=True)))

    def get(self, owner: str, dataset_id: str) -> Dataset:
        return _dataset(self._fields(owner, dataset_id, deleted_too=False))

    def table(self, owner: str, dataset_id: str, deleted_too: bool = False) -> Table:
        """`deleted_too` is for a job that was accepted before its dataset was deleted."""
        info = TableInfo.model_validate_json(self._fields(owner, dataset_id, deleted_too)[b"info"])
        key = f"{keys.dataset(owner, dataset_id)}:table"
        parts = [self._redis.lindex(key, position) for position in range(self._redis.llen(key))]
        if not parts or None in parts:
            raise NotFoundError("dataset", dataset_id)
        return Table.from_parquet(b"".join(parts), info)

    def page(self, owner: str, cursor: str | None, limit: int) -> tuple[list[Dataset], str | None]:
        records, following = self._connection.page(
            keys.index("datasets", owner), cursor, limit, lambda dataset_id: keys.dataset(owner, dataset_id)
        )
        return [_dataset(fields) for fields in records], following

    def delete(self, owner: str, dataset_id: str) -> None:
        if not self._connection.run("delete_dataset", key=keys.dataset(owner, dataset_id)):
            raise NotFoundError("dataset", dataset_id)

    def _fields(self, owner: str, dataset_id: str, deleted_too: bool) -> Fields:
        fields = self._redis.hgetall(keys.dataset(owner, dataset_id))
        return owned(fields if deleted_too or b"listed" in fields else {}, owner, "dataset", dataset_id)


def _dataset(fields: Fields) -> Dataset:
    own = {"id": fields[b"id"], "created_at": fields[b"created_at"], "expires_at": fields.get(b"expires_at")}
    return Dataset.model_validate(orjson.loads(fields[b"info"]) | own)
