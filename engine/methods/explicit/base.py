"""What the explicit methods share. They differ only in their velocity."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field
from scipy.spatial import distance

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.stein import spread_ratio
from evi_service.engine.methods.base import BatchSize, Method, Positive, Problem, State, check_batches
from evi_service.engine.methods.evi.bandwidth import median_bandwidth, search_bandwidth
from evi_service.engine.methods.evi.solvers import AdaGrad
from evi_service.engine.targets.base import Target

_TRIAL_STEPS = 80


class Explicit(Method):
    iterations: int = Field(1000, ge=1, le=1_000_000, description="The number of steps.")
    optimizer: Literal["adagrad", "euler"] = Field(
        "adagrad", description="euler follows the velocity as it is; adagrad rescales each coordinate."
    )
    learning_rate: Positive | None = Field(None, description="The step size. By default from the target.")
    batch_size: BatchSize = None

    most_particles: ClassVar[int | None] = 5000

    @abstractmethod
    def velocity(self, target: Target, particles: Array, gradients: Array) -> Array:
        """Each particle's velocity, given ∇V there."""

    def stable_step(self, problem: Problem) -> float:
        return 1 / problem.stiffness

    def check(self, target: Target, count: int) -> None:
        super().check(target, count)
        check_batches(self.batch_size, target)

    def memory_bytes(self, target: Target, count: int) -> int:
        return super().memory_bytes(target, count) + 32 * count**2

    def divergence_cure(self) -> str:
        return "Lower `method.learning_rate`" + (
            ", or use the optimizer adagrad." if self.optimizer == "euler" else "."
        )

    def resolve(self, problem: Problem) -> Self:
        if self.learning_rate is not None:
            return self
        rate = self.stable_step(problem) if self.optimizer == "euler" else problem.scale / 4
        if self.optimizer == "adagrad" and not problem.informed:
            # AdaGrad's steps shrink from the first, so the first must suit the distance to be covered.
            rate = max(rate, float(np.abs(problem.start - problem.typical).mean()) / 4)
        return self.model_copy(update={"learning_rate": rate})

    def states(self, problem: Problem) -> Iterator[State]:
        particles, step = problem.start, self.stepper()
        yield State(particles, 0, 0)
        for iteration in range(1, self.iterations + 1):
            velocity = self.velocity(problem.target, particles, problem.gradient(particles, self.batch_size))
            particles = particles + step(velocity)
            yield State(particles, iteration, iteration / self.iterations)

    def stepper(self) -> Callable[[Array], Array]:
        """From each velocity in turn to a displacement."""
        rate = self.learning_rate
        assert rate
        return AdaGrad(rate) if self.optimizer == "adagrad" else lambda velocity: rate * velocity


class Smoothed(Explicit):
    """Methods that smooth the particles' density, for which the median rule is far too wide."""

    bandwidth: Positive | None = Field(
        None, description="h in exp(−r²/2h²). By default found by short trials."
    )

    fine_search: ClassVar[bool] = False  # for a method whose spread is sensitive to the bandwidth

    def stable_step(self, problem: Problem) -> float:
        assert self.bandwidth
        return 1 / (problem.stiffness + 2 / self.bandwidth**2)

    def resolve(self, problem: Problem) -> Self:
        if self.bandwidth is not None:
            return super().resolve(problem)
        bandwidth = search_bandwidth(problem, functools.partial(self.kept_spread, problem), self.fine_search)
        return self.model_copy(update={"bandwidth": bandwidth}).resolve(problem)

    def kept_spread(self, problem: Problem, particles: Array, bandwidth: float) -> float:
        """After a short run from `particles`, which are spread like the target."""
        trial = type(self)(
            name=self.name, bandwidth=bandwidth, iterations=_TRIAL_STEPS, learning_rate=bandwidth / 2
        )
        *_, last = trial.states(replace(problem, start=particles))
        return spread_ratio(last.particles, problem.target.gradient(last.particles))


def kernel_and_repulsion(particles: Array, bandwidth: float | Literal["median"]) -> tuple[Array, Array]:
    """K_ij = exp(−|x_i − x_j|²/2h²), and Σ_j ∇_{x_j} K_ij."""
    pairs = distance.pdist(particles, "sqeuclidean")
    h = median_bandwidth(pairs, len(particles)) if bandwidth == "median" else bandwidth
    pairs *= -0.5 / h**2
    kernel = distance.squareform(np.exp(pairs.clip(-300, 0, out=pairs), out=pairs), checks=False)
    centred = particles - particles.mean(axis=0)
    repulsion = (kernel.sum(axis=1)[:, None] * centred - kernel @ centred) / h**2
    np.fill_diagonal(kernel, 1)
    return kernel, repulsion
