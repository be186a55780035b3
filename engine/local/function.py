"""A density given as Python functions. No request to the service can name it: it is in no registry."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.targets.base import Inputs, Target, TargetOptions
from evi_service.engine.targets.unknown.target import UnknownTarget, finite_or, tidied

_CHECKED_POINTS = 8
_DOMAIN_ERROR = re.compile("math domain error|expected a (positive|nonnegative|number)")


class Function(TargetOptions):
    name: Literal["function"] = "function"
    log_density: Callable[[Any], Any] = Field(exclude=True, description="Up to a constant.")
    gradient: Callable[[Any], Any] = Field(exclude=True, description="Of the log density.")
    parameters: Annotated[int, Field(ge=1)] | Annotated[list[str], Field(min_length=1)] = Field(
        description="Their names, or how many there are."
    )
    vectorized: bool = Field(False, description="Whether the functions take (count, dim), and not one point.")

    def build(self, inputs: Inputs) -> Target:
        dim = self.parameters if isinstance(self.parameters, int) else len(self.parameters)
        inputs.limits.enforce(
            "max_model_parameters", dim, "The number of parameters", "Use fewer.", "target.parameters"
        )
        return _FunctionTarget(self, dim, inputs.seed)


class _FunctionTarget(UnknownTarget):
    def __init__(self, options: Function, dim: int, seed: int) -> None:
        self._options, self.dim, self.seed = options, dim, seed
        self.cost = 20 * dim if options.vectorized else 10_000

    @property
    def parameters(self) -> list[str]:
        names = self._options.parameters
        return super().parameters if isinstance(names, int) else names

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return tidied(-self._call("log_density", points, ()), -self._call("gradient", points, (self.dim,)))

    def potential(self, points: Array) -> Array:
        return finite_or(-self._call("log_density", points, ()), np.inf)

    def gradient(self, points: Array) -> Array:
        return finite_or(-self._call("gradient", points, (self.dim,)), 0)

    def where_infinite(self) -> str:
        return "Write `log_density` in coordinates that can take any value, such as the log of a scale."

    def prepare(self) -> None:
        """A wrong gradient would hide modes and slow the chains, with no sign of the cause."""
        points = self.rough_draws(_CHECKED_POINTS, rng := np.random.default_rng(0))
        steps = 1e-4 * rng.standard_normal(points.shape) @ self.survey.modes[0].gaussian.factor.T
        measured = (self.potential(points + steps) - self.potential(points - steps)) / 2
        claimed = np.vecdot(self.gradient(points), steps)
        if np.mean(np.abs(measured - claimed) > 0.05 * np.abs(measured) + 1e-6) > 0.5:
            raise InputError(
                "`gradient` does not agree with differences of `log_density`. It must be the gradient of the "
                "log density itself: check its sign and each term.",
                "target.gradient",
            )

    def _call(self, name: str, points: Array, shape: tuple[int, ...]) -> Array:
        function, results = getattr(self._options, name), np.full((len(points), *shape), np.nan)
        rows = np.flatnonzero(np.isfinite(points).all(axis=1))
        if not self._options.vectorized:
            for row in rows:
                try:
                    value = function(points[row].copy())
                except (ArithmeticError, ValueError) as error:
                    # The search goes far out, where math.exp overflows and math.log has no value.
                    if isinstance(error, ValueError) and not _DOMAIN_ERROR.match(str(error)):
                        raise
                    continue
                results[row] = _shaped(name, value, shape)
        elif len(rows):
            results[rows] = _shaped(name, function(points[rows]), (len(rows), *shape))
        return results


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(value, float)
    if array.shape != shape and array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise InputError(
            f"`{name}` returned the shape {array.shape}, where {shape} is needed. It is given one point, or "
            "with vectorized=True a row for each of many.",
            f"target.{name}",
        )
    return array.reshape(shape)
