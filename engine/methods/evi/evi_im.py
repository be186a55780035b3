"""EVI-Im: Algorithm 1 of Wang, Chen, Liu and Kang, "Particle-based Energetic Variational Inference".

Each iteration moves the particles to a minimiser of J_n(x) = mean_i |x_i − x_iⁿ|²/2τ + F_h(x).
"""

import functools
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evi_service.engine.core.models import Array
from evi_service.engine.methods.base import (
    BatchSize,
    Method,
    Positive,
    Problem,
    State,
    check_batches,
    refuse_above,
)
from evi_service.engine.methods.evi.bandwidth import search_bandwidth
from evi_service.engine.methods.evi.interaction import interaction, kernel_energy
from evi_service.engine.methods.evi.solvers import AdaGrad, Landscape, Point, barzilai_borwein, lbfgs
from evi_service.engine.targets.base import Target

# Above three dimensions every pair of particles must be visited.
_MOST_PARTICLES_ALL_PAIRS = 5000
_TRIAL_STEPS = 40


class EviIm(Method):
    """The paper's method: implicit Euler steps on a kernel energy. Best in two or three dimensions."""

    name: Literal["evi_im"] = "evi_im"
    tau: Positive | None = Field(None, description="The time step. By default from the target's scale.")
    bandwidth: Positive | None = Field(
        None, description="h in exp(−r²/2h²). By default found by short trials."
    )
    iterations: int = Field(100, ge=1, le=100_000, description="The most outer steps.")
    inner_iterations: int = Field(
        100, ge=1, le=10_000, description="The most solver steps in each outer step."
    )
    tolerance: float = Field(
        0.01,
        ge=0,
        le=1,
        description="Stop when the particles' speed times their sd is below this. 0 never stops.",
    )
    solver: Literal["barzilai_borwein", "lbfgs", "adagrad"] | None = Field(
        None, description="The inner solver. By default barzilai_borwein, or adagrad with minibatches."
    )
    scheme: Literal["euler", "bdf2"] = Field("euler", description="bdf2 is of second order in time.")
    learning_rate: Positive | None = Field(
        None, description="For adagrad. By default from the target's scale."
    )
    batch_size: BatchSize = None

    @model_validator(mode="after")
    def _solver_fits(self) -> Self:
        if self.batch_size is not None and self.solver not in (None, "adagrad"):
            raise ValueError(
                "minibatches need the solver adagrad: a line search cannot work on a noisy energy"
            )
        if self.learning_rate is not None and self.batch_size is None and self.solver != "adagrad":
            raise ValueError(
                "learning_rate applies to the solver adagrad only: set that solver, or remove it"
            )
        return self

    def check(self, target: Target, count: int) -> None:
        check_batches(self.batch_size, target)
        if target.dim > 3:
            refuse_above(_MOST_PARTICLES_ALL_PAIRS, count, "evi_im in more than three dimensions")

    def memory_bytes(self, target: Target, count: int) -> int:
        return super().memory_bytes(target, count) + 25_000 * count

    def divergence_cure(self) -> str:
        return "Lower `method.tau` or `method.learning_rate`, or start nearer to the target."

    def resolve(self, problem: Problem) -> Self:
        solver = self.solver or ("barzilai_borwein" if self.batch_size is None else "adagrad")
        if self.batch_size is not None:
            problem.warnings.append(
                "With minibatches the energy is not guaranteed to fall, and is not traced."
            )
        elif self.scheme == "bdf2":
            problem.warnings.append(
                "bdf2 guarantees a fall of a modified energy only; the traced one may rise."
            )
        return self.model_copy(
            update={
                "solver": solver,
                "tau": self.tau or problem.scale**2,
                "bandwidth": self.bandwidth
                or search_bandwidth(problem, functools.partial(_short_run, problem)),
                "learning_rate": (self.learning_rate or problem.scale / 10) if solver == "adagrad" else None,
            }
        )

    def states(self, problem: Problem) -> Iterator[State]:
        assert self.tau and self.bandwidth
        landscape = Landscape(
            functools.partial(self._energy, problem, self.bandwidth), 1 / len(problem.start)
        )
        point, previous = landscape.at(problem.start), None
        exact = self.batch_size is None
        yield State(point.position, landscape.evaluations, 0, point.energy if exact else None)

        for iteration in range(1, self.iterations + 1):
            anchor, tau = point.position, self.tau
            if self.scheme == "bdf2" and previous is not None:
                # (3x − 4xⁿ + xⁿ⁻¹)/2τ = −∇F is a shorter implicit Euler step from a point further on.
                anchor, tau = (4 * point.position - previous) / 3, 2 * self.tau / 3
            previous = point.position
            floor = self.tolerance / max(float(np.sqrt(previous.var(axis=0).mean())), 1e-100)
            if self.solver == "adagrad":
                point = self._adagrad(landscape, point, anchor, tau)
            else:
                solve = lbfgs if self.solver == "lbfgs" else barzilai_borwein
                point = solve(landscape, point, anchor, tau, self.inner_iterations, floor / 2)
            converged = exact and landscape.dot(point.gradient, point.gradient) < floor**2
            energy = point.energy if exact else None
            yield State(
                point.position,
                landscape.evaluations,
                iteration / self.iterations,
                energy,
                converged if exact else None,
            )
            if converged or (self.tolerance and point.position is previous):
                return  # in the second case no step lowers J, and the next iteration would repeat this one

    def _energy(self, problem: Problem, bandwidth: float, particles: Array) -> tuple[float, Array]:
        if self.batch_size is None:
            return kernel_energy(problem.target, particles, bandwidth)
        return 0.0, interaction(particles, bandwidth)[1] + problem.gradient(particles, self.batch_size)

    def _adagrad(self, landscape: Landscape, start: Point, anchor: Array, tau: float) -> Point:
        """The last point with minibatches. Without, the lowest, so that the theorem's inequality holds."""
        assert self.learning_rate
        stepper, point, best = AdaGrad(self.learning_rate), start, start
        lowest, gradient = landscape.proximal(start, anchor, tau)
        for _ in range(self.inner_iterations):
            point = landscape.at(point.position + stepper(-gradient))
            value, gradient = landscape.proximal(point, anchor, tau)
            if value < lowest or self.batch_size is not None:
                best, lowest = point, value
        return best


def _short_run(problem: Problem, particles: Array, bandwidth: float) -> Array:
    landscape = Landscape(
        functools.partial(kernel_energy, problem.target, bandwidth=bandwidth), 1 / len(particles)
    )
    return barzilai_borwein(
        landscape, landscape.at(particles), particles, problem.scale**2, _TRIAL_STEPS, 0
    ).position
