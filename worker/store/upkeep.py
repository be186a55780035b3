"""Work on the store as a whole: lost leases and messages, expiry, live workers, and counts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar, get_args

from evi_service.worker.records import ACTIVE, JobError, Status
from evi_service.worker.store import keys
from evi_service.worker.store.attempts import DURATION_BUCKETS
from evi_service.worker.store.connection import META, Connection, Memory

Label = TypeVar("Label")


@dataclass(frozen=True)
class Census:
    jobs: dict[str, float]  # by status
    finished: dict[str, float]  # ever, by status
    retries: dict[str, float]  # by cause
    durations: dict[float, float]  # jobs by the upper bound of their run time
    seconds: float
    workers: int
    record_bytes: float
    memory: Memory | None


class Upkeep:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._redis = connection, connection.redis

    def reap(self, max_losses: int, error: JobError) -> tuple[list[str], list[str]]:
        """Of the jobs whose lease ran out: those now queued, and those now failed."""
        # A store that stalls runs the script late, ahead of the renewals that have waited just as long.
        # So the time is read first.
        requeued, failed = self._connection.run(
            "reap", due=self._now(), max_losses=max_losses, error=error.model_dump_json()
        )
        return _ids(requeued), _ids(failed)

    def unannounced(self, patience: float) -> int:
        """How many messages are missing."""
        return int(self._connection.run("unannounced", patience=patience, queue=keys.QUEUE))

    def expire(self) -> int:
        return int(self._connection.run("expire"))

    def announce_worker(self, name: str, seconds: float) -> None:
        """The worker counts as alive for this much longer."""
        self._connection.run("announce_worker", name=name, seconds=seconds)

    def live_workers(self) -> list[str]:
        return _ids(self._redis.zrangebyscore(keys.WORKERS, self._now(), "+inf"))

    def census(self) -> Census:
        counters = {name.decode(): float(value) for name, value in self._redis.hgetall(META).items()}

        def group(prefix: str, labels: Iterable[Label]) -> dict[Label, float]:
            return {label: counters.get(f"{prefix}:{label}", 0) for label in labels}

        return Census(
            jobs=group("jobs", get_args(Status)),
            finished=group("finished", [status for status in get_args(Status) if status not in ACTIVE]),
            retries=group("retries", ["lease_lost", "handed_back"]),
            durations=group("seconds", DURATION_BUCKETS),
            seconds=counters.get("seconds", 0),
            workers=len(self.live_workers()),
            record_bytes=sum(value for name, value in counters.items() if name.startswith("bytes:")),
            memory=self._connection.memory(),
        )

    def _now(self) -> float:
        seconds, microseconds = self._redis.time()
        return float(seconds + microseconds / 1e6)


def _ids(members: list[bytes]) -> list[str]:
    return [member.decode() for member in members]
