"""A two-dimensional target's density on a grid, for drawing."""

import numpy as np
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Report
from evi_service.engine.targets.base import Inputs, TargetOptions

_POINTS = 140
_MARGIN = 0.05


class DensityGrid(Report):
    x: list[float]
    y: list[float]
    density: list[list[float]] = Field(description="A row for each y. The peak is 1.")


def density_grid(options: TargetOptions) -> DensityGrid:
    target = None if options.datasets() else options.build(Inputs())
    if target is None or (extent := target.extent) is None:
        raise InputError("Only a built-in target of two dimensions has a density grid. Plot its particles.")
    margin = _MARGIN * (extent[1] - extent[0])
    x, y = np.linspace(extent[0] - margin, extent[1] + margin, _POINTS).T
    potential = target.potential(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    density = np.exp(potential.min() - potential).reshape(_POINTS, _POINTS).round(4)
    return DensityGrid(x=x.tolist(), y=y.tolist(), density=density.tolist())
