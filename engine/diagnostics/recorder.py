"""Keeps a bounded trace and trajectory of a run whose length is not known beforehand."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.report import TracePoint

# Every iteration up to _DENSE is traced. After that each traced one is _GROWTH times the one before.
_DENSE, _GROWTH = 100, 1.05
_MAX_SNAPSHOTS, _SNAPSHOT_PARTICLES, _SNAPSHOT_VALUES = 60, 500, 4000
# Unless the full trace is asked for, costly measures are taken while they have used less than this share of the
# time beyond the first few milliseconds.
_BUDGET, _UNMEASURED_SECONDS = 0.03, 0.1
_MIN_ITERATIONS_FOR_DRIFT = 4


@dataclass(frozen=True)
class _Moments:
    mean: Array
    sd: Array


@dataclass(frozen=True)
class Trajectory:
    """Some of the particles, at some of the iterations."""

    iterations: list[int]
    snapshots: Array  # (len(iterations), particles kept, parameters)


class Recorder:
    def __init__(
        self,
        measure: Callable[[TracePoint, Array], None],
        report: Callable[[Array], Array],
        width: int,
        full: bool,
    ) -> None:
        """`measure` fills in a point's costly fields. `report` turns particles into `width` parameters."""
        self._measure, self._report, self._full = measure, report, full
        self._kept = min(_SNAPSHOT_PARTICLES, max(_SNAPSHOT_VALUES // width, 4))
        self.trace: list[TracePoint] = []
        self._snapshots: list[Array] = []
        self._moments: list[_Moments | None] = []
        self._measuring_seconds = 0.0

    def observe(self, point: TracePoint, particles: Array, last: bool = False, settled: bool = False) -> None:
        """Of `settled` particles, the measures would show only noise. The `last` are measured with their account."""
        iteration = point.iteration
        if self.trace and self.trace[-1].iteration == iteration:
            del self.trace[-1], self._snapshots[-1], self._moments[-1]
        elif not last and iteration > _DENSE and iteration < _GROWTH * self.trace[-1].iteration:
            return
        affordable = self._measuring_seconds < _BUDGET * (point.cpu_seconds - _UNMEASURED_SECONDS)
        if not last and (self._full or (affordable and not settled)):
            began = time.process_time()
            self._measure(point, particles)
            self._measuring_seconds += time.process_time() - began
        self.trace.append(point)
        self._snapshots.append(particles[: self._kept].copy())
        self._moments.append(None if settled else _Moments(particles.mean(axis=0), particles.std(axis=0)))

    def trajectory(self) -> Trajectory:
        chosen = np.unique(np.linspace(0, len(self.trace) - 1, _MAX_SNAPSHOTS).round().astype(int))
        rows = min(len(snapshot) for snapshot in self._snapshots)  # chains are fewer than their particles
        reported = self._report(np.concatenate([self._snapshots[i][:rows] for i in chosen]))
        return Trajectory([self.trace[i].iteration for i in chosen], reported.reshape(len(chosen), rows, -1))

    def drift(self) -> float | None:
        """The largest change of a mean or sd over the run's second half, in sds."""
        end = self.trace[-1].iteration
        if end < _MIN_ITERATIONS_FOR_DRIFT:
            return None
        halfway = max(i for i, point in enumerate(self.trace) if point.iteration <= end / 2)
        then, now = self._moments[halfway], self._moments[-1]
        if then is None or now is None:
            return None
        changes = np.maximum(np.abs(now.mean - then.mean), np.abs(now.sd - then.sd))
        return float((changes / np.maximum(np.maximum(now.sd, then.sd), 1e-100)).max())
