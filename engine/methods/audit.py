"""A second opinion on particles that nothing has objected to, where the target's moments are not known.

Stein's identities hold for particles that are wrong in many ways, and the Riesz energy meets them by
construction. So the default method, whose Metropolis-corrected moves are exact and bring their own evidence,
runs from a start of its own. The particles must agree with its draws, with room to spare for their noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.errors import DivergedError
from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.checks import MAX_MEAN_ERROR, MAX_QUANTILE_ERROR, MAX_SD_ERROR
from evi_service.engine.diagnostics.mixing import STATISTICS, Mixing
from evi_service.engine.diagnostics.thinning import discrepancies
from evi_service.engine.diagnostics.verdict import Findings, Objection
from evi_service.engine.methods.auto import Auto
from evi_service.engine.methods.base import Problem
from evi_service.engine.methods.evi.evi_map import EviMap
from evi_service.engine.methods.evidence import Unconfirmed, approval
from evi_service.engine.targets.base import Target

# The errors that a good result may have in each of STATISTICS, in sds.
_BOUNDS = np.array([[MAX_MEAN_ERROR], [MAX_SD_ERROR], [MAX_QUANTILE_ERROR], [MAX_QUANTILE_ERROR]])
# The room left for the draws' own noise, and how many times a bound makes a result unreliable.
_STANDARD_ERRORS, _UNRELIABLE = 2.5, 3.0
# A round takes this many batches of draws, or fewer where they would hold too many values.
_BATCH, _BATCHES, _MIN_BATCHES, _MAX_VALUES = 100, 20, 4, 250_000
# Rounds go on while the draws' noise leaves the answer open.
_MAX_ROUNDS = 6


@dataclass(frozen=True)
class _Comparison:
    """Each array is (STATISTICS, parameters), in sds."""

    errors: Array
    margins: Array

    @property
    def passed(self) -> bool:
        return bool((self.errors + self.margins <= _BOUNDS).all())

    @property
    def failed(self) -> bool:
        return bool((self.errors - self.margins > _BOUNDS).any())

    def objections(self, names: list[str], cure: str) -> Iterator[Objection]:
        if self.passed:
            return
        excess = self.errors / _BOUNDS
        ranked = excess if excess.max() > 1 else excess + self.margins / _BOUNDS
        worst = np.unravel_index(ranked.argmax(), excess.shape)
        yield (
            "caution" if excess.max() <= _UNRELIABLE else "unreliable",
            f"Against Metropolis-corrected chains, the {STATISTICS[worst[0]]} of {names[worst[1]]!r} is off by "
            f"{self.errors[worst]:.2f} ± {self.margins[worst]:.2f} sd, and must be shown to be within "
            f"{_BOUNDS[worst[0], 0]}. {cure}",
        )


def audited(findings: Findings, problem: Problem, particles: Array, pulse: Callable[[], None]) -> Findings:
    """`findings`, settled if they are unconfirmed. `pulse` is called after each move, and may raise to stop."""
    if not isinstance(findings, Unconfirmed):
        return findings
    target, reported = problem.target, problem.target.to_reported(particles)
    pool, variances = [], []
    for rounds in range(1, _MAX_ROUNDS + 1):
        try:
            draws, theirs = _exact_draws(target, problem.rng, pulse)
        except (DivergedError, np.linalg.LinAlgError):
            return _unconfirmable(findings, ("caution", "They diverged."))
        if theirs.objections:
            return _unconfirmable(findings, min(theirs.objections, key=lambda each: each[0] != "unreliable"))
        worth = theirs.metrics.ess or len(draws)
        pool.append(draws)
        variances.append(
            Mixing.of(draws.reshape(-1, _BATCH, draws.shape[1])).errors ** 2 * len(draws) / worth
        )
        margins = _STANDARD_ERRORS * np.sqrt(np.sum(variances, axis=0)) / rounds
        comparison = _Comparison(discrepancies(reported, np.vstack(pool)), margins)
        if comparison.passed or comparison.failed:
            break
    return Findings(
        list(comparison.objections(target.parameters, findings.cure)),
        approval(f"{rounds * len(draws):,} Metropolis-corrected draws", comparison.errors[1]),
        findings.metrics.model_copy(update={"mean_error": float(comparison.errors[0].max())}),
        findings.effective_sizes,
    )


def _unconfirmable(findings: Findings, objection: Objection) -> Findings:
    reason = (
        "These particles cannot be confirmed, as the method auto, which would check them, has trouble here too. "
        f"Run that method to mend it. Its trouble: {objection[1]}"
    )
    return Findings([(objection[0], reason)], "", findings.metrics, findings.effective_sizes)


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
