from typing import Literal

from pydantic import Field

from evi_service.engine.core.models import Array
from evi_service.engine.methods.base import Positive
from evi_service.engine.methods.explicit.base import Explicit, kernel_and_repulsion
from evi_service.engine.targets.base import Target


class Svgd(Explicit):
    """Stein variational gradient descent (Liu and Wang, 2016)."""

    name: Literal["svgd"] = "svgd"
    bandwidth: Positive | Literal["median"] = Field(
        "median",
        description="h in exp(−r²/2h²), or `median` to set 2h² = median distance² / ln N at each step.",
    )

    def velocity(self, target: Target, particles: Array, gradients: Array) -> Array:
        """mean_j (−K_ij ∇V(x_j) + ∇_{x_j} K_ij)"""
        kernel, repulsion = kernel_and_repulsion(particles, self.bandwidth)
        return (repulsion - kernel @ gradients) / len(particles)
