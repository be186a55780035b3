"""Keeps a bounded trace and trajectory of a run whose length is not known beforehand."""

import time
from dataclasses import dataclass

import numpy as np

from evi_service.engine.diagnostics import scores
from evi_service.engine.diagnostics.distances import mmd2
from evi_service.engine.diagnostics.report import TracePoint
from evi_service.engine.methods.base import Method, State
from evi_service.engine.models import Array
from evi_service.engine.result import Trajectory
from evi_service.engine.targets.base import Target
from evi_service.engine.targets.logistic.regression import Regression

# Every iteration up to _DENSE is traced. After that each traced one is _GROWTH times the one before.
_DENSE, _GROWTH = 100, 1.05
_MAX_SNAPSHOTS, _SNAPSHOT_PARTICLES, _SNAPSHOT_VALUES = 60, 500, 4000
_TRACED_PARTICLES, _TRACED_TRAIN_ROWS = 64, 20_000
# Unless the full trace is asked for, costly measures are taken while they have used less than this share.
_BUDGET = 0.1
_MIN_ITERATIONS_FOR_DRIFT = 4


@dataclass(frozen=True)
class _Moments:
    mean: Array
    sd: Array


class Recorder:
    def __init__(self, target: Target, method: Method, full: bool) -> None:
        self._target, self._method, self._full = target, method, full
        self.trace: list[TracePoint] = []
        self._snapshots: list[Array] = []
        self._moments: list[_Moments] = []
        self._measuring_seconds = 0.0

    def observe(self, iteration: int, state: State, cpu_seconds: float, last: bool = False) -> None:
        if self.trace and self.trace[-1].iteration == iteration:
            del self.trace[-1], self._snapshots[-1], self._moments[-1]
        elif not last and iteration > _DENSE and iteration < _GROWTH * self.trace[-1].iteration:
            return
        point = TracePoint(
            iteration=iteration,
            gradient_evaluations=state.evaluations,
            cpu_seconds=cpu_seconds,
            energy=state.energy,
        )
        if last or self._full or self._measuring_seconds < _BUDGET * cpu_seconds:
            began = time.process_time()
            self._measure(point, state.particles)
            self._measuring_seconds += time.process_time() - began
        self.trace.append(point)
        kept = min(_SNAPSHOT_PARTICLES, max(_SNAPSHOT_VALUES // self._target.dim, 4))
        self._snapshots.append(self._target.to_reported(state.particles[:kept]).copy())
        self._moments.append(_Moments(state.particles.mean(axis=0), state.particles.std(axis=0)))

    def _measure(self, point: TracePoint, particles: Array) -> None:
        target = self._target
        if point.energy is None:
            point.energy = self._method.energy(target, particles)
        if target.exact is not None:
            point.mmd2 = mmd2(particles, target.exact)
        if isinstance(target, Regression):
            some = particles[:_TRACED_PARTICLES]
            rows = target.train_rows[:: -(-target.rows // _TRACED_TRAIN_ROWS)]
            point.train_log_likelihood = scores.log_likelihood(
                scores.chance_of_label(np.asfortranarray(rows), some)
            )
            if target.test_rows is not None:
                chances = scores.chance_of_label(target.test_rows, some)
                point.test_accuracy, point.test_log_likelihood = (
                    scores.accuracy(chances),
                    scores.log_likelihood(chances),
                )

    def trajectory(self) -> Trajectory:
        chosen = np.unique(np.linspace(0, len(self.trace) - 1, _MAX_SNAPSHOTS).round().astype(int))
        return Trajectory(
            [self.trace[i].iteration for i in chosen], np.array([self._snapshots[i] for i in chosen])
        )

    def drift(self) -> float | None:
        """The largest change of a mean or sd over the run's second half, in sds."""
        end = self.trace[-1].iteration
        if end < _MIN_ITERATIONS_FOR_DRIFT:
            return None
        halfway = max(i for i, point in enumerate(self.trace) if point.iteration <= end / 2)
        then, now = self._moments[halfway], self._moments[-1]
        changes = np.maximum(np.abs(now.mean - then.mean), np.abs(now.sd - then.sd))
        return float((changes / np.maximum(np.maximum(now.sd, then.sd), 1e-100)).max())
