"""Hamiltonian Monte Carlo on a few dozen chains that tune themselves together, and are kept until they suffice."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.errors import InputError
from evi_service.engine.diagnostics.verdict import Findings
from evi_service.engine.methods.base import Method, Problem, State
from evi_service.engine.methods.chains.chain_evidence import Aims
from evi_service.engine.methods.chains.frames import Frame
from evi_service.engine.methods.chains.keeping import kept_states
from evi_service.engine.methods.chains.leaps import Leaps
from evi_service.engine.methods.chains.moves import Chains
from evi_service.engine.methods.chains.pool import pool_bytes
from evi_service.engine.methods.chains.quarter_turns import QuarterTurns
from evi_service.engine.methods.chains.tuning import Tuner
from evi_service.engine.methods.evidence import Agreement
from evi_service.engine.targets.base import Target
from evi_service.engine.targets.unknown.target import UnknownTarget

# Beyond this dimension a dense frame costs more than the gradients that it saves.
_MOST_DENSE = 600
# A few minutes of arithmetic: a large model that mixes badly is to get a verdict before its time limit.
_MOST_ELEMENTS, _EVALUATIONS = 2e11, (1000, 40_000)
# No run can mend an improper posterior, so a short one will do to show it.
_EVALUATIONS_IF_IMPROPER = 1000
# Group effects come in coordinates that leave no far tail to be found by luck. They need so little warm-up that
# twice the chains pay, while those fit in the cache.
_MULTILEVEL_DRAWS, _WIDEST_FOR_MORE_CHAINS = 2560, 1500
_SLOW_CURE = "Raise `method.max_evaluations`, or use priors that say more."
_DIVERGENCE_CURE = (
    "Write effects as mu + tau * z with z ~ normal(0, 1), or use a prior that keeps a scale from 0."
)
_GROUPS_CURE = "Remove the group effects that the data say least about, or write || for |."


class Hmc(Method):
    """Many Hamiltonian chains, run until R-hat and the Monte Carlo errors suffice. Best for your own model."""

    name: Literal["hmc"] = "hmc"
    chains: int | None = Field(
        None, ge=16, le=1024, description="By default 32 to 128: more for a small model."
    )
    draws: int | None = Field(
        None,
        ge=1,
        le=40_000,
        description="The fewest draws, of all chains, to choose the particles from. By default a few thousand.",
    )
    max_evaluations: int | None = Field(
        None,
        ge=1,
        le=10_000_000,
        description="About the most gradients for each chain: by default 40,000, or fewer for a large model.",
    )

    default_particles: ClassVar[int | None] = 1000
    stochastic: ClassVar[bool] = True

    def check(self, target: Target, count: int) -> None:
        if not target.normalisable:
            raise InputError(
                "This target has no normaliser, so chains would spread for ever. Use evi_im.", "method"
            )

    def memory_bytes(self, target: Target, count: int) -> int:
        width = max(target.dim, len(target.parameters))
        dense = target.dim if not target.multilevel else min(target.dim, _MOST_DENSE)
        moving = 160 * (self.chains or 128) * target.dim + 80 * dense**2
        return moving + pool_bytes(width, max(count, self.draws or 0))

    def divergence_cure(self) -> str:
        return "The posterior may be improper. Give every parameter a proper prior."

    def resolve(self, problem: Problem) -> Self:
        target = problem.target
        short_run = target.multilevel and target.dim <= _WIDEST_FOR_MORE_CHAINS
        chains = self.chains or 32 * (1 + target.cheap) * (1 + short_run)
        draws = self.draws or (_MULTILEVEL_DRAWS if target.multilevel else min(64 * chains, 40_000))
        cost = target.cost if isinstance(target, UnknownTarget) else 1
        evaluations = self.max_evaluations or int(np.clip(_MOST_ELEMENTS / (cost * chains), *_EVALUATIONS))
        return self.model_copy(update={"chains": chains, "draws": draws, "max_evaluations": evaluations})

    def states(self, problem: Problem) -> Iterator[State]:
        assert self.chains and self.draws and self.max_evaluations
        target, rng, leaps, evaluations = problem.target, problem.rng, None, self.max_evaluations
        start, gaussian = np.resize(problem.start, (self.chains, target.dim)), target.leading_fit
        slow_cure = _SLOW_CURE
        if isinstance(target, UnknownTarget):
            main, *others = target.survey.modes
            leaps, gaussian = Leaps(target.survey) if others else None, main.gaussian
            draws = target.draws_by_mode(leaps.chances if leaps else np.ones(1), self.chains, rng)
            usable = np.isfinite(target.potential(start)) & (not problem.informed)
            start = np.where(usable[:, None], start, draws)
            if main.flat is not None:
                evaluations, slow_cure = min(evaluations, _EVALUATIONS_IF_IMPROPER), self.divergence_cure()
        chains = Chains(target, start, _frame(gaussian, target.dim), rng, centred=leaps is None)
        cure = _GROUPS_CURE if target.multilevel else _DIVERGENCE_CURE
        aims = Aims(draws=self.draws, evaluations=evaluations, slow_cure=slow_cure, divergence_cure=cure)
        tuner = Tuner(chains, leaps, isinstance(target, UnknownTarget))
        if target.multilevel and problem.informed:
            aims, tuner = replace(aims, first_window=3), QuarterTurns(chains)
        yield from kept_states(tuner, len(problem.start), target.to_reported, aims)

    def findings(self, target: Target, final: State, drift: float | None) -> Findings:
        findings = super().findings(target, final, drift)
        if not target.exact:
            return findings
        # Chains that all began in one mode agree with each other, and not with the truth.
        agreement = Agreement.of(target, final.particles, None)
        known = {"mmd2": agreement.mmd2, "energy_distance": agreement.energy_distance}
        objections = [*findings.objections, *agreement.objections("Use the method auto with its own start.")]
        return replace(findings, objections=objections, metrics=findings.metrics.model_copy(update=known))


def _frame(leading: Affine, dim: int) -> Frame:
    rest = (0, dim - len(leading.mean))
    if len(leading.mean) <= _MOST_DENSE:
        return Frame(np.pad(leading.mean, rest), leading.factor, np.ones(rest[1]))
    sds = np.pad(np.linalg.norm(leading.factor, axis=1), rest, constant_values=1)
    return Frame(np.pad(leading.mean, rest), np.eye(0), sds)
