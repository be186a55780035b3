"""Where the particles begin."""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy import special
from scipy.stats import qmc

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array, Options
from evi_service.engine.targets.base import Coordinate, Target


class Start(Options):
    name: str

    def check(self, target: Target, count: int) -> None:
        """Refuse a start that does not fit the target."""


class InformedStart(Start):
    """Near the target, with each mode given its share: a flow cannot carry particles between modes."""

    name: Literal["informed"] = "informed"

    def draw(self, target: Target, count: int, rng: np.random.Generator) -> Array:
        return target.rough_draws(count, rng)


class NormalStart(Start):
    """Normal draws; for regression, on the standardised scale. The paper uses N(0, I)."""

    name: Literal["normal"] = "normal"
    mean: Coordinate | list[Coordinate] = Field(0.0, description="One number, or one for each dimension.")
    scale: float = Field(1.0, ge=1e-9, le=1e9, description="The sd in each dimension.")
    stratified: bool = Field(False, description="A Latin hypercube, which splits more evenly between modes.")

    def check(self, target: Target, count: int) -> None:
        if isinstance(self.mean, list) and len(self.mean) != target.dim:
            raise InputError(
                f"The target has {target.dim} dimensions. Give as many means, or one.", "start.mean"
            )

    def draw(self, target: Target, count: int, rng: np.random.Generator) -> Array:
        if not self.stratified:
            return rng.normal(self.mean, self.scale, (count, target.dim))
        uniform = qmc.LatinHypercube(target.dim, rng=rng).random(count)
        return np.asarray(self.mean + self.scale * special.ndtri(uniform))


class PriorStart(Start):
    """Draws from the prior of `mixture`; or from N(0, `prior_scale`²), for a regression without group effects."""

    name: Literal["prior"] = "prior"

    def check(self, target: Target, count: int) -> None:
        if target.prior_scale is None:
            raise InputError("This target has no prior. Start from `normal` or `informed`.", "start")

    def draw(self, target: Target, count: int, rng: np.random.Generator) -> Array:
        return rng.normal(0, target.prior_scale or 1, (count, target.dim))


class GivenStart(Start):
    """Your own particles, in the units of a result, so that one job can go on from another."""

    name: Literal["particles"] = "particles"
    values: list[list[Coordinate]] = Field(min_length=2, description="A row for each particle.")

    def check(self, target: Target, count: int) -> None:
        width = len(target.parameters)
        if any(len(row) != width for row in self.values):
            raise InputError(
                f"The target has {width} dimensions. Give each row as many values.", "start.values"
            )
        if len(self.values) != count:
            raise InputError(
                f"The start has {len(self.values):,} rows. Leave `particles` out, or match it.", "particles"
            )
        if not target.admits(np.array(self.values)):
            raise InputError(
                "A value is outside its parameter's range, as a scale of 0 or cuts out of order would be. Give "
                "the parameters in the order and the units of a result.",
                "start.values",
            )

    def draw(self, target: Target, count: int, rng: np.random.Generator) -> Array:
        return target.from_reported(np.array(self.values))


AnyStart = InformedStart | NormalStart | PriorStart | GivenStart
