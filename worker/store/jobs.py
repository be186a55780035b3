"""Job and comparison records, as their owner sees them."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import orjson

from evi_service.engine.core.errors import InputError
from evi_service.worker.records import (
    ComparisonJobsRequest,
    ComparisonRecord,
    Job,
    JobRequest,
    Member,
    Status,
)
from evi_service.worker.settings import Settings
from evi_service.worker.store import keys
from evi_service.worker.store.connection import FORMAT, Connection, Fields, owned
from evi_service.worker.store.errors import (
    IdempotencyConflictError,
    NotFoundError,
    QueueFullError,
    QuotaError,
    StoreError,
    UnreplicatedError,
)

_JSON_FIELDS = (b"request", b"error", b"jobs")


@dataclass(frozen=True)
class Idempotency:
    key: str
    fingerprint: str  # of the route and the body


@dataclass(frozen=True)
class Created:
    id: str  # of the job, or of the comparison
    new_jobs: list[str]  # empty where an earlier request had made them


class Jobs:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self._redis, self._settings = connection, connection.redis, settings

    def earlier(self, owner: str, idempotency: Idempotency | None) -> str | None:
        """The id that this key has made already, if any."""
        if idempotency is None:
            return None
        fingerprint, made = self._redis.hmget(
            key := keys.idempotency(owner, idempotency.key), "fingerprint", "id"
        )
        if made is not None and self._settings.min_replicas:  # the first request may not have been confirmed
            fingerprint, made = self._connection.run_replicated("earlier", idempotency=key)
        if made is not None and fingerprint.decode() != idempotency.fingerprint:
            raise IdempotencyConflictError
        return None if made is None else str(made.decode())

    def create(self, owner: str, request: JobRequest, idempotency: Idempotency | None = None) -> Created:
        return self._create(owner, {_new_id(): request}, idempotency, name=request.name or None)

    def create_comparison(
        self,
        owner: str,
        request: ComparisonJobsRequest,
        runs: list[tuple[str, JobRequest]],
        idempotency: Idempotency | None,
    ) -> Created:
        members = [Member(id=_new_id(), method=label, seed=run.seed or 0) for label, run in runs]
        return self._create(
            owner,
            {member.id: run for member, (_, run) in zip(members, runs, strict=True)},
            idempotency,
            request.model_dump_json(),
            comparison=_new_id(),
            members=orjson.dumps([member.model_dump() for member in members]).decode(),
        )

    def _create(
        self,
        owner: str,
        requests: dict[str, JobRequest],
        idempotency: Idempotency | None,
        *more: str,
        **args: str | None,
    ) -> Created:
        datasets = next(iter(requests.values())).target.datasets().values()
        settings = self._settings
        self._connection.require_replicas()
        # With a key they stay, as a repeat of the request may have been told of them already.
        with self._withdrawn_if_unreplicated(owner, () if idempotency else requests):
            outcome, made = self._connection.run_replicated(
                "create_jobs",
                *(request.model_dump_json(exclude={"name"}) for request in requests.values()),
                *more,
                ids=list(requests),
                owner=owner,
                datasets=[keys.dataset(owner, dataset) for dataset in datasets],
                idempotency=idempotency and keys.idempotency(owner, idempotency.key),
                fingerprint=idempotency and idempotency.fingerprint,
                max_queued=settings.max_queued_jobs,
                max_own=settings.max_queued_jobs_per_key or None,
                quota=settings.max_stored_bytes_per_key or None,
                retention=settings.retention_seconds,
                format=FORMAT,
                **args,
            )
        if outcome == b"conflict":
            raise IdempotencyConflictError
        if (limit := outcome.decode()).startswith("max_queued_jobs"):
            raise QueueFullError(
                f"The queue has no room: EVI_{limit.upper()} = {getattr(settings, limit):,}. Try again shortly."
            )
        if outcome == b"over_quota":
            raise QuotaError(settings.max_stored_bytes_per_key)
        if outcome == b"no_dataset":
            raise InputError("The dataset has just been deleted. Upload it again.", "target.dataset")
        return Created(made.decode(), list(requests) if outcome == b"created" else [])

    @contextmanager
    def _withdrawn_if_unreplicated(self, owner: str, job_ids: Iterable[str]) -> Iterator[None]:
        try:
            yield
        except UnreplicatedError:
            with suppress(StoreError):
                for job_id in job_ids:
                    self._connection.run("delete_job", id=job_id, owner=owner)
            raise

    def get(self, owner: str, job_id: str) -> Job:
        return read_job(owned(self._redis.hgetall(keys.job(job_id)), owner, "job", job_id))

    def page(
        self, owner: str, status: Status | None, cursor: str | None, limit: int, name: str | None = None
    ) -> tuple[list[Job], str | None]:
        index = keys.index("jobs", owner, status)
        records, following = self._connection.page(index, cursor, limit, keys.job, name)
        jobs = map(read_job, records)
        return [job for job in jobs if status in (None, job.status)], following

    def rename(self, owner: str, job_id: str, name: str | None) -> Job:
        self.get(owner, job_id)
        self._connection.run("rename_job", id=job_id, owner=owner, name=name or None)
        return self.get(owner, job_id)

    def cancel(self, owner: str, job_id: str) -> Job:
        """A job that has ended already stays as it is."""
        self.get(owner, job_id)
        self._connection.run("cancel", id=job_id, owner=owner)
        return self.get(owner, job_id)

    def delete(self, owner: str, job_id: str) -> None:
        self.get(owner, job_id)
        if not self._connection.run("delete_job", id=job_id, owner=owner):
            raise NotFoundError("job", job_id)

    def comparison(self, owner: str, comparison_id: str) -> ComparisonRecord:
        fields = owned(
            self._redis.hgetall(keys.comparison(comparison_id)), owner, "comparison", comparison_id
        )
        return ComparisonRecord.model_validate(_decoded(fields))

    def comparisons(
        self, owner: str, cursor: str | None, limit: int
    ) -> tuple[list[ComparisonRecord], str | None]:
        records, following = self._connection.page(
            keys.index("comparisons", owner), cursor, limit, keys.comparison
        )
        return [ComparisonRecord.model_validate(_decoded(fields)) for fields in records], following


def read_job(fields: Fields) -> Job:
    return Job.model_validate(_decoded(fields))


def _decoded(fields: Fields) -> dict[str, Any]:
    return {
        name.decode(): orjson.loads(value) if name in _JSON_FIELDS else value.decode()
        for name, value in fields.items()
    }


def _new_id() -> str:
    return secrets.token_hex(12)
