from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.methods.base import Problem
from evi_service.engine.methods.explicit.base import Smoothed, kernel_and_repulsion
from evi_service.engine.targets.base import Target

_TRIAL_STEPS = 200


class Gfsd(Smoothed):
    """Gradient flow with a smoothed density (Liu et al., 2019)."""

    name: Literal["gfsd"] = "gfsd"

    fine_search: ClassVar[bool] = True

    def velocity(self, target: Target, particles: Array, gradients: Array) -> Array:
        """−Σ_j ∇_{x_i} K_ij / Σ_j K_ij − ∇V(x_i)"""
        assert self.bandwidth
        kernel, repulsion = kernel_and_repulsion(particles, self.bandwidth)
        sums: Array = kernel.sum(axis=1, keepdims=True)
        return repulsion / sums - gradients

    def kept_spread(self, problem: Problem, particles: Array, bandwidth: float) -> float:
        """A rehearsal of the run itself, judged by its sds in coordinates where the true ones are 1.

        With only one of Blob's two repulsions, Stein's ratio stays near 0.4 whatever the bandwidth. A gentle
        trial would so be won by the narrowest kernel, under which the particles have had least time to shrink.
        """
        trial = Gfsd(bandwidth=bandwidth, iterations=_TRIAL_STEPS).resolve(problem)
        *_, last = trial.states(replace(problem, start=problem.start[: len(particles)]))
        ratios = problem.target.gaussian_fit.undo(last.particles).std(axis=0)
        return -float(np.abs(np.log(ratios.clip(1e-300))).mean())
