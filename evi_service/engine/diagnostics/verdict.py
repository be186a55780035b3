"""From evidence to a verdict. Each check that objects says what is wrong and what to do next."""

import math
from collections.abc import Iterator

import numpy as np

from evi_service.engine.diagnostics.evidence import Evidence
from evi_service.engine.diagnostics.report import Verdict
from evi_service.engine.methods.base import MapEvidence, Method
from evi_service.engine.methods.evi_map import MAX_LOG_WEIGHT_SD, MAX_MISFIT
from evi_service.engine.targets.base import Target

Objection = tuple[Verdict, str]

# Each pair is where `caution` begins and where `unreliable` does. Ratios are judged alike with their inverses.
_MEAN_ERROR = (0.25, 0.5)
_TYPICAL_SD_RATIO = (1.12, 1.4)
_WORST_SD_RATIO = (1.25, 2.0)
# On a curved or many-moded target the sds of a few hundred exact draws are themselves this far off.
_TYPICAL_SD_RATIO_CURVED = (1.2, 1.4)
_WORST_SD_RATIO_CURVED = (1.35, 2.0)
_SPREAD_RATIO = (1.55, 2.0)
_NARROWEST_SPREAD = (2.5, 10.0)
_ENERGY_DISTANCE = (5.0, 20.0)  # over that of as many independent draws
_MAP_ERROR = (1.0, 4.0)  # the misfit or the log weights' sd, over what evi_map takes for enough
_CONDENSING_ERROR = (0.3, 1.0)
_MAX_DRIFT = 0.1
_MIN_PARTICLES, _MIN_MODE_PARTICLES = 50, 5
# Past this many particles, the exact distribution's own stand-in sets the floor of the energy distance.
_DISTANCE_PARTICLES = 500


def judge(target: Target, method: Method, evidence: Evidence) -> tuple[Verdict, list[str]]:
    cure = _cure(target, method, evidence)
    objections = [
        *(
            _map_objections(evidence.map)
            if evidence.map
            else _stein_objections(target, method, evidence, cure)
        ),
        *_mode_objections(target, evidence, cure),
        *_moment_objections(target, evidence, cure),
        *_run_objections(target, method, evidence),
    ]
    if not objections:
        return "good", [_approval(target, evidence)]
    objections.sort(key=lambda objection: objection[0] != "unreliable")
    return objections[0][0], [reason for _, reason in objections]


def _grade(value: float, thresholds: tuple[float, float], reason: str) -> Iterator[Objection]:
    if not value <= thresholds[0]:  # written so, a value that is not a number objects too
        yield ("caution" if value <= thresholds[1] else "unreliable"), reason


def _fold(ratio: float) -> float:
    return max(ratio, 1 / ratio) if ratio > 0 else math.inf


def _cure(target: Target, method: Method, evidence: Evidence) -> str:
    if evidence.map is not None and target.log_concave:
        return "Ask for more particles."
    if target.log_concave:
        return f"Use the method evi_map in place of {method.name}: it keeps the spread, and needs no tuning."
    return "Use the method auto with its own start, or more particles or iterations."


def _stein_objections(target: Target, method: Method, evidence: Evidence, cure: str) -> Iterator[Objection]:
    spread = evidence.spread
    if not target.normalisable:
        return
    # On thin, curved targets even exact random draws give a noisy ratio. Their true moments are checked instead.
    slack = 3 * spread.standard_error if target.exact and method.stochastic else 0
    ratio = float(np.clip(1, spread.ratio - slack, spread.ratio + slack))
    yield from _grade(
        _fold(ratio),
        _SPREAD_RATIO,
        f"The spread check finds {max(spread.ratio, 0):.2g} times the true variance, so intervals are too "
        f"{'narrow' if ratio < 1 else 'wide'}. {cure}",
    )
    if spread.narrowest is not None and evidence.mode_spreads is None and _fold(ratio) <= _SPREAD_RATIO[0]:
        by_chance = (1 - math.sqrt(target.dim / evidence.count)) ** 2  # Marchenko and Pastur's lower edge
        yield from _grade(
            _fold(min((spread.narrowest + target.dim * slack) / by_chance, 1)),
            _NARROWEST_SPREAD,
            f"In one direction the particles have only {max(spread.narrowest, 0):.2g} times the true variance. {cure}",
        )


def _mode_objections(target: Target, evidence: Evidence, cure: str) -> Iterator[Objection]:
    """The distance between modes dominates every overall moment, and would hide a collapse within one."""
    if evidence.mode_spreads is None:
        return
    ratios, counts = evidence.mode_spreads
    beyond_chance = np.abs(np.log(ratios)) - 2.5 / np.sqrt(2 * counts * target.dim)
    worst = int(np.argmax(np.where(counts >= _MIN_MODE_PARTICLES, beyond_chance, -np.inf)))
    if counts[worst] >= _MIN_MODE_PARTICLES:
        reason = (
            f"Within component {worst + 1}, the sd is about {ratios[worst]:.2g} times the true one. {cure}"
        )
        yield from _grade(float(np.exp(beyond_chance[worst])), _TYPICAL_SD_RATIO, reason)


