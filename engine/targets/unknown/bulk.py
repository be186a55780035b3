"""Finds where the mass is, when the density's peak is a spike that holds none of it, as in a funnel's neck."""

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density
from evi_service.engine.targets.unknown.descent import descend
from evi_service.engine.targets.unknown.modes import Mode

_PAIRS, _TRIALS, _CHECKS = 6, 200, 64
_FIRST_LOG_SD = -2.0
# A fit that has gone this far has found no end to the density.
_FARTHEST = 1e12


def bulk_fit(density: Density, starts: Array, longest: Array, rng: np.random.Generator) -> Mode | None:
    """The product of normals that is closest to the density. Its `log_mass` errs on the low side."""
    dim, half = density.dim, rng.standard_normal((_PAIRS, density.dim))
    half /= np.sqrt((half**2).mean(axis=0))
    fits = np.hstack([starts, np.full(starts.shape, _FIRST_LOG_SD)])
    energy = _FreeEnergy(density, np.vstack([half, -half]))
    fits, heights = descend(energy, fits, _TRIALS, np.concatenate([longest, np.ones(dim)]))
    mean, log_sds = np.split(fits[heights.argmin()], 2)
    gaussian = Affine(mean, np.diag(np.exp(log_sds)))
    z = rng.standard_normal((_CHECKS, dim))
    potential = float(np.median(density.potential(gaussian(z)) - np.vecdot(z, z) / 2))
    sound = (
        np.isfinite([heights.min(), potential]).all() and np.abs([mean, np.exp(log_sds)]).max() < _FARTHEST
    )
    return Mode(gaussian, potential, None) if sound else None


class _FreeEnergy(Density):
    """Over means and log sds: the mean of V at fixed standard points, less the entropy."""

    def __init__(self, density: Density, base: Array) -> None:
        self._density, self._base, self.dim = density, base, 2 * density.dim

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        means, log_sds = np.split(points, 2, axis=1)
        offsets = np.exp(log_sds)[:, None] * self._base
        potential, gradient = self._density.evaluate((means[:, None] + offsets).reshape(-1, means.shape[1]))
        gradient = gradient.reshape(offsets.shape)
        slopes = np.hstack([gradient.mean(axis=1), (gradient * offsets).mean(axis=1) - 1])
        return potential.reshape(len(points), -1).mean(axis=1) - log_sds.sum(axis=1), slopes
