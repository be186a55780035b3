"""What a method may ask of an unnormalised density exp(−V)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.affine import Affine, base_points
from evi_service.engine.core.compiled.kernels import Kernel
from evi_service.engine.core.models import Array

# The mean of V over a Gaussian, with its gradients in the Gaussian's mean and factor.
GaussianPotential = Callable[[Affine], tuple[float, Array, Array]]

_MIN_BASE_POINTS, _POINTS_AT_ONCE = 128, 256


@dataclass(frozen=True)
class Walls:
    """Directions in which a density that is otherwise close to N(0, I) may end steeply on one side."""

    normals: Array  # (walls, dim): independent unit vectors, each pointing away from its wall
    blurs: Array  # (walls,): how far each wall is from flat, in sds
    convex: bool = False  # whether V is known to be

    @classmethod
    def none(cls, dim: int) -> "Walls":
        return cls(np.empty((0, dim)), np.empty(0))


class Density(ABC):
    dim: int

    @abstractmethod
    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """V and ∇V at `points` (count, dim), as (count,) and (count, dim)."""

    def potential(self, points: Array) -> Array:
        return self.evaluate(points)[0]

    def gradient(self, points: Array) -> Array:
        return self.evaluate(points)[1]

    @property
    def kernel(self) -> Kernel | None:
        """`evaluate` as compiled code, for other kernels to call."""
        return None

    def pulled_back(self, affine: Affine) -> "Density":
        """z ↦ V(affine(z))."""
        return _PulledBack(self, affine)

    def gaussian_potential(self, rng: np.random.Generator) -> GaussianPotential:
        base = base_points(max(_MIN_BASE_POINTS, 6 * self.dim), self.dim, rng)

        def average(affine: Affine) -> tuple[float, Array, Array]:
            potential, gradient = self.evaluate(affine(base))
            return float(potential.mean()), gradient.mean(axis=0), gradient.T @ base / len(base)

        return average

    def condensed(self) -> "Density":
        """A cheaper density that is all but equal to this one where N(0, I) has its mass."""
        return self

    def guides(self, points: Array, rng: np.random.Generator) -> Callable[[float], "Density"]:
        """From a fineness to a cheaper and rougher density near `points`, fit only to steer proposals.

        Its cost grows in proportion to the fineness, from 1, until it is this density itself.
        """
        return lambda _: self

    def walls(self, gaussian: Affine) -> Walls:
        """In the coordinates in which `gaussian`, which must fit this density, is N(0, I)."""
        return Walls.none(self.dim)

    def along(self, axes: Array, distances: Array) -> Array:
        """(axes, distances): V at each multiple of each axis, up to a constant for each axis."""
        points = (axes[:, None] * distances[:, None]).reshape(-1, self.dim)
        parts = np.array_split(points, math.ceil(len(points) / _POINTS_AT_ONCE))
        return np.concatenate([self.potential(part) for part in parts]).reshape(len(axes), -1)


@dataclass
class _PulledBack(Density):
    inner: Density
    affine: Affine

    def __post_init__(self) -> None:
        self.dim = self.inner.dim

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        potential, gradient = self.inner.evaluate(self.affine(points))
        return potential, gradient @ self.affine.factor

    def potential(self, points: Array) -> Array:
        return self.inner.potential(self.affine(points))

    def gradient(self, points: Array) -> Array:
        return self.inner.gradient(self.affine(points)) @ self.affine.factor

    def pulled_back(self, affine: Affine) -> Density:
        return _PulledBack(self.inner, self.affine.after(affine))
