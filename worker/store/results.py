"""A result is one hash: JSON fields, and arrays as NumPy .npy files cut into chunks."""

import io

import numpy as np
import orjson

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.recorder import Trajectory
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.result import Result
from evi_service.worker.store import keys
from evi_service.worker.store.connection import Connection, chunks
from evi_service.worker.store.errors import NotFoundError


def result_fields(result: Result) -> dict[str, bytes]:
    fields = {
        "parameters": orjson.dumps(result.parameters),
        "diagnostics": result.diagnostics.model_dump_json().encode(),
        "encoding": orjson.dumps(result.encoding and result.encoding.model_dump()),
        "trajectory_iterations": orjson.dumps(result.trajectory.iterations),
    }
    for name, array in (("particles", result.particles), ("trajectory", result.trajectory.snapshots)):
        parts = list(chunks(npy_bytes(array)))
        fields[name] = b"%d" % len(parts)
        fields.update({f"{name}:{position}": part for position, part in enumerate(parts)})
    return fields


def npy_bytes(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


class Results:
    """The caller has checked that the job is its owner's, and has succeeded."""

    def __init__(self, connection: Connection) -> None:
        self._redis = connection.redis

    def parameters(self, job_id: str) -> list[str]:
        return list(orjson.loads(self._field(job_id, "parameters")))

    def diagnostics_json(self, job_id: str) -> bytes:
        return self._field(job_id, "diagnostics")

    def encoding(self, job_id: str) -> Encoding | None:
        stored = orjson.loads(self._field(job_id, "encoding"))
        return None if stored is None else Encoding.model_validate(stored)

    def particles(self, job_id: str) -> Array:
        return self._array(job_id, "particles")

    def size(self, job_id: str, name: str) -> int:
        """At least the number of values in the array `particles` or `trajectory`."""
        return int(self._field(job_id, name)) * self._redis.hstrlen(keys.result(job_id), f"{name}:0") // 8  # type: ignore[no-any-return]

    def trajectory(self, job_id: str) -> Trajectory:
        return Trajectory(
            orjson.loads(self._field(job_id, "trajectory_iterations")), self._array(job_id, "trajectory")
        )

    def _array(self, job_id: str, name: str) -> Array:
        parts = [
            self._field(job_id, f"{name}:{position}") for position in range(int(self._field(job_id, name)))
        ]
        array: Array = np.load(io.BytesIO(b"".join(parts)), allow_pickle=False)
        return array

    def _field(self, job_id: str, name: str) -> bytes:
        value: bytes | None = self._redis.hget(keys.result(job_id), name)
        if value is None:
            raise NotFoundError("job", job_id)
        return value
