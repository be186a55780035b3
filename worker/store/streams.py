"""A result's array, read from the store a chunk at a time."""

import io
import math
from collections.abc import AsyncIterator
from typing import Self

import numpy as np
from numpy.lib import format as npy

from evi_service.engine.core.models import Array
from evi_service.worker.store.watching import Watcher


class ArrayStream:
    """It can be read once: as a file, or by rows."""

    def __init__(self, watcher: Watcher, job_id: str, name: str, chunks: int, first: bytes) -> None:
        self._watcher, self._job_id, self._name = watcher, job_id, name
        self._chunks, self._first = chunks, first
        header = io.BytesIO(first)
        npy.read_magic(header)
        self.shape, _, self._dtype = npy.read_array_header_1_0(header)
        self._header_bytes = header.tell()
        self.file_bytes = self._header_bytes + math.prod(self.shape) * self._dtype.itemsize

    @classmethod
    async def open(cls, watcher: Watcher, job_id: str, name: str) -> Self:
        chunks, first = await watcher.result_fields(job_id, name, f"{name}:0")
        return cls(watcher, job_id, name, int(chunks), first)

    async def file(self) -> AsyncIterator[bytes]:
        chunk, self._first = self._first, b""
        yield chunk
        for position in range(1, self._chunks):
            (chunk,) = await self._watcher.result_fields(self._job_id, f"{self._name}:{position}")
            yield chunk

    async def blocks(self, most_values: int) -> AsyncIterator[Array]:
        """Consecutive parts along the first axis, each with at least one entry."""
        width = math.prod(self.shape[1:])
        entry_bytes, step = width * self._dtype.itemsize, max(most_values // width, 1)
        rest, start = b"", self._header_bytes
        async for chunk in self.file():
            rest += chunk
            count = (len(rest) - start) // entry_bytes
            entries = np.frombuffer(rest, self._dtype, count * width, start).reshape(count, *self.shape[1:])
            for first in range(0, count, step):
                yield entries[first : first + step]
            rest, start = rest[start + count * entry_bytes :], 0
