"""The paper's second toy, as it is printed and as its authors ran it."""

from typing import Literal

import numpy as np
from scipy import special

from evi_service.engine.core.models import Array
from evi_service.engine.targets.base import Inputs, Target, TargetOptions
from evi_service.engine.targets.plane import PlaneTarget


class Ring(TargetOptions):
    """Two arcs of a ring, near x₁ = 2 and x₂ = −2. The paper's second toy, as printed."""

    name: Literal["ring"] = "ring"

    def build(self, inputs: Inputs) -> Target:
        return _Arcs(second_axis=1)


class TwoMoons(TargetOptions):
    """Two separate arcs, near x₁ = 2 and x₁ = −2. The paper's second toy, as its authors ran it."""

    name: Literal["two_moons"] = "two_moons"

    def build(self, inputs: Inputs) -> Target:
        return _Arcs(second_axis=0)


class _Arcs(PlaneTarget):
    """V = 2(|x|² − 3)² − ln(exp(−2(x₁ − 2)²) + exp(−2(x_k + 2)²)), where k is the second axis."""

    bounds = (3.0, 3.0)

    def __init__(self, second_axis: int) -> None:
        self._second_axis = second_axis

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        ring = (points**2).sum(axis=1) - 3
        first, second = points[:, 0] - 2, points[:, self._second_axis] + 2
        share = special.expit(2 * second**2 - 2 * first**2)
        gradient = 8 * ring[:, None] * points
        gradient[:, 0] += 4 * share * first
        gradient[:, self._second_axis] += 4 * (1 - share) * second
        return 2 * ring**2 - np.logaddexp(-2 * first**2, -2 * second**2), gradient
