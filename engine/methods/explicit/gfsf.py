import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import linalg

from evi_service.engine.core.models import Array
from evi_service.engine.methods.base import Problem
from evi_service.engine.methods.explicit.base import Smoothed, kernel_and_repulsion
from evi_service.engine.targets.base import Target


class Gfsf(Smoothed):
    """Gradient flow with smoothed test functions (Liu et al., 2019). Each step solves an N×N system."""

    name: Literal["gfsf"] = "gfsf"
    ridge: float = Field(0.01, ge=1e-8, le=1e3, description="Added to K's diagonal, as K is nearly singular.")

    most_particles: ClassVar[int | None] = 2000

    def velocity(self, target: Target, particles: Array, gradients: Array) -> Array:
        """Solves Σ_j K_ij v_j = Σ_j (−K_ij ∇V(x_j) + ∇_{x_j} K_ij)."""
        assert self.bandwidth
        kernel, repulsion = kernel_and_repulsion(particles, self.bandwidth)
        kernel[kernel < 1e-30] = 0  # their products in the factorisation would be slow denormals
        np.fill_diagonal(kernel, 1 + self.ridge)
        factor = linalg.cho_factor(kernel, overwrite_a=True, check_finite=False)
        return linalg.cho_solve(factor, repulsion, check_finite=False) - gradients

    def stable_step(self, problem: Problem) -> float:
        assert self.bandwidth
        return 1 / (problem.stiffness + 1 / (self.bandwidth**2 * math.sqrt(self.ridge)))