def _moment_objections(target: Target, evidence: Evidence, cure: str) -> Iterator[Objection]:
    errors, ratios = evidence.mean_errors, evidence.sd_ratios
    if errors is None or ratios is None:
        return
    names = target.parameters
    worst = int(errors.argmax())
    yield from _grade(
        errors[worst],
        _MEAN_ERROR,
        f"The mean of {names[worst]!r} is off by about {errors[worst]:.2g} sd. {cure}",
    )
    typical, worst = float(np.median(ratios)), int(np.argmax([_fold(ratio) for ratio in ratios]))
    yield from _grade(
        _fold(typical),
        _TYPICAL_SD_RATIO if target.log_concave else _TYPICAL_SD_RATIO_CURVED,
        f"A typical sd is about {typical:.2g} times the true one. {cure}",
    )
    if _fold(typical) <= _TYPICAL_SD_RATIO[1]:
        reason = f"The sd of {names[worst]!r} is about {ratios[worst]:.2g} times the true one. {cure}"
        yield from _grade(
            _fold(ratios[worst]), _WORST_SD_RATIO if target.log_concave else _WORST_SD_RATIO_CURVED, reason
        )
    if evidence.energy_distance is not None and evidence.independent_energy_distance:
        times = evidence.energy_distance / evidence.independent_energy_distance
        yield from _grade(
            times * min(1, _DISTANCE_PARTICLES / evidence.count),
            _ENERGY_DISTANCE,
            f"The particles are {times:.2g} times as far from the exact distribution as independent draws would "
            f"be; a mode may have the wrong share. {cure}",
        )


def _map_objections(evidence: MapEvidence) -> Iterator[Objection]:
    if not evidence.moves:
        yield from _grade(
            max(evidence.misfit / MAX_MISFIT, evidence.log_weight_sd / MAX_LOG_WEIGHT_SD),
            _MAP_ERROR,
            f"The affine map alone does not fit the target: its misfit is {evidence.misfit:.2g}, and its log "
            f"weights have sd {evidence.log_weight_sd:.2g}. Set `method.correction` to auto.",
        )
    elif not evidence.settled:
        yield (
            "caution" if evidence.memory < 0.7 else "unreliable",
            f"The moments had not settled after {evidence.moves} correcting moves, of which "
            f"{evidence.acceptance_rate:.0%} were accepted. Raise `method.max_moves`; for a regression with "
            "separation, a smaller `prior_scale` helps too.",
        )
    yield from _grade(
        evidence.condensing_error,
        _CONDENSING_ERROR,
        f"Merging rows changed the log density by {evidence.condensing_error:.2g}. Set `method.condense` to false.",
    )


def _run_objections(target: Target, method: Method, evidence: Evidence) -> Iterator[Objection]:
    if not target.normalisable:
        yield (
            "caution",
            (
                "This target has no normaliser, so the particles' spread along x1 depends on the start and the "
                "run's length. Use it to look at a method's behaviour, and report no interval from it."
            ),
        )
    elif evidence.map is None and not evidence.converged:
        noise = (
            math.sqrt(2 / evidence.count) * (1 + math.sqrt(2 * math.log(2 * target.dim)))
            if method.stochastic
            else 0
        )
        if evidence.drift is None:
            yield "caution", "The run was too short to show that it has converged. Raise `method.iterations`."
        elif evidence.drift > _MAX_DRIFT + noise:
            yield (
                "caution",
                (
                    f"The run has not converged: over its second half a mean or sd still moved by {evidence.drift:.2g} "
                    "sd. Raise `method.iterations`."
                ),
            )
    if evidence.count < _MIN_PARTICLES:
        yield (
            "caution",
            f"{evidence.count} particles are too few for an interval's ends. Ask for at least {_MIN_PARTICLES}.",
        )


def _approval(target: Target, evidence: Evidence) -> str:
    if evidence.map is None:
        assert evidence.sd_ratios is not None
        against = "the exact distribution" if target.exact else "the target's gradient and curvature"
        return (
            f"The run settled, and agrees with {against}: its sds are within "
            f"{math.ceil(100 * np.abs(evidence.sd_ratios - 1).max())}% of the true ones. You can use these particles."
        )
    if evidence.map.moves:
        how = f"The moments settled after {evidence.map.moves} Metropolis-corrected moves"
    else:
        how = "The posterior is close to a Gaussian, and the map fits it closely"
    return f"{how}. You can report these intervals."
