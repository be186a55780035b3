"""Metropolis-corrected Hamiltonian moves on all particles at once, for a density close to N(0, I).

V is split into |z|²/2, whose motion is a rotation and is followed exactly, and a residual, which kicks
the momentum. Where the affine map is exact the residual vanishes and every move is accepted.
"""

import math
from collections.abc import Callable

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density

# A quarter turn makes a Gaussian direction independent of where it began.
_QUARTER_TURN = np.pi / 2
# Each particle's turn is scaled by a random factor in this range, so that none is stuck with a bad step.
_JITTER = (0.7, 1.3)
# Outside this band of acceptance rates the number of steps in a move changes.
_LOW_ACCEPTANCE, _HIGH_ACCEPTANCE = 0.7, 0.92
_MAX_STEPS = 128
# A guide whose potential is off by more than this sd is replaced by one twice as fine.
_MAX_GUIDE_ERROR = 0.3
# The variance, in the map's units, past which a direction is stretched.
_OUTGROWN = 1.8
# Particles on which a guide is checked, and at which exact gradients are computed for the diagnostics.
_PROBES = 256


class Ensemble:
    def __init__(self, density: Density, to_target: Affine, points: Array, rng: np.random.Generator) -> None:
        """`density` and `points` are in the map's coordinates, and `to_target` leads out of them."""
        self._density, self._to_target, self._rng = density, to_target, rng
        self._guide = density  # steers the proposals; the density itself accepts or rejects them
        self._points = points
        self._potential, self._gradient = density.evaluate(points)
        self._steps, self._fineness = 2, 1
        self.evaluations = 1
        self.acceptance_rates: list[float] = []

    def particles(self) -> Array:
        return self._to_target(self._points)

    def residuals(self) -> Array:
        """Minus the log importance weights, were the points drawn from N(0, I)."""
        return self._potential - _half_squares(self._points)

    def misfit(self, reported_axes: Callable[[Affine], Array]) -> float:
        """The residual's root-mean-square force along the worst of the reported parameters.

        A marginal's score is a conditional mean of that force, so this limits how far from Gaussian any
        one parameter is. Unlike the sd of the log weights, it does not grow with the dimension.
        """
        axes = reported_axes(self._to_target)
        forces = (self._gradient - self._points) @ (axes / np.linalg.norm(axes, axis=0))
        return math.sqrt(np.einsum("nd,nd->d", forces, forces).max() / len(forces))

    def gradients(self) -> Array:
        """∇V at the first particles, in the target's coordinates."""
        exact = self._guide is self._density
        gradient = self._gradient if exact else self._density.gradient(self._points[:_PROBES])
        return gradient @ np.linalg.inv(self._to_target.factor)

    def prepare(self, steps: int) -> None:
        """Replace particles that the map threw far up a wall, where every proposal would be rejected."""
        residuals = self.residuals()
        low, middle = np.quantile(residuals, [0.16, 0.5])
        stranded = residuals > middle + 4 * max(middle - low, 1)
        source = np.arange(len(residuals))
        source[stranded] = self._rng.choice(source[~stranded], stranded.sum())
        self._points, self._potential, self._gradient = (
            self._points[source],
            self._potential[source],
            self._gradient[source],
        )
        self._steps = steps
        self._choose_guide(exact_gradient=True)

    def move(self) -> None:
        count = len(self._points)
        angle = (_QUARTER_TURN / self._steps * self._rng.uniform(*_JITTER, count))[:, None]
        cos, sin = np.cos(angle), np.sin(angle)
        momentum = self._rng.standard_normal(self._points.shape)
        before = self._potential + _half_squares(momentum)

        z = self._points
        momentum -= angle / 2 * (self._gradient - z)
        for step in range(1, self._steps + 1):
            z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
            if step < self._steps:
                momentum -= angle * (self._guide.gradient(z) - z)
        if self._guide is self._density:
            potential, gradient = self._density.evaluate(z)
        else:
            potential, gradient = self._density.potential(z), self._guide.gradient(z)
        momentum -= angle / 2 * (gradient - z)
        self.evaluations += self._steps

        rejected = ~(np.log(self._rng.random(count)) < before - potential - _half_squares(momentum))
        for new, old in ((z, self._points), (potential, self._potential), (gradient, self._gradient)):
            new[rejected] = old[rejected]
        self._points, self._potential, self._gradient = z, potential, gradient
        self.acceptance_rates.append(1 - float(rejected.mean()))
        if self._guide_error() > _MAX_GUIDE_ERROR:  # then shorter steps would not raise the acceptance rate
            self._fineness *= 2
            self._choose_guide(exact_gradient=False)
        else:
            self._adapt_steps(self.acceptance_rates[-1])

    def refit_if_outgrown(self) -> bool:
        """Stretch the coordinates along directions in which the particles have spread far beyond N(0, I).

        Beside a wall the best Gaussian is much narrower than the target, and moves would only diffuse there.
        """
        count, dim = self._points.shape
        mean = self._points.mean(axis=0)
        centred = self._points - mean
        covariance = centred.T @ centred / count
        by_chance = (1 + math.sqrt(dim / count)) ** 2  # Marchenko and Pastur's upper edge
        if np.linalg.eigvalsh(covariance)[-1] < _OUTGROWN * by_chance:
            return False
        variances, axes = np.linalg.eigh(covariance)
        stretch = np.sqrt(np.where(variances > by_chance, variances, 1))
        change = Affine(mean, axes * stretch @ axes.T)
        exact_gradient = self._guide is self._density
        self._density = self._density.pulled_back(change)
        self._points, self._gradient = change.undo(self._points), self._gradient @ change.factor
        self._potential, self._to_target = (
            self._density.potential(self._points),
            self._to_target.after(change),
        )
        self._choose_guide(exact_gradient)
        self._steps = min(math.ceil(self._steps * math.sqrt(stretch.max())), _MAX_STEPS)
        return True

    def _choose_guide(self, exact_gradient: bool) -> None:
        """`exact_gradient` says whether the gradient at hand is the density's own."""
        self._guide = self._density.thinned(self._points, self._fineness, self._rng)
        if self._guide is not self._density or not exact_gradient:
            self._gradient = self._guide.gradient(self._points)

    def _guide_error(self) -> float:
        if self._guide is self._density:
            return 0.0
        return float((self._potential[:_PROBES] - self._guide.potential(self._points[:_PROBES])).std())

    def _adapt_steps(self, acceptance: float) -> None:
        if acceptance < _LOW_ACCEPTANCE:
            self._steps = min(math.ceil(self._steps * (1.3 if acceptance > 0.4 else 2)), _MAX_STEPS)
        elif acceptance > _HIGH_ACCEPTANCE and self._steps > 2:
            self._steps = math.floor(self._steps * 0.8)


def _half_squares(points: Array) -> Array:
    return np.asarray(np.einsum("nd,nd->n", points, points) / 2)
