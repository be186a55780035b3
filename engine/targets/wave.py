from typing import Literal

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.targets.base import Inputs, Target, TargetOptions
from evi_service.engine.targets.plane import PlaneTarget

_WIDTH = 0.4


class Wave(TargetOptions):
    """A sine-shaped band, flat along x₁, so it has no normaliser. The paper's third toy."""

    name: Literal["wave"] = "wave"

    def build(self, inputs: Inputs) -> Target:
        return _Wave()


class _Wave(PlaneTarget):
    bounds = (4.0, 4.0)  # a window of two periods, as no box holds its mass
    normalisable = False

    @property
    def warnings(self) -> list[str]:
        return ["`wave` is flat along x1, so it has no normaliser and no exact draws to compare with."]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        phase = np.pi / 2 * points[:, 0]
        offset = (points[:, 1] - np.sin(phase)) / _WIDTH
        return offset**2 / 2, np.column_stack([-np.pi / 2 * np.cos(phase) * offset, offset]) / _WIDTH
