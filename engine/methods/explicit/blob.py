from typing import Literal

from evi_service.engine.core.models import Array
from evi_service.engine.methods.evi.interaction import interaction, kernel_energy
from evi_service.engine.methods.explicit.base import Smoothed
from evi_service.engine.targets.base import Target


class Blob(Smoothed):
    """Explicit steps down the same kernel energy that EVI-Im descends implicitly (Chen et al., 2018)."""

    name: Literal["blob"] = "blob"

    def velocity(self, target: Target, particles: Array, gradients: Array) -> Array:
        """−Σ_j ∇_i K_ij / S_i − Σ_k ∇_i K_ki / S_k − ∇V(x_i), where S_i = Σ_j K_ij."""
        assert self.bandwidth
        return -interaction(particles, self.bandwidth)[1] - gradients

    def energy(self, target: Target, particles: Array) -> float | None:
        assert self.bandwidth
        return None if self.batch_size else kernel_energy(target, particles, self.bandwidth)[0]
