"""A two-dimensional target's density on a grid, for drawing."""

import math

import numpy as np
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array, Report
from evi_service.engine.targets.base import Inputs, Target, TargetOptions
from evi_service.engine.targets.unknown.target import UnknownTarget

_POINTS, _FEWEST_POINTS = 140, 40
_MARGIN = 0.05
# A dear model gets a coarser grid, so that it takes about this many array elements.
_MOST_ELEMENTS = 2e9


class DensityGrid(Report):
    x: list[float] = Field(description="The grid's values of the first parameter.")
    y: list[float] = Field(description="Those of the second.")
    density: list[list[float]] = Field(description="A row for each y. The peak is 1.")


def density_grid(
    options: TargetOptions, inputs: Inputs | None = None, particles: Array | None = None
) -> DensityGrid:
    """A model's picture is in its parameters' own units, and has room for a result's `particles`."""
    inputs = inputs or Inputs()
    readable = all(dataset in inputs.tables for dataset in options.datasets().values())
    target = options.build(inputs) if readable else None
    with np.errstate(all="ignore"):
        if target is None or (extent := _extent(target, particles)) is None:
            raise InputError(
                "Only a built-in target of two dimensions, or a model of two parameters, has a density grid. "
                "Plot its particles."
            )
        count, height = _POINTS, target.potential
        if isinstance(target, UnknownTarget):
            count = max(min(count, math.isqrt(int(_MOST_ELEMENTS / target.cost))), _FEWEST_POINTS)
            height = target.reported_potential
        margin = _MARGIN * (extent[1] - extent[0])
        x, y = np.linspace(extent[0] - margin, extent[1] + margin, count).T
        potential = height(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        density = np.nan_to_num(np.exp(potential.min() - potential)).reshape(count, count).round(4)
    return DensityGrid(x=x.tolist(), y=y.tolist(), density=density.tolist())


def _extent(target: Target, particles: Array | None) -> Array | None:
    if not isinstance(target, UnknownTarget) or target.dim != 2:
        return target.extent
    # The particles of a method that failed may show too little of the density, and so may a mode's Gaussian.
    clouds = [target.to_reported(target.rough_draws(1000, np.random.default_rng(0)))]
    clouds += [] if particles is None else [particles]
    ends = np.array([np.quantile(cloud[:, :2], [0.002, 0.998], axis=0) for cloud in clouds])
    return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
