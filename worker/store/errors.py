"""What can go wrong in the store."""

import redis

# Whatever the server or the connection to it raises.
StoreError = redis.RedisError
StoreFullError = redis.exceptions.OutOfMemoryError


class UnreplicatedError(redis.RedisError):
    """Too few replicas have confirmed a write."""


class FailingOverError(UnreplicatedError):
    """A write went to a primary that is being replaced."""


class NoPrimaryError(redis.ConnectionError):
    """No sentinel names the primary."""


class SentinelLoginError(NoPrimaryError):
    """The sentinels refuse to."""


class NewerFormatError(Exception):
    """The data were written by a later release."""


class NotFoundError(LookupError):
    """There is no such record, or it belongs to another key."""

    def __init__(self, kind: str, record_id: str) -> None:
        super().__init__(f"There is no {kind} {record_id[:80]!r}. It may have been deleted, or have expired.")


class QueueFullError(Exception):
    """Too many jobs are waiting."""


class QuotaError(Exception):
    """A key has stored as much as it may."""

    def __init__(self, quota: int) -> None:
        super().__init__(
            f"This would take the key's stored data above EVI_MAX_STORED_BYTES_PER_KEY = {quota:,}. "
            "Delete old jobs or datasets, then try again."
        )


class IdempotencyConflictError(Exception):
    """The key was used before, with another body."""
