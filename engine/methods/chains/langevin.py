"""Unadjusted Langevin chains, one per particle: x ← x − ε∇V + √(2ε) ξ, with ε_n = a(b + n)^−c."""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from evi_service.engine.methods.base import BatchSize, Method, Positive, Problem, State, check_batches
from evi_service.engine.targets.base import Target

# The first step, times the largest curvature. It widens the stiffest direction's variance by half as much.
_FIRST_STEP = 0.3


class _Langevin(Method):
    iterations: int = Field(5000, ge=1, le=1_000_000, description="The number of steps.")
    a: Positive | None = Field(None, description="The steps' size. By default the first is safely stable.")
    b: Positive | None = Field(
        None, description="Delays the decay. By default 1 if `a` is given, else `iterations`."
    )
    c: float = Field(0.55, ge=0, le=1, description="The decay's exponent. 0 keeps the step constant.")
    batch_size: BatchSize = None

    stochastic: ClassVar[bool] = True

    def divergence_cure(self) -> str:
        return "Lower `method.a`, or leave it out."

    def resolve(self, problem: Problem) -> Self:
        b = self.b or (1.0 if self.a else float(self.iterations))
        if self.a:
            return self.model_copy(update={"b": b})
        # A minibatch's noise heats the chain by rows/batch times as much as the step's own error.
        noise = max(1, problem.target.rows / (self.batch_size or np.inf))
        return self.model_copy(update={"a": _FIRST_STEP / (problem.stiffness * noise) * b**self.c, "b": b})

    def states(self, problem: Problem) -> Iterator[State]:
        assert self.a and self.b
        particles = problem.start
        yield State(particles, 0, 0)
        for n in range(self.iterations):
            step = self.a * (self.b + n) ** -self.c
            noise = problem.rng.standard_normal(particles.shape)
            particles = (
                particles - step * problem.gradient(particles, self.batch_size) + np.sqrt(2 * step) * noise
            )
            yield State(particles, n + 1, (n + 1) / self.iterations)


class Lmc(_Langevin):
    """Langevin Monte Carlo, with no Metropolis correction. Each particle is its own chain."""

    name: Literal["lmc"] = "lmc"

    def check(self, target: Target, count: int) -> None:
        check_batches(self.batch_size, target)


class Sgld(_Langevin):
    """Stochastic gradient Langevin dynamics (Welling and Teh, 2011): LMC on minibatches."""

    name: Literal["sgld"] = "sgld"
    batch_size: int = Field(256, ge=1, le=1_000_000, description="Estimate ∇V from this many rows.")

    def resolve(self, problem: Problem) -> Self:
        if not problem.target.rows:
            problem.warnings.append("This target has no rows to draw minibatches from, so sgld ran as lmc.")
        return super().resolve(problem)
