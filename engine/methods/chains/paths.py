"""Hamiltonian paths of many chains at once, in a frame's coordinates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.methods.chains.frames import Frame
from evi_service.engine.targets.density import Density

# Chains that nothing holds back stop here, so that the run ends with a verdict and not an overflow.
_FARTHEST = 1e18


class Places(NamedTuple):
    points: Array
    potential: Array  # the true density's
    gradient: Array  # the guide's
    rough: Array  # the guide's potential


class Step(NamedTuple):
    """A half kick, a drift and a half kick. Each field is (chains, 1)."""

    kick: Array  # of the gradient, on the momentum
    spring: Array  # of the point, on the momentum
    stride: Array  # of the momentum, on the point


@dataclass(frozen=True)
class Course:
    """The guide's gradient steers a path, and the density judges its end. They may be one and the same."""

    density: Density
    guide: Density
    frame: Frame

    def at(self, points: Array) -> Places:
        rough, gradient = self.guide.evaluate(positions := self.frame(points))
        potential = rough if self.guide is self.density else self.density.potential(positions)
        if not np.abs(positions).max() < _FARTHEST:
            potential = np.where(np.abs(positions).max(axis=1) < _FARTHEST, potential, np.inf)
        return Places(points, potential, self.frame.pull(gradient), rough)

    def follow(
        self, points: Array, gradient: Array, momentum: Array, step: Step, steps: int, watched: Array
    ) -> tuple[Places, Array, Array]:
        """The ends, their momenta, and (steps + 1, chains, directions): the points along the `watched` directions."""
        z, momentum = points.copy(), momentum.copy()
        path, scratch, sprung = [z @ watched], np.empty_like(z), step.spring.any()
        for done in range(steps + 1):
            twice = 2 if 0 < done < steps else 1
            momentum -= np.multiply(gradient, twice * step.kick, out=scratch)
            if sprung:
                momentum -= np.multiply(z, twice * step.spring, out=scratch)
            if done == steps:
                break
            z += np.multiply(momentum, step.stride, out=scratch)
            path.append(z @ watched)
            if done < steps - 1:
                gradient = self.frame.pull(self.guide.gradient(self.frame(z)))
            else:
                gradient = (end := self.at(z)).gradient
        return end, momentum, np.array(path)
