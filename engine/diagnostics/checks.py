"""Checks on measurements of a set of particles. `cure` is the advice that an objection ends with."""

import math
from collections.abc import Iterator

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.stein import Spread
from evi_service.engine.diagnostics.verdict import Objection, fold, grade

# How far a good result's means, sds and 5% and 95% quantiles may be from the true ones, in sds.
MAX_MEAN_ERROR, MAX_SD_ERROR, MAX_QUANTILE_ERROR = 0.15, 0.12, 0.35
# Each pair is where `caution` begins and where `unreliable` does.
_MEAN_ERROR = (0.25, 0.5)
_TYPICAL_SD_RATIO = (1.12, 1.4)
_WORST_SD_RATIO = (1.25, 2.0)
_SPREAD_RATIO = (1.55, 2.0)
_NARROWEST_SPREAD = (2.5, 10.0)
_ENERGY_DISTANCE = (5.0, 20.0)  # over that of as many independent draws
_MAX_DRIFT = 0.1
_MIN_MODE_PARTICLES = 5
# Past this many particles, the exact distribution's own stand-in sets the floor of the energy distance.
_DISTANCE_PARTICLES = 500


def spread_objections(
    spread: Spread, shape: tuple[int, ...], slack: float, one_mode: bool, cure: str
) -> Iterator[Objection]:
    """`slack` is how far the ratio may be off by chance, for particles of this `shape`."""
    count, dim = shape
    ratio = float(np.clip(1, spread.ratio - slack, spread.ratio + slack))
    yield from grade(
        fold(ratio),
        _SPREAD_RATIO,
        f"The spread check finds {max(spread.ratio, 0):.2g} times the true variance, so intervals are too "
        f"{'narrow' if ratio < 1 else 'wide'}. {cure}",
    )
    if spread.narrowest is not None and one_mode and fold(ratio) <= _SPREAD_RATIO[0]:
        by_chance = (1 - math.sqrt(dim / count)) ** 2  # Marchenko and Pastur's lower edge
        yield from grade(
            fold(min((spread.narrowest + dim * slack) / by_chance, 1)),
            _NARROWEST_SPREAD,
            f"In one direction the particles have only {max(spread.narrowest, 0):.2g} times the true variance. {cure}",
        )


def mode_objections(ratios: Array, counts: Array, dim: int, cure: str) -> Iterator[Objection]:
    """The distance between modes dominates every overall moment, and would hide a collapse within one."""
    beyond_chance = np.abs(np.log(ratios)) - 2.5 / np.sqrt(2 * counts * dim)
    worst = int(np.argmax(np.where(counts >= _MIN_MODE_PARTICLES, beyond_chance, -np.inf)))
    if counts[worst] >= _MIN_MODE_PARTICLES:
        reason = (
            f"Within component {worst + 1}, the sd is about {ratios[worst]:.2g} times the true one. {cure}"
        )
        yield from grade(float(np.exp(beyond_chance[worst])), _TYPICAL_SD_RATIO, reason)


def moment_objections(
    names: list[str], errors: Array, ratios: Array, known: bool, cure: str
) -> Iterator[Objection]:
    """For each parameter, its mean's error in true sds, and its sd over the true one: `known`, or estimated."""
    worst = int(errors.argmax())
    yield from grade(
        errors[worst],
        _MEAN_ERROR,
        f"The mean of {names[worst]!r} is off by about {errors[worst]:.2g} sd. {cure}",
    )
    typical, worst = float(np.median(ratios)), int(np.argmax([fold(ratio) for ratio in ratios]))
    reason = f"A typical sd is about {typical:.2g} times the true one. {cure}"
    yield from grade(fold(typical), _TYPICAL_SD_RATIO, reason)
    if fold(typical) > _TYPICAL_SD_RATIO[1]:
        return
    allowed = _WORST_SD_RATIO[0]
    if known:
        if fold(ratios[worst]) <= allowed:  # 12% short folds to more than 12% over does
            worst = int(np.abs(ratios - 1).argmax())
        allowed = fold(1 + math.copysign(MAX_SD_ERROR, ratios[worst] - 1))
    reason = f"The sd of {names[worst]!r} is about {ratios[worst]:.3g} times the true one. {cure}"
    yield from grade(fold(ratios[worst]), (allowed, _WORST_SD_RATIO[1]), reason)


def distance_objections(times: float, count: int, cure: str) -> Iterator[Objection]:
    """`times` is the energy distance over that of `count` independent draws."""
    yield from grade(
        times * min(1, _DISTANCE_PARTICLES / count),
        _ENERGY_DISTANCE,
        f"The particles are {times:.2g} times as far from the exact distribution as independent draws would "
        f"be; a mode may have the wrong share. {cure}",
    )


def drift_objections(drift: float | None, shape: tuple[int, ...], stochastic: bool) -> Iterator[Objection]:
    """For a run that has met no stopping rule of its own."""
    count, dim = shape
    noise = math.sqrt(2 / count) * (1 + math.sqrt(2 * math.log(2 * dim))) if stochastic else 0
    if drift is None:
        yield "caution", "The run was too short to show that it has converged. Raise `method.iterations`."
    elif drift > _MAX_DRIFT + noise:
        yield (
            "caution",
            f"The run has not converged: over its second half a mean or sd still moved by {drift:.2g} "
            "sd. Raise `method.iterations`.",
        )
