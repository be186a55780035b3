"""The Gaussian that stands for one mode of a density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density

# One sd from a Gaussian's mean, V has risen by a half. A length at which it has risen this much will do.
_RISE = (0.15, 2.0)
_PROBINGS, _CHECKS = 16, 32
# The step of the Hessian's differences, in sds. It is long enough to round off a cusp.
_DIFFERENCE = 0.05
# A direction this many times wider than its coordinates' own sds is flat, as far as float64 can tell.
_FLAT = 2e6


@dataclass(frozen=True)
class Mode:
    gaussian: Affine
    potential: float
    flat: Array | None  # a direction in which V does not rise, in each coordinate's own sds

    @classmethod
    def at(cls, density: Density, point: Array, potential: float) -> "Mode":
        """Curvature gives the axes. Their lengths are then checked on V itself, which may be flat-topped."""
        dim = len(point)
        scales, lone = _lengths(density, point, potential, np.eye(dim), 1e15)
        scales[lone] = 1
        steps = np.diag(_DIFFERENCE * scales)
        ahead, behind = np.split(density.gradient(np.vstack([point + steps, point - steps])), 2)
        hessian = np.nan_to_num((ahead - behind) * scales / (2 * _DIFFERENCE)).clip(-1e100, 1e100)
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        guesses = np.abs(curvatures).clip(1e-10, 1e10) ** -0.5
        factors, flat = _lengths(density, point, potential, (axes * guesses).T * scales, _FLAT / guesses)
        lengths = np.where(flat, 1e3, guesses * factors)
        # The symmetric root keeps each of the Gaussian's coordinates close to one of the density's.
        factor = scales[:, None] * (axes * lengths @ axes.T)
        return cls(Affine(point, factor), potential, axes[:, flat.argmax()] if flat.any() else None)

    @cached_property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.gaussian.factor)[1])

    @property
    def log_mass(self) -> float:
        return self.log_volume - self.potential

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.gaussian.factor)

    def whitened(self, points: Array) -> Array:
        return (points - self.gaussian.mean) @ self._inverse.T

    def doubtful(self, density: Density, rng: np.random.Generator) -> bool:
        """Whether the Gaussian is so poor a likeness that the mass may well lie elsewhere."""
        z = rng.standard_normal((_CHECKS, density.dim))
        excess = density.potential(self.gaussian(z)) - self.potential - np.vecdot(z, z) / 2
        slope = np.linalg.norm(density.gradient(self.gaussian.mean[None]) @ self.gaussian.factor)
        return not (
            self.flat is None and slope < 0.3 and np.sort(excess)[-_CHECKS // 4] < 2 + density.dim**0.5
        )

    def draws(self, density: Density, count: int, rng: np.random.Generator) -> Array:
        """From the Gaussian, but drawn in toward the mode where V is far higher than the Gaussian says."""
        z = rng.standard_normal((count, density.dim))
        highest = self.potential + np.vecdot(z, z) + 3
        astray = np.arange(count)
        for _ in range(_PROBINGS):
            astray = astray[~(density.potential(self.gaussian(z[astray])) < highest[astray])]
            if not len(astray):
                break
            z[astray] *= rng.uniform(-0.8, -0.4, (len(astray), 1))  # the far side may be clear of a wall
        z[astray] = 0
        return self.gaussian(z)


def _lengths(
    density: Density, point: Array, potential: float, directions: Array, longest: Array | float
) -> tuple[Array, np.ndarray]:
    """The multiple of each row of `directions` that is about one sd, and whether it is past `longest`."""
    count = len(directions)
    lengths, unsettled = np.ones(count), np.arange(count)
    short, long = np.zeros(count), np.full(count, np.inf)
    for _ in range(_PROBINGS):
        steps = directions[unsettled] * lengths[unsettled, None]
        rises = np.abs(density.potential(np.vstack([point + steps, point - steps])) - potential).reshape(
            2, -1
        )
        rise = np.where(np.isfinite(rises).all(axis=0), rises.mean(axis=0), rises.min(axis=0))
        wrong = ~((_RISE[0] < rise) & (rise < _RISE[1]))
        unsettled, rise = unsettled[wrong], rise[wrong]
        if not len(unsettled):
            break
        now = lengths[unsettled]
        short[unsettled] = np.where(rise < 0.5, now, short[unsettled])
        long[unsettled] = np.where(rise < 0.5, long[unsettled], now)
        guess = now * ((0.5 / rise) ** 0.5).clip(0.01, 100)
        bracketed = (short[unsettled] > 0) & np.isfinite(long[unsettled])
        lengths[unsettled] = np.where(bracketed, np.sqrt(short[unsettled] * long[unsettled]), guess)
    return lengths, lengths > longest
