"""Looks beyond a run's particles, for mass that no amount of agreement among them would reveal."""

import math
from collections.abc import Iterator

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.verdict import Objection
from evi_service.engine.targets.density import Density
from evi_service.engine.targets.unknown.survey import Survey

_PRIOR_CURE = "Give it a proper prior, or bounds."
# How far out an axis is probed: for a plain coordinate in sds, and for a logarithm in its own units.
_SDS, _LOGS = np.array([1e2, 1e4, 1e12, 1e15]), np.array([15.0, 30.0, 60.0, 120.0])
_MAGNIFICATIONS = 8 * 2 ** np.arange(0, 10, 0.75)
_MAGNIFIED_PARTICLES = 16
# The share of the mass that may lie far beyond the particles.
_FAR_MASS = 0.02
# The share of the variance that modes with no particle may hold.
_UNSEEN_VARIANCE = 0.1


def flatness(survey: Survey, names: list[str]) -> Iterator[Objection]:
    if (direction := survey.modes[0].flat) is not None:
        involved = [repr(names[i]) for i in np.argsort(-np.abs(direction))[:4] if abs(direction[i]) > 0.1]
        what = (
            f"a combination of {' and '.join(involved)}"
            if involved[1:]
            else "".join(involved) or "a direction"
        )
        yield (
            "unreliable",
            f"The posterior is improper: neither the data nor a prior limits {what}. {_PRIOR_CURE}",
        )


def stillness(particles: Array, names: list[str]) -> Iterator[Objection]:
    """To the chains' own checks, a parameter that never moves looks perfectly known."""
    if (still := np.ptp(particles, axis=0) <= 1e-12 * np.abs(particles).max(axis=0)).any():
        yield (
            "unreliable",
            f"All particles have the same {names[int(still.argmax())]!r}, to 12 digits. The posterior may be "
            "improper: give it a proper prior, or write it as its distance from that value.",
        )


def far_mass(
    density: Density, particles: Array, logarithmic: np.ndarray, names: list[str]
) -> Iterator[Objection]:
    dim, some = density.dim, particles[:_MAGNIFIED_PARTICLES]
    heights = density.potential(some)
    middle = int(np.argsort(heights)[len(some) // 2])
    sds = particles.std(axis=0) + 1e-300
    distances = np.where(logarithmic, _LOGS[:, None] + 4 * sds, _SDS[:, None] * sds)
    rises = np.array(
        [[density.potential(some[middle] + np.diag(sign * row)) for row in distances] for sign in (-1, 1)]
    )
    rises -= heights[middle]
    # To have a finite integral, a density must fall faster than 1/x, or fall at all along a logarithm.
    needed = np.where(logarithmic, 1e-6, math.log(_SDS[-1] / _SDS[-2]) + 1e-3)
    endless = (rises[:, -1] - rises[:, -2] < needed).any(axis=0)
    if endless.any():
        name = names[int(endless.argmax())]
        yield (
            "unreliable",
            f"The posterior is improper: it does not fall away as {name!r} goes to an extreme. {_PRIOR_CURE}",
        )
        return

    centre = np.median(particles, axis=0)
    magnified = centre + _MAGNIFICATIONS[:, None, None] * (some - centre)
    log_masses = heights - density.potential(magnified.reshape(-1, dim)).reshape(-1, len(some))
    log_masses = np.sort(log_masses, axis=1)[:, len(some) // 4] + dim * np.log(_MAGNIFICATIONS)
    along_axes = (np.log(distances / sds) - rises).max(axis=(0, 1))
    if max(log_masses.max(), along_axes.max()) > math.log(_FAR_MASS):
        where = (
            f"along {names[int(along_axes.argmax())]!r}"
            if along_axes.max() > log_masses.max()
            else "all round"
        )
        yield (
            "caution",
            f"The posterior has mass far beyond the particles, {where}: a very heavy tail, or a much wider "
            "second part. Its sds are not to be trusted. Use priors with lighter tails.",
        )


def missed_modes(survey: Survey, particles: Array) -> Iterator[Objection]:
    if not survey.complete:
        yield (
            "caution",
            f"The search found {len(survey.modes)} modes and was still finding more, so some are missing and the "
            "weights are uncertain. If the modes are relabellings of one another, make a parameter `ordered`.",
        )
    unseen = np.bincount(survey.nearest(particles)[0], minlength=len(survey.modes)) == 0
    offsets = np.array([mode.gaussian.mean for mode in survey.modes]) - particles.mean(axis=0)
    # A Gaussian's estimate of a mode's mass is trusted only where the mode is apart from the particles.
    squares = (offsets / (particles.std(axis=0) + 1e-300)) ** 2
    if (survey.weights * unseen @ np.where(squares > 16, squares, 0)).max() > _UNSEEN_VARIANCE:
        yield (
            "caution",
            f"A distant mode with about {survey.weights[unseen].max():.2g} of the mass has no particle, and would "
            "widen the sds. Raise `particles`, or rule the mode out with bounds or a prior.",
        )
