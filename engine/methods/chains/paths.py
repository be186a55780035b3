"""Hamiltonian paths of many chains at once, in a frame's coordinates."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.methods.chains.frames import Frame
from evi_service.engine.targets.density import Density

# Chains that nothing holds back stop here, so that the run ends with a verdict and not an overflow.
_FARTHEST = 1e18
# How far uneven steps lean from the leapfrog's towards Lobatto's, and the most steps for which that pays.
_LEANING, _MOST_UNEVEN = 0.4, 12


class Places(NamedTuple):
    points: Array
    potential: Array  # the true density's
    gradient: Array  # the guide's
    rough: Array  # the guide's potential


class Steps(NamedTuple):
    """Kicks, with a drift between each and the next. Each field is (chains, drifts + 1)."""

    kick: Array  # of the gradient, on the momentum
    spring: Array  # of the point, on the momentum
    stride: Array  # of the momentum, on the point, before the kick; the first is 0

    @classmethod
    def of(cls, durations: Array, count: int, centred: bool, uneven: bool) -> "Steps":
        """If the density is `centred` on N(0, I), that part of the motion is followed exactly, as a rotation."""
        kicks, drifts = (
            durations[:, None] * each for each in _schedule(count, uneven and count <= _MOST_UNEVEN)
        )
        if not centred:
            return cls(kicks, 0 * kicks, drifts)
        # A rotation is three shears, of which the first and the last merge with the kicks on either side.
        shears = np.tan(drifts / 2)
        springs = shears - kicks
        springs[:, :-1] += shears[:, 1:]
        return cls(kicks, springs, np.sin(drifts))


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
        self, points: Array, gradient: Array, momentum: Array, steps: Steps, watched: Array
    ) -> tuple[Places, Array, Array]:
        """The ends, their momenta, and (drifts + 1, chains, directions): the points along the `watched` directions."""
        z, momentum, last = points.copy(), momentum.copy(), steps.kick.shape[1] - 1
        path, scratch, sprung = [], np.empty_like(z), steps.spring.any()
        for done, (kick, spring, stride) in enumerate(np.array(steps).transpose(2, 0, 1)[..., None]):
            if done:
                z += np.multiply(momentum, stride, out=scratch)
            if done == last:
                gradient = (end := self.at(z)).gradient
            elif done:
                gradient = self.frame.pull(self.guide.gradient(self.frame(z)))
            momentum -= np.multiply(gradient, kick, out=scratch)
            if sprung:
                momentum -= np.multiply(z, spring, out=scratch)
            path.append(z @ watched)
        return end, momentum, np.array(path)


@functools.cache
def _schedule(count: int, uneven: bool) -> Array:
    """The shares of a path's time that each kick has, and each drift before it.

    The kicks are a quadrature of what the rotation leaves out. Where that is weak, Lobatto's rule is far better than
    the leapfrog's trapezoids (Laskar and Robutel, 2001); where it is stiff, the longest drift is what counts.
    """
    shares = np.full((2, count + 1), 1 / count)
    shares[0, [0, -1]], shares[1, 0] = 0.5 / count, 0
    if not uneven:
        return shares
    legendre = np.polynomial.Legendre.basis(count)
    nodes = np.array([-1, *legendre.deriv().roots(), 1])
    lobatto = np.array([legendre(nodes) ** -2 / (count * (count + 1)), np.diff(nodes, prepend=-1) / 2])
    return np.asarray(shares + _LEANING * (lobatto - shares))
