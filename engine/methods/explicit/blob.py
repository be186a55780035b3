from collections.abc import Iterator
from typing import Literal, Self

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.methods.base import Problem, State
from evi_service.engine.methods.evi.flows import EitherKernel, RieszFlow
from evi_service.engine.methods.evi.geometry import riesz_frame, riesz_scale
from evi_service.engine.methods.evi.interaction import interaction, kernel_energy
from evi_service.engine.methods.explicit.base import Smoothed
from evi_service.engine.targets.base import Target


class Blob(Smoothed, EitherKernel):
    """Explicit steps down the same kernel energy that EVI-Im descends implicitly (Chen et al., 2018)."""

    name: Literal["blob"] = "blob"

    def velocity(self, target: Target, particles: Array, gradients: Array) -> Array:
        """−Σ_j ∇_i K_ij / S_i − Σ_k ∇_i K_ki / S_k − ∇V(x_i), where S_i = Σ_j K_ij."""
        assert self.bandwidth
        return -interaction(particles, self.bandwidth)[1] - gradients

    def energy(self, target: Target, particles: Array) -> float | None:
        if self.batch_size or self.bandwidth is None:
            return None
        return kernel_energy(target, particles, self.bandwidth)[0]

    def resolve(self, problem: Problem) -> Self:
        if self.kernel == "gaussian":
            return super().resolve(problem)
        exponent = self.resolve_exponent(problem)
        rate = self.learning_rate or self._riesz_rate(problem, exponent)
        return self.model_copy(update={"exponent": exponent, "learning_rate": rate})

    def states(self, problem: Problem) -> Iterator[State]:
        if self.exponent is None:
            yield from super().states(problem)
            return
        flow, step = RieszFlow(problem, self.exponent), self.stepper()
        points = flow.start
        for iteration in range(self.iterations + 1):
            energy, gradient = flow.energy(points, self.batch_size)
            traced = None if self.batch_size else energy
            yield State(flow.to_target(points), iteration + 1, iteration / self.iterations, traced)
            points = points + step(-gradient)

    def _riesz_rate(self, problem: Problem, exponent: float) -> float:
        frame, (count, dim) = riesz_frame(problem.target), problem.start.shape
        if self.optimizer == "euler":
            # The kernel's curvature is about s·d over the squared spacing, and V's is about 1.
            return float(1 / (4 + exponent * dim * count ** (2 / dim) / 10))
        journey = np.abs(frame.undo(problem.start) - frame.undo(problem.typical)).mean()
        return max(riesz_scale(problem.target), float(journey)) / 4
