"""What can go wrong in the store."""

import redis

# Whatever the server or the connection to it raises.
StoreError = redis.RedisError
StoreFullError = redis.exceptions.OutOfMemoryError


class NewerFormatError(Exception):
    """The data were written by a later release."""


class NotFoundError(LookupError):
    """There is no such record, or it belongs to another key."""

    def __init__(self, kind: str, record_id: str) -> None:
        super().__init__(f"There is no {kind} {record_id[:80]!r}. It may have been deleted, or have expired.")


class QueueFullError(Exception):
    """Too many jobs are waiting."""


class IdempotencyConflictError(Exception):
    """The key was used before, with another body."""
