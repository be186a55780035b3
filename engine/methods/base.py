"""What every method is: options that fill in their own gaps, and a generator of states."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, ClassVar, Protocol, Self

import numpy as np
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array, Options
from evi_service.engine.diagnostics.verdict import Findings
from evi_service.engine.methods.evidence import stein_findings, usual_cure
from evi_service.engine.targets.base import Target

Positive = Annotated[float, Field(ge=1e-15, le=1e15)]
BatchSize = Annotated[
    int | None,
    Field(ge=1, le=1_000_000, description="Estimate ∇V from this many rows. By default all are used."),
]


@dataclass
class Problem:
    """One run's target, start and randomness, and what the method has to tell the user about it."""

    target: Target
    start: Array  # (particles, dim)
    informed: bool  # whether the start is already near the target
    rng: np.random.Generator
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def typical(self) -> Array:
        """Points spread like the target, on which to measure its scales."""
        return (
            self.start
            if self.informed
            else self.target.rough_draws(len(self.start), np.random.default_rng(0))
        )

    @cached_property
    def scale(self) -> float:
        """The target's sd along a typical axis."""
        return float(np.median(np.linalg.norm(self.target.gaussian_fit.factor, axis=1)))

    @cached_property
    def stiffness(self) -> float:
        return max(self.target.stiffness(self.start), self.target.stiffness(self.typical))

    def gradient(self, particles: Array, batch_size: int | None) -> Array:
        if batch_size is None:
            return self.target.gradient(particles)
        return self.target.batch_gradient(particles, batch_size, self.rng)


class Evidence(Protocol):
    """What a method knows of its own accuracy, where that is more than its particles show."""

    def findings(self, target: Target, particles: Array) -> Findings: ...


@dataclass(frozen=True)
class State:
    particles: Array  # (particles, dim)
    evaluations: int  # of ∇V on all particles, so far
    fraction: float
    energy: float | None = None
    converged: bool | None = None  # None where the method has no stopping rule
    stage: str = "sampling"
    evidence: Evidence | None = None  # a last state that has it is no further iteration


class Method(Options):
    name: str

    # The most particles that the method's cost allows, where that is below the general limit.
    most_particles: ClassVar[int | None] = None
    default_particles: ClassVar[int | None] = 200
    stochastic: ClassVar[bool] = False

    def check(self, target: Target, count: int) -> None:
        """Refuse a pairing that cannot work."""
        if self.most_particles is not None:
            refuse_above(self.most_particles, count, self.name)

    def memory_bytes(self, target: Target, count: int) -> int:
        return 160 * count * target.dim + 80 * target.dim**2

    def energy(self, target: Target, particles: Array) -> float | None:
        """For the trace of a method that descends an energy without computing it."""
        return None

    def findings(self, target: Target, final: State, drift: float | None) -> Findings:
        """`drift` is the largest change of a mean or sd over the run's second half, in sds."""
        if final.evidence is not None:
            return final.evidence.findings(target, final.particles)
        cure = usual_cure(target, self.name)
        return stein_findings(target, final.particles, cure, self.stochastic, bool(final.converged), drift)

    def divergence_cure(self) -> str:
        return "Start nearer to the target, with `start: informed`."

    @abstractmethod
    def resolve(self, problem: Problem) -> Self:
        """These options, with every automatic value filled in."""

    @abstractmethod
    def states(self, problem: Problem) -> Iterator[State]:
        """The start, and then the state after each iteration. The options must be resolved."""


def refuse_above(most: int, count: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"{count:,} particles are too many for {what}, whose cost allows {most:,}. Lower `particles`.",
            "particles",
        )


def check_batches(batch_size: int | None, target: Target) -> None:
    if batch_size is not None and not target.rows:
        raise InputError(
            "This target has no rows to draw a minibatch from. Remove `batch_size`.", "method.batch_size"
        )
