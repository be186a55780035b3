"""A second opinion on particles that nothing has objected to, where the target's moments are not known.

Stein's identities hold for particles that are wrong in many ways, and the Riesz energy meets them by
construction. So the default method, whose Metropolis-corrected moves are exact and bring their own evidence,
runs from a start of its own. The particles must agree with its draws, with room to spare for their noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.mixing import STATISTICS, Mixing
from evi_service.engine.diagnostics.thinning import discrepancies
from evi_service.engine.diagnostics.verdict import Findings, Objection
from evi_service.engine.methods.auto import Auto
from evi_service.engine.methods.base import Problem
from evi_service.engine.methods.evi.evi_map import EviMap
from evi_service.engine.methods.evidence import GENERAL_CURE, UNCONFIRMED, approval
from evi_service.engine.targets.base import Target

# The errors that a good result may have in each of STATISTICS, in sds.
_BOUNDS = np.array([[0.15], [0.12], [0.35], [0.35]])
# The room left for the draws' own noise, and how many times a bound makes a result unreliable.
_STANDARD_ERRORS, _UNRELIABLE = 2.5, 3.0
# Draws are taken in batches: this many, unless they would hold more values than the last number.
_BATCH, _BATCHES, _MAX_VALUES = 100, 40, 1_000_000
_MIN_BATCHES = 4


def audited(findings: Findings, problem: Problem, particles: Array, pulse: Callable[[], None]) -> Findings:
    """`findings`, settled if they are unconfirmed. `pulse` is called after each move, and may raise to stop."""
    if findings.objections != [UNCONFIRMED]:
        return findings
    target = problem.target
    draws, theirs = _exact_draws(target, problem.rng, pulse)
    if theirs.objections:
        reason = (
            f"These particles cannot be confirmed, as exact moves fail here too. {theirs.objections[0][1]}"
        )
        return replace(findings, objections=[(theirs.objections[0][0], reason)])

    errors = discrepancies(target.to_reported(particles), draws)
    worth = len(draws) if theirs.effective_sizes is None else theirs.effective_sizes
    noise = Mixing.of(draws.reshape(-1, _BATCH, draws.shape[1])).errors * np.sqrt(len(draws) / worth)
    return replace(
        findings,
        objections=list(_objections(target.parameters, errors, _STANDARD_ERRORS * noise)),
        approval=approval(f"{len(draws):,} draws from Metropolis-corrected chains", errors[1]),
        metrics=findings.metrics.model_copy(update={"mean_error": float(errors[0].max())}),
    )


def _exact_draws(
    target: Target, rng: np.random.Generator, pulse: Callable[[], None]
) -> tuple[Array, Findings]:
    """Reported parameters, and the evidence on them."""
    width = max(target.dim, len(target.parameters))
    count = _BATCH * max(min(_BATCHES, _MAX_VALUES // (_BATCH * width)), _MIN_BATCHES)
    method, _ = Auto().choose(target)
    if isinstance(method, EviMap):
        method = EviMap(correction="always")
    problem = Problem(target, target.rough_draws(count, rng), True, rng)
    method = method.resolve(problem)
    for state in method.states(problem):
        final = state
        pulse()
    return target.to_reported(final.particles), method.findings(target, final, None)


def _objections(names: list[str], errors: Array, margins: Array) -> Iterator[Objection]:
    """Each array is (STATISTICS, parameters)."""
    if ((errors + margins) <= _BOUNDS).all():
        return
    excess = errors / _BOUNDS
    worst = np.unravel_index(
        (excess if excess.max() > 1 else excess + margins / _BOUNDS).argmax(), excess.shape
    )
    yield (
        "caution" if excess.max() <= _UNRELIABLE else "unreliable",
        f"Against Metropolis-corrected chains, the {STATISTICS[worst[0]]} of {names[worst[1]]!r} is off by "
        f"{errors[worst]:.2g} ± {margins[worst]:.1g} sd, where {_BOUNDS[worst[0], 0]} is allowed. {GENERAL_CURE}",
    )
