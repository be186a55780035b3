"""What a target can work out for itself, given only its density."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.targets.base import Account, Target, systematic_indices
from evi_service.engine.targets.unknown import outskirts
from evi_service.engine.targets.unknown.survey import MOST_MODES, Hints, Survey, survey

# Up to this many array elements for a point, NumPy's overhead outweighs the arithmetic of a few dozen points;
# and up to this many, of a few hundred.
_CHEAP, _TRIFLING = 4000, 400
# Up to this many, a scan of some lines adds little to the search.
_SCANNED = 20_000
_DIFFERENCE = 1e-3
_HESSIANS_IN_A_MEAN = 16


class UnknownTarget(Target):
    """`evaluate` gives V = inf outside the support, never NaN, and a finite gradient everywhere."""

    default_particles = 1000
    divergence_cure = (
        "The posterior may also be improper, or zero somewhere within the bounds. Then use the method auto."
    )
    seed: int
    cost: int  # about how many array elements the gradient at one point takes

    @property
    def cheap(self) -> bool:
        return self.cost <= _CHEAP

    @property
    def logarithmic(self) -> np.ndarray:
        return np.zeros(self.dim, bool)

    def numbers(self) -> Array:
        """That the density's definition mentions."""
        return np.zeros(0)

    def likely_peaks(self) -> Array:
        return np.zeros((0, self.dim))

    def from_declared(self, points: Array) -> Array:
        """From the user's own parameters, each bounded one as a log or logit, to the coordinates moved in."""
        return points

    def reported_potential(self, points: Array) -> Array:
        """V in the parameters' own units, without the Jacobian."""
        return self.potential(points)

    @abstractmethod
    def where_infinite(self) -> str:
        """What to try, if the density is zero wherever it is sought."""

    @cached_property
    def survey(self) -> Survey:
        starts = 32 if not self.cheap else 192 if self.cost < _TRIFLING else 64
        hints = Hints(
            self.logarithmic,
            self.numbers(),
            self.likely_peaks(),
            starts,
            self.cost < _SCANNED,
            self.from_declared,
        )
        return survey(self, hints, np.random.default_rng([self.seed, 1]), self.where_infinite())

    @cached_property
    def gaussian_fit(self) -> Affine:
        return self.survey.modes[0].gaussian if len(self.survey.modes) == 1 else super().gaussian_fit

    def prepare(self) -> None:
        _ = self.survey

    def choices(self) -> list[str]:
        found = self.survey
        shares = ", ".join(f"{weight:.2g}" for weight in found.weights[:8])
        modes = (
            f"{len(found.modes)}, with about these shares of the mass: {shares}" if found.modes[1:] else "one"
        )
        scale = " (a bounded one on its log or logit scale, within ±8)" if self.logarithmic.any() else ""
        return [
            f"Modes were sought by descending from {found.starts} starts, about half within ±10 in each "
            f"parameter and the others up to ±{found.reach:,.0f}{scale}. That found {modes}. A mode that "
            "none of these starts leads to would be missed."
        ]

    def memory_bytes(self, count: int) -> int:
        return 8 * (2 * MOST_MODES + 16) * self.dim**2

    def rough_draws(self, count: int, rng: np.random.Generator) -> Array:
        return self.draws_by_mode(self.survey.weights, count, rng)

    def draws_by_mode(self, weights: Array, count: int, rng: np.random.Generator) -> Array:
        counts = np.bincount(systematic_indices(weights, count, rng.random()))
        parts = [mode.draws(self, n, rng) for mode, n in zip(self.survey.modes, counts, strict=False) if n]
        return rng.permutation(np.vstack(parts))

    def hessians(self, points: Array) -> Array:
        """By differences along the main mode's axes, with each curvature made positive."""
        main = self.survey.modes[0]
        steps, inverse = _DIFFERENCE * main.gaussian.factor.T, np.linalg.inv(main.gaussian.factor)
        ahead, behind = (
            self.gradient((points[:, None] + side).reshape(-1, self.dim)).reshape(len(points), self.dim, -1)
            for side in (steps, -steps)
        )
        whitened = np.nan_to_num((ahead - behind) @ main.gaussian.factor / (2 * _DIFFERENCE))
        curvatures, axes = np.linalg.eigh((whitened / 2 + whitened.mT / 2).clip(-1e100, 1e100))
        roots = np.sqrt(np.abs(curvatures).clip(0.01, 1e8))[:, :, None] * (axes.mT @ inverse)
        return np.asarray(roots.mT @ roots)

    def mean_hessian(self, points: Array) -> Array:
        return super().mean_hessian(points[:_HESSIANS_IN_A_MEAN])

    def stiffness(self, points: Array) -> float:
        return super().stiffness(points[: max(_HESSIANS_IN_A_MEAN, 2000 // self.dim)])

    def account(self, particles: Array) -> Account:
        names = self.parameters[: self.dim]
        objections = [*outskirts.flatness(self.survey, names)] or [
            *outskirts.far_mass(self, particles, self.logarithmic, names),
            *outskirts.stillness(particles, names),
            *outskirts.missed_modes(self.survey, particles),
        ]
        return replace(super().account(particles), objections=objections)


def tidied(potential: Array, gradient: Array) -> tuple[Array, Array]:
    return finite_or(potential, np.inf), finite_or(gradient, 0)


def finite_or(values: Array, otherwise: float) -> Array:
    finite = np.isfinite(values)
    return values if finite.all() else np.where(finite, values, otherwise)
