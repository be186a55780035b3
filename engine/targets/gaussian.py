from typing import Literal

import numpy as np
from pydantic import Field

from evi_service.engine.targets.base import Inputs, Target, TargetOptions
from evi_service.engine.targets.gaussian_mixture import Gaussians, Matrix, Vector, covariance_factor


class Gaussian(TargetOptions):
    """A Gaussian with your mean and covariance. By default the standard one in two dimensions."""

    name: Literal["gaussian"] = "gaussian"
    mean: Vector | None = Field(None, description="By default zero.")
    covariance: Matrix | None = Field(None, description="By default the identity.")

    def build(self, inputs: Inputs) -> Target:
        means = np.array([self.mean or [0.0] * (len(self.covariance) if self.covariance else 2)])
        return Gaussians(
            means, covariance_factor(self.covariance, means, "target.covariance")[None], np.ones(1)
        )
