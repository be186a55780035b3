"""A result is one hash: JSON fields, and arrays as NumPy .npy files cut into chunks."""

import io

import numpy as np
import orjson

from evi_service.engine.core.models import Array
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.result import Diagnostics, Result
from evi_service.worker.store import keys
from evi_service.worker.store.connection import FORMAT, Connection, chunks
from evi_service.worker.store.errors import FailingOverError, NotFoundError

# A download holds one chunk at a time.
_CHUNK_BYTES = 256 << 10


def result_fields(result: Result) -> dict[str, bytes]:
    fields = {
        "parameters": orjson.dumps(result.parameters),
        "diagnostics": result.diagnostics.model_dump_json().encode(),
        "encoding": orjson.dumps(result.encoding and result.encoding.model_dump()),
        "trajectory_iterations": orjson.dumps(result.trajectory.iterations),
    }
    for name, array in (("particles", result.particles), ("trajectory", result.trajectory.snapshots)):
        parts = list(chunks(_npy_bytes(array), _CHUNK_BYTES))
        fields[name] = b"%d" % len(parts)
        fields.update({f"{name}:{position}": part for position, part in enumerate(parts)})
    return fields


def _npy_bytes(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def no_result(job_id: str, job_remains: bool) -> Exception:
    """Only a failover takes a result and leaves its job, which then runs again."""
    return FailingOverError() if job_remains else NotFoundError("job", job_id)


class Results:
    """The caller has checked that the job is its owner's, and has succeeded."""

    def __init__(self, connection: Connection) -> None:
        self._redis = connection.redis

    def parameters(self, job_id: str) -> list[str]:
        return list(orjson.loads(self._field(job_id, "parameters")))

    def diagnostics_json(self, job_id: str) -> bytes:
        """One of an earlier format gets the defaults of the fields that were added since."""
        stored = self._field(job_id, "diagnostics")
        if int(self._redis.hget(keys.result(job_id), "format") or 1) == FORMAT:
            return stored
        return Diagnostics.model_validate_json(stored).model_dump_json().encode()

    def encoding(self, job_id: str) -> Encoding | None:
        stored = orjson.loads(self._field(job_id, "encoding"))
        return None if stored is None else Encoding.model_validate(stored)

    def particle_values(self, job_id: str) -> int:
        """An upper bound, which costs no download."""
        chunk_bytes: int = self._redis.hstrlen(keys.result(job_id), "particles:0")
        return int(self._field(job_id, "particles")) * chunk_bytes // 8

    def particles(self, job_id: str) -> Array:
        count = int(self._field(job_id, "particles"))
        parts = [self._field(job_id, f"particles:{position}") for position in range(count)]
        array: Array = np.load(io.BytesIO(b"".join(parts)), allow_pickle=False)
        return array

    def _field(self, job_id: str, name: str) -> bytes:
        value: bytes | None = self._redis.hget(keys.result(job_id), name)
        if value is None:
            raise no_result(job_id, self._redis.exists(keys.job(job_id)))
        return value
