"""EVI-Im: Algorithm 1 of Wang, Chen, Liu and Kang, "Particle-based Energetic Variational Inference".

Each iteration moves the particles to a minimiser of J_n(x) = mean_i |x_i − x_iⁿ|²/2τ + F(x).
With the Riesz kernel, x is in the coordinates of its flow.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.stein import spread_ratio
from evi_service.engine.methods.base import (
    BatchSize,
    Positive,
    Problem,
    State,
    check_batches,
    refuse_above,
)
from evi_service.engine.methods.evi.bandwidth import search_bandwidth
from evi_service.engine.methods.evi.flows import EitherKernel, Flow, GaussianFlow, RieszFlow
from evi_service.engine.methods.evi.geometry import riesz_frame, riesz_scale
from evi_service.engine.methods.evi.interaction import kernel_energy
from evi_service.engine.methods.evi.solvers import AdaGrad, Landscape, Point, barzilai_borwein, lbfgs
from evi_service.engine.methods.evi.strata import MAX_STRATIFIED_DIM, stratified_draws
from evi_service.engine.targets.base import Target

# Above three dimensions every pair of particles must be visited.
_MOST_PARTICLES_ALL_PAIRS = 5000
_TRIAL_STEPS = 40
# In units of the variance. Each step then takes two thirds off the error of a mean.
_RIESZ_TAU = 2.0
# From exact draws: τ in units of the squared spacing of the particles, and at most. Longer steps let them hop
# between modes, whose shares were right.
_EVENING_TAU, _MAX_EVENING_TAU = 20.0, 0.5


class EviIm(EitherKernel):
    """The paper's method: implicit Euler steps on a kernel energy. With the kernel riesz it keeps the spread."""

    name: Literal["evi_im"] = "evi_im"
    tau: Positive | None = Field(None, description="The time step. By default from the target's scale.")
    bandwidth: Positive | None = Field(
        None, description="For gaussian: h in exp(−r²/2h²). By default found by short trials."
    )
    iterations: int = Field(100, ge=1, le=100_000, description="The most outer steps.")
    inner_iterations: int = Field(
        100, ge=1, le=10_000, description="The most solver steps in each outer step."
    )
    tolerance: float = Field(
        0.01,
        ge=0,
        le=1,
        description="Stop when the particles' speed times their sd is below this; with riesz, when their means "
        "have settled and the energy all but stops falling. 0 never stops.",
    )
    solver: Literal["barzilai_borwein", "lbfgs", "adagrad"] | None = Field(
        None,
        description="The inner solver. By default barzilai_borwein; lbfgs for riesz; adagrad with minibatches.",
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
        usual = "lbfgs" if self.kernel == "riesz" else "barzilai_borwein"
        solver = self.solver or (usual if self.batch_size is None else "adagrad")
        if self.batch_size is not None:
            problem.warnings.append(
                "With minibatches the energy is not guaranteed to fall, and is not traced."
            )
        elif self.scheme == "bdf2":
            problem.warnings.append(
                "bdf2 guarantees a fall of a modified energy only; the traced one may rise."
            )
        if self.kernel == "riesz":
            tau = self.tau or _riesz_tau(problem)
            scale = min(riesz_scale(problem.target), tau**0.5)
            chosen = {"tau": tau, "exponent": self.resolve_exponent(problem)}
        else:
            scale = problem.scale
            bandwidth = self.bandwidth or search_bandwidth(problem, functools.partial(_kept_spread, problem))
            chosen = {"tau": self.tau or scale**2, "bandwidth": bandwidth}
        rate = (self.learning_rate or scale / 10) if solver == "adagrad" else None
        return self.model_copy(update={"solver": solver, "learning_rate": rate} | chosen)

    def states(self, problem: Problem) -> Iterator[State]:
        assert self.tau
        flow = self._flow(problem)
        landscape = Landscape(functools.partial(flow.energy, batch_size=self.batch_size), 1 / len(flow.start))
        point, previous = landscape.at(flow.start), None
        exact = self.batch_size is None
        yield State(flow.to_target(point.position), landscape.evaluations, 0, point.energy if exact else None)

        for iteration in range(1, self.iterations + 1):
            anchor, tau = point.position, self.tau
            if self.scheme == "bdf2" and previous is not None:
                # (3x − 4xⁿ + xⁿ⁻¹)/2τ = −∇F is a shorter implicit Euler step from a point further on.
                anchor, tau = (4 * point.position - previous) / 3, 2 * self.tau / 3
            previous, before = point.position, point.energy
            floor = self.tolerance / max(float(np.sqrt(previous.var(axis=0).mean())), 1e-100)
            if self.solver == "adagrad":
                point = self._adagrad(landscape, point, anchor, tau)
            else:
                solve = lbfgs if self.solver == "lbfgs" else barzilai_borwein
                point = solve(landscape, point, anchor, tau, self.inner_iterations, floor / 2)
            converged = exact and landscape.dot(point.gradient, point.gradient) < floor**2
            if self.kernel == "riesz" and exact:
                converged = converged or self._has_settled(problem, point, before - point.energy, tau)
            energy = point.energy if exact else None
            yield State(
                flow.to_target(point.position),
                landscape.evaluations,
                iteration / self.iterations,
                energy,
                converged if exact else None,
            )
            if converged or (self.tolerance and point.position is previous):
                return  # in the second case no step lowers J, and the next iteration would repeat this one

    def _flow(self, problem: Problem) -> Flow:
        if self.bandwidth:
            return GaussianFlow(problem, self.bandwidth)
        assert self.exponent
        target = problem.target
        if _starts_exact(problem) and target.dim <= MAX_STRATIFIED_DIM:
            problem.choices.append(
                "The informed start was stratified: each particle began in a cell of equal mass."
            )
            problem = replace(
                problem, start=stratified_draws(target, riesz_frame(target), len(problem.start), problem.rng)
            )
        return RieszFlow(problem, self.exponent)

    def _has_settled(self, problem: Problem, point: Point, fall: float, tau: float) -> bool:
        """Neighbours go on shuffling long after the moments are right, so the speed is no guide.

        In many dimensions that shuffling fits the few particles to the target's walls and spoils their sds, so
        the fall that counts as small grows with the dimension. It grows with the count too, as each
        particle's place matters less. The kernel's forces cancel in the mean, which leaves that of V.
        """
        if _starts_exact(problem):
            return bool(abs(fall) < self.tolerance * point.position.shape[1])
        count, dim = point.position.shape
        variances = point.position.var(axis=0)
        small = self.tolerance * min((dim / 10) ** 3 * max(count / 200, 1), dim)
        full_steps = min(tau / float(variances.mean()), 1)  # a short step cannot fall far
        mean_error = np.abs(point.gradient.mean(axis=0) * np.sqrt(variances)).max()
        return bool(abs(fall) < small * full_steps and mean_error < 3 * self.tolerance)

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


def _starts_exact(problem: Problem) -> bool:
    """Then the moments are right from the first, and the flow has only to even out neighbours."""
    return problem.informed and problem.target.exact is not None


def _riesz_tau(problem: Problem) -> float:
    count, dim = problem.start.shape
    if _starts_exact(problem):
        return min(_EVENING_TAU * math.pow(count, -2 / dim), _MAX_EVENING_TAU)
    return _RIESZ_TAU * riesz_scale(problem.target) ** 2


def _kept_spread(problem: Problem, particles: Array, bandwidth: float) -> float:
    landscape = Landscape(
        functools.partial(kernel_energy, problem.target, bandwidth=bandwidth), 1 / len(particles)
    )
    end = barzilai_borwein(
        landscape, landscape.at(particles), particles, problem.scale**2, _TRIAL_STEPS, 0
    ).position
    return spread_ratio(end, problem.target.gradient(end))
