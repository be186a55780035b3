from typing import Literal

import numpy as np

from evi_service.engine.targets.base import Inputs, Target, TargetOptions
from evi_service.engine.targets.gaussian_mixture import Gaussians

_ARMS = 5


class Star(TargetOptions):
    """Five thin Gaussians in a star: the first has mean (1.5, 0) and covariance diag(1, 0.01)."""

    name: Literal["star"] = "star"

    def build(self, inputs: Inputs) -> Target:
        angles = 2 * np.pi * np.arange(_ARMS) / _ARMS
        turns = np.array([[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles])
        factors = np.linalg.cholesky(turns @ np.diag([1.0, 0.01]) @ turns.mT)
        star = Gaussians(turns @ np.array([1.5, 0.0]), factors, np.ones(_ARMS))
        star.from_paper = True
        return star
