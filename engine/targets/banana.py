from typing import Literal

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.targets.base import Inputs, Target, TargetOptions
from evi_service.engine.targets.plane import PlaneTarget


class Banana(TargetOptions):
    """A thin, curved ridge: V = x₁²/2 + (10x₂ + 3x₁² − 3)²/2. The paper's first toy."""

    name: Literal["banana"] = "banana"

    def build(self, inputs: Inputs) -> Target:
        return _Banana()


class _Banana(PlaneTarget):
    bounds = (6.5, 13.0)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        x1, x2 = points.T
        ridge = 10 * x2 + 3 * x1**2 - 3
        return (x1**2 + ridge**2) / 2, np.column_stack([x1 + 6 * x1 * ridge, 10 * ridge])
