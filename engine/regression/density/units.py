"""Between the coordinates that the methods move in and the data's own units; and the coefficients' prior."""

import difflib
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array, Options
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.tables.table import quote_all


class Normal(Options):
    mean: float = Field(0, ge=-1e30, le=1e30, description="In the data's own units, as is `sd`.")
    sd: float = Field(ge=1e-30, le=1e30, description="The prior's standard deviation.")


class PriorOptions(Options):
    prior_scale: float = Field(2.5, ge=1e-4, le=1e4, description="The sd of each coefficient's normal prior.")
    priors: dict[str, Normal] = Field(
        {}, description="For a coefficient, a normal prior in the data's own units, in place of its default."
    )
    standardize: bool = Field(True, description="Put the prior on centred and scaled columns.")


@dataclass(frozen=True)
class Units:
    """η = centre + unit · Σ w·(column − shift)/scale. Coefficients are (count, predictors, columns)."""

    shift: Array
    scale: Array
    centre: float
    unit: float
    intercept: bool

    def to_reported(self, coefficients: Array) -> tuple[Array, Array]:
        """Also what the shifts take off the first predictor."""
        reported = coefficients * (self.unit / self.scale)
        taken = reported @ self.shift
        if self.intercept:
            reported[..., 0] += self.centre - taken
        return reported, taken[:, 0]

    def from_reported(self, reported: Array) -> tuple[Array, Array]:
        coefficients, taken = reported * self.scale, reported @ self.shift
        if self.intercept:
            coefficients[..., 0] += taken - self.centre
        return coefficients / self.unit, taken[:, 0]


@dataclass(frozen=True)
class Prior:
    """(w·mix − mean)/sd is standard normal. Only a prior on an intercept in the data's units mixes coefficients."""

    mean: Array
    sd: Array
    chosen: np.ndarray  # whether the user gave each one
    mix: Array | None = None

    @classmethod
    def of(cls, encoding: Encoding, units: Units, scale: float, given: dict[int, Normal]) -> "Prior":
        count, columns = len(encoding.coefficients), len(encoding.names)
        mean, sd, mix = np.zeros(count), np.full(count, scale), None
        for position, normal in given.items():
            per_unit = units.scale[position % columns] / units.unit
            mean[position], sd[position] = normal.mean * per_unit, normal.sd * per_unit
            if units.intercept and position % columns == 0:
                mix = np.eye(count) if mix is None else mix
                mix[position : position + columns, position] -= units.shift / units.scale
                mean[position] -= units.centre / units.unit
        return cls(mean, sd, np.isin(np.arange(count), list(given)), mix)

    def standardised(self, points: Array) -> Array:
        return ((points if self.mix is None else points @ self.mix) - self.mean) / self.sd

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        z = self.standardised(points)
        pull = z / self.sd
        return np.einsum("nd,nd->n", z, z) / 2, pull if self.mix is None else pull @ self.mix.T

    def root(self, factor: Array | None = None) -> Array:
        """R, where the precision is Rᵀ·R; or R·factor."""
        if factor is None:
            return np.diag(1 / self.sd) if self.mix is None else (self.mix / self.sd).T
        return (factor if self.mix is None else self.mix.T @ factor) / self.sd[:, None]

    def precision(self) -> Array:
        return np.diag(self.sd**-2) if self.mix is None else self.root().T @ self.root()


def place_priors(encoding: Encoding, priors: dict[str, Normal]) -> dict[int, Normal]:
    """By the position of each one's coefficient. Spaces in a name do not count."""
    positions = {"".join(name.split()): i for i, name in enumerate(encoding.coefficients)} if priors else {}
    placed = {}
    for name, normal in priors.items():
        key = "".join(name.replace("**", "^").split())
        if key not in positions:
            close = difflib.get_close_matches(name[:200], encoding.coefficients, n=1)
            hint = (
                f"Did you mean {close[0]!r}?" if close else f"There are {quote_all(encoding.coefficients)}."
            )
            raise InputError(
                f"`priors` names {name[:200]!r}, which is no coefficient. {hint}", "target.priors"
            )
        placed[positions[key]] = normal
    return placed
