"""Metropolis-corrected moves of many independent chains at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evi_service.engine.core.models import Array
from evi_service.engine.methods.chains.frames import Frame
from evi_service.engine.targets.density import Density

# Each chain's step is scaled by a random factor in this range, so that none is stuck with a bad one.
_JITTER = (0.7, 1.2)
# An energy error this large is no rounding of a stable path: the step is too long for the place.
_DIVERGENT = 50.0
# Chains that nothing holds back stop here, so that the run ends with a verdict and not an overflow.
_FARTHEST = 1e18


@dataclass(frozen=True)
class Move:
    acceptance: float  # the mean probability, among the paths that ended inside the support
    divergences: int
    outside: float  # the share of paths that ended where the density is zero
    path: Array  # (steps + 1, chains, directions): the positions along the watched directions


class Chains:
    """`points` and `gradient` are in the frame's coordinates, and `positions()` in the density's."""

    def __init__(
        self, density: Density, positions: Array, frame: Frame, rng: np.random.Generator, centred: bool = True
    ) -> None:
        """If the density is `centred` on the frame's N(0, I), that part of the motion is followed exactly,
        as a rotation (Shahbaba and others, 2014). With several modes it is not, and plain leapfrog is used.
        """
        self.density, self.frame, self.rng, self._centred = density, frame, rng, centred
        self.evaluations = 0
        self.points = frame.undo(positions)
        self.refresh()

    def refresh(self) -> None:
        """After the density has changed."""
        self.potential, self.gradient = self._evaluate(self.points)

    def positions(self) -> Array:
        return self.frame(self.points)

    def reframe(self, frame: Frame) -> None:
        self.points, self.gradient = frame.undo(self.positions()), frame.pull(self.frame.push(self.gradient))
        self.frame = frame

    def replace(self, lost: NDArray[np.bool_]) -> None:
        """Put the `lost` chains where others are."""
        source = np.arange(len(lost))
        source[lost] = self.rng.choice(source[~lost], lost.sum())
        self._take(lost, self.points[source], self.potential[source], self.gradient[source])

    def move(self, step: float, steps: int, watched: Array) -> Move:
        """One Hamiltonian path for each chain. `watched` is (dim, directions)."""
        angle = step * self.rng.uniform(*_JITTER, (len(self.points), 1))
        half, z, gradient = angle / 2, self.points, self.gradient
        momentum = self.rng.standard_normal(z.shape)
        kinetic, path, scratch = _half_squares(momentum), [z @ watched], np.empty_like(z)
        # A rotation is three shears, of which the first and the last merge with the kicks on either side.
        spring, stride = (np.tan(half) - half, np.sin(angle)) if self._centred else (None, angle)
        z = z.copy()
        for done in range(steps + 1):
            twice = 2 if 0 < done < steps else 1
            momentum -= np.multiply(gradient, twice * half, out=scratch)
            if spring is not None:
                momentum -= np.multiply(z, twice * spring, out=scratch)
            if done == steps:
                break
            z += np.multiply(momentum, stride, out=scratch)
            path.append(z @ watched)
            if done < steps - 1:
                gradient = self.frame.pull(self.density.gradient(self.frame(z)))
                self.evaluations += 1
            else:
                potential, gradient = self._evaluate(z)

        heating = _half_squares(momentum) - kinetic
        error = np.fmin(potential - self.potential + heating, np.inf)  # NaN counts as infinite
        # A path that calmly crosses the edge of the support is rejected, but no shorter step would save it.
        outside = (potential == np.inf) & (heating < _DIVERGENT)
        self._take(self.rng.standard_exponential(len(z)) > error, z, potential, gradient)
        inside = error[~outside]
        acceptance = float(np.exp(-np.maximum(inside, 0)).mean()) if len(inside) else 0.0
        return Move(acceptance, int((inside > _DIVERGENT).sum()), float(outside.mean()), np.array(path))

    def propose(self, positions: Array, log_ratio: Array) -> None:
        """A Metropolis-Hastings move. `log_ratio` is that of proposing the way back, over the way there."""
        points = self.frame.undo(positions)
        potential, gradient = self._evaluate(points)
        accepted = self.rng.standard_exponential(len(points)) > potential - self.potential - log_ratio
        self._take(accepted, points, potential, gradient)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        self.evaluations += 1
        potential, gradient = self.density.evaluate(positions := self.frame(points))
        if not np.abs(positions).max() < _FARTHEST:
            potential = np.where(np.abs(positions).max(axis=1) < _FARTHEST, potential, np.inf)
        return potential, self.frame.pull(gradient)

    def _take(self, which: NDArray[np.bool_], points: Array, potential: Array, gradient: Array) -> None:
        """The new arrays are overwritten."""
        stay = np.flatnonzero(~which)
        points[stay], gradient[stay] = self.points[stay], self.gradient[stay]
        self.points, self.potential, self.gradient = (
            points,
            np.where(which, potential, self.potential),
            gradient,
        )


def _half_squares(points: Array) -> Array:
    return np.asarray(np.vecdot(points, points) / 2)
