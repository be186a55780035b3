"""What a method may ask of an unnormalised density exp(−V)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.affine import Affine, base_points
from evi_service.engine.core.models import Array

# The mean of V over a Gaussian, with its gradients in the Gaussian's mean and factor.
GaussianPotential = Callable[[Affine], tuple[float, Array, Array]]

_MIN_BASE_POINTS = 256


class Density(ABC):
    dim: int

    @abstractmethod
    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """V and ∇V at `points` (count, dim), as (count,) and (count, dim)."""

    def potential(self, points: Array) -> Array:
        return self.evaluate(points)[0]

    def gradient(self, points: Array) -> Array:
        return self.evaluate(points)[1]

    def pulled_back(self, affine: Affine) -> "Density":
        """z ↦ V(affine(z))."""
        return _PulledBack(self, affine)

    def gaussian_potential(self, rng: np.random.Generator) -> GaussianPotential:
        base = base_points(max(_MIN_BASE_POINTS, 4 * self.dim), self.dim, rng)

        def average(affine: Affine) -> tuple[float, Array, Array]:
            potential, gradient = self.evaluate(affine(base))
            return float(potential.mean()), gradient.mean(axis=0), gradient.T @ base / len(base)

        return average

    def condensed(self) -> "Density":
        """A cheaper density that is all but equal to this one where N(0, I) has its mass."""
        return self

    def thinned(self, points: Array, fineness: int, rng: np.random.Generator) -> "Density":
        """A still cheaper and rougher one near `points`, fit only to steer proposals that are then checked.

        Its cost grows in proportion to `fineness`, until it is this density itself.
        """
        return self


@dataclass
class _PulledBack(Density):
    inner: Density
    affine: Affine

    def __post_init__(self) -> None:
        self.dim = self.inner.dim

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        potential, gradient = self.inner.evaluate(self.affine(points))
        return potential, gradient @ self.affine.factor

    def pulled_back(self, affine: Affine) -> Density:
        return _PulledBack(self.inner, self.affine.after(affine))
