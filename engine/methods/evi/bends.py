"""A map that is not Gaussian in the few directions that end at a wall.

A level in which the event never happens has a posterior like half a normal: the prior on one side, and on the
other a wall that may be thirty times as steep. A Hamiltonian path must then take thirty times as many steps.
Bending that coordinate by a softplus stretches the wall until both sides are alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.compiled.arithmetic import in_registers, log, softplus
from evi_service.engine.core.compiled.kernels import Callee, Kernel, floats
from evi_service.engine.core.compiled.tracing import Memory, Value, loop, when
from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density, Walls

# With these, a softplus is within a few percent of the map from a normal to half a normal.
_SHARPNESS, _KNEE = 1.7, -0.45
# Where V is looked at along a wall's normal, in the Gaussian's sds. The best Gaussian stands about two of its
# sds from a wall, and is half as wide as the truth.
_GRID = np.array([-4.5, -3.7, -3.2, -2.8, -2.5, -2.2, -1.9, -1.6, -1.2, -0.6, 0, 1, 2.2, 3.6, 5.5, 8, 12])
_FINE = np.linspace(_GRID[0], _GRID[-1], 331)
# The normal quantiles at which a bend's slope is fitted, and the one at which its place is.
_LEVELS, _ANCHOR = np.linspace(-2.1, 2.1, 8), 1
# A direction is bent if its open side is this many times as wide as the other. That side is then widened, as a
# slice through the mean is narrower than a marginal.
_LOPSIDED, _WIDER = 1.25, 1.3


@dataclass(frozen=True)
class Bends:
    """z ↦ place + least·z + rise·softplus(z − knee), on each of the leading coordinates."""

    place: Array
    least: Array
    rise: Array

    def __call__(self, points: Array) -> Array:
        """In the points' own precision."""
        z, bent = points[:, : len(self.place)], points.copy()
        bent[:, : len(self.place)] = self.place + self.least * z + self.rise * _softplus(z)[0]
        return bent

    def with_slopes(self, points: Array) -> tuple[Array, Array, Array]:
        """The bent points; and for the bent coordinates, the map's slope and the slope of its logarithm."""
        share = _softplus(points[:, : len(self.place)])[1]
        slopes = self.least + (steepened := self.rise * share)
        return self(points), slopes, _SHARPNESS * steepened * (1 - share) / slopes


@dataclass
class Bent(Density):
    inner: Density
    bends: Bends

    def __post_init__(self) -> None:
        self.dim, self._bent = self.inner.dim, slice(0, len(self.bends.place))

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        bent, slopes, growth = self.bends.with_slopes(points)
        potential, gradient = self.inner.evaluate(bent)
        gradient[:, self._bent] = gradient[:, self._bent] * slopes - growth
        return potential - np.log(slopes).sum(axis=1), gradient

    def potential(self, points: Array) -> Array:
        bent, slopes, _ = self.bends.with_slopes(points)
        return np.asarray(self.inner.potential(bent) - np.log(slopes).sum(axis=1))

    def gradient(self, points: Array) -> Array:
        bent, slopes, growth = self.bends.with_slopes(points)
        gradient = self.inner.gradient(bent)
        gradient[:, self._bent] = gradient[:, self._bent] * slopes - growth
        return gradient

    @cached_property
    def kernel(self) -> Kernel | None:
        if (inner := self.inner.kernel) is None:
            return None
        shape, count = {name: floats(each) for name, each in vars(self.bends).items()}, self._bent.stop
        scratch = self.dim + 2 * count + inner.scratch
        return Kernel(_bent, scratch, inner.cost + count, inner=inner, dim=self.dim, count=count, **shape)


def _bent(
    points: Memory,
    gradient: Memory,
    potential: Memory,
    scratch: Memory,
    inner: Callee,
    dim: Value,
    count: Value,
    place: Memory,
    least: Memory,
    rise: Memory,
) -> None:
    bent, slopes, growths = scratch, scratch + dim, scratch + (dim + count)
    for i in loop(count, dim):
        bent[i] = points[i]
    for i in loop(0, count):
        for z, own, slope, growth, total in in_registers(points, bent, slopes, growths, potential):
            soft, share = softplus(_SHARPNESS * (z[i] - _KNEE))
            own[i] = place[i] + least[i] * z[i] + rise[i] * soft * (1 / _SHARPNESS)
            slope[i] = least[i] + rise[i] * share
            growth[i] = _SHARPNESS * rise[i] * share * (1 - share) * (1 / slope[i])
            with when(potential.given):
                total[0] -= log(slope[i]).cast("fpext", "double")
    inner(bent, gradient, potential, growths + count)
    with when(gradient.given):
        for i in loop(0, count):
            gradient[i] = gradient[i] * slopes[i] - growths[i]


def fit_bends(density: Density, walls: Walls) -> tuple[Affine, Bends] | None:
    """For a density close to N(0, I): new axes, of which the first cross the walls, and a bend for each of those."""
    if not len(walls.normals):
        return None
    # Along each of these, the distance to every other wall stays as it is.
    axes = np.linalg.solve(walls.normals @ walls.normals.T, walls.normals)
    widths = 1 / np.linalg.norm(axes, axis=1)
    heights = density.along(axes * widths[:, None], _GRID)
    place, least, rise = _fit(heights, walls.blurs / widths)
    bent = least + rise > _LOPSIDED * least
    if not bent.any():
        return None
    order, others = np.argsort(~bent, kind="stable"), linalg.qr(walls.normals.T)[0][:, len(axes) :]
    factor = np.column_stack([(axes * widths[:, None])[order].T, others])
    return Affine(np.zeros(density.dim), factor), Bends(
        place[bent], least[bent], (rise + (_WIDER - 1) * np.minimum(rise, 1))[bent]
    )


def _fit(heights: Array, blurs: Array) -> tuple[Array, Array, Array]:
    """From V on the grid, a row for each wall. A wall's place varies by its blur with the other coordinates."""
    heights, step = np.nan_to_num(heights - heights.min(axis=1, keepdims=True), nan=50), _FINE[1] - _FINE[0]
    kernels = np.exp(-((np.arange(-60, 61) * step / (blurs[:, None] + step / 2)) ** 2).clip(0, 200) / 2)
    quantiles, masses = np.empty((2, len(heights), len(_LEVELS)))
    for i, (height, kernel) in enumerate(zip(-heights.clip(0, 50), kernels, strict=True)):
        mass = np.convolve(np.exp(np.interp(_FINE, _GRID, height)), kernel, "same")
        mass /= mass.sum()
        quantiles[i] = np.interp(special.ndtr(_LEVELS), mass.cumsum() - mass / 2, _FINE)
        masses[i] = np.interp(quantiles[i], _FINE, mass)
    slopes = np.exp(-(_LEVELS**2) / 2) / np.sqrt(2 * np.pi) * step / masses
    soft, share = _softplus(_LEVELS)
    terms = np.stack([1 / slopes, share / slopes], axis=1)  # least squares, of relative errors
    least, rise = np.matvec(np.linalg.pinv(terms @ terms.mT), terms.sum(axis=2)).T
    least = np.maximum(least, slopes[:, 0] / 2)
    return quantiles[:, _ANCHOR] - least * _LEVELS[_ANCHOR] - rise * soft[_ANCHOR], least, rise


def _softplus(z: Array) -> tuple[Array, Array]:
    """Its value and its slope."""
    scaled = _SHARPNESS * (z - _KNEE)
    share = 1 / (1 + np.exp(-(bounded := scaled.clip(-30, 30))))
    return (np.maximum(scaled, bounded) - np.log(share)) / _SHARPNESS, share
