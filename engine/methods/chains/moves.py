"""Metropolis-corrected moves of many independent chains at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evi_service.engine.core.models import Array
from evi_service.engine.methods.chains.frames import Frame
from evi_service.engine.methods.chains.fused_paths import FusedCourse
from evi_service.engine.methods.chains.guiding import lost_share
from evi_service.engine.methods.chains.paths import Places, Steps
from evi_service.engine.targets.density import Density

# Each chain's step is scaled by a random factor in this range, so that none is stuck with a bad one.
_JITTER = (0.7, 1.2)
# An energy error this large is no rounding of a stable path: the step is too long for the place.
_DIVERGENT = 50.0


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
        self.frame, self.rng, self._centred, self.evaluations = frame, rng, centred, 0
        self.density, self.points = density, frame.undo(positions)
        self.steer(density)

    def steer(self, guide: Density) -> None:
        """From now on, paths follow this density's gradient."""
        self._guide = guide
        self.lost = 0.0  # the share of the last proposals that only the guide's error would reject
        _, self.potential, self.gradient, _ = self._at(self.points)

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

    def move(self, step: float, steps: int, watched: Array, uneven: bool = False) -> Move:
        """One Hamiltonian path for each chain. `watched` is (dim, directions)."""
        durations = steps * step * self.rng.uniform(*_JITTER, len(self.points))
        momentum = self.rng.standard_normal(self.points.shape)
        schedule = Steps.of(durations, steps, self._centred, uneven)
        end, final, path = self._course().follow(self.points, self.gradient, momentum, schedule, watched)
        self.evaluations += steps
        if self._guide is not self.density:
            self.lost = lost_share(end.potential, end.rough)

        heating = _half_squares(final) - _half_squares(momentum)
        error = np.fmin(end.potential - self.potential + heating, np.inf)  # NaN counts as infinite
        # A path that calmly crosses the edge of the support is rejected, but no shorter step would save it.
        outside = (end.potential == np.inf) & (heating < _DIVERGENT)
        self._take(self.rng.standard_exponential(len(error)) > error, *end[:3])
        inside = error[~outside]
        acceptance = float(np.exp(-np.maximum(inside, 0)).mean()) if len(inside) else 0.0
        return Move(acceptance, int((inside > _DIVERGENT).sum()), float(outside.mean()), path)

    def propose(self, positions: Array, log_ratio: Array) -> None:
        """A Metropolis-Hastings move. `log_ratio` is that of proposing the way back, over the way there."""
        points, potential, gradient, _ = self._at(self.frame.undo(positions))
        accepted = self.rng.standard_exponential(len(points)) > potential - self.potential - log_ratio
        self._take(accepted, points, potential, gradient)

    def _course(self) -> FusedCourse:
        return FusedCourse(self.density, self._guide, self.frame)

    def _at(self, points: Array) -> Places:
        self.evaluations += 1
        return self._course().at(points)

    def _take(self, which: NDArray[np.bool_], points: Array, potential: Array, gradient: Array) -> None:
        """The new arrays are overwritten."""
        stay = np.flatnonzero(~which)
        points[stay], gradient[stay] = self.points[stay], self.gradient[stay]
        self.points, self.gradient = points, gradient
        self.potential = np.where(which, potential, self.potential)


def _half_squares(points: Array) -> Array:
    return np.asarray(np.vecdot(points, points) / 2)
