from typing import Literal

from evi_service.engine.core.models import Array
from evi_service.engine.methods.explicit.base import Smoothed, kernel_and_repulsion
from evi_service.engine.targets.base import Target


class Gfsd(Smoothed):
    """Gradient flow with a smoothed density (Liu et al., 2019)."""

    name: Literal["gfsd"] = "gfsd"

    def velocity(self, target: Target, particles: Array, gradients: Array) -> Array:
        """−Σ_j ∇_{x_i} K_ij / Σ_j K_ij − ∇V(x_i)"""
        assert self.bandwidth
        kernel, repulsion = kernel_and_repulsion(particles, self.bandwidth)
        sums: Array = kernel.sum(axis=1, keepdims=True)
        return repulsion / sums - gradients
