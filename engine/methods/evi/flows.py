"""The energy that `evi_im` and `blob` descend with each kernel, in the coordinates that suit the kernel."""

from abc import ABC, abstractmethod
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.verdict import Findings
from evi_service.engine.methods.base import Method, Problem, State
from evi_service.engine.methods.evi.geometry import has_thin_parts, parted, riesz_frame, survey
from evi_service.engine.methods.evi.interaction import interaction
from evi_service.engine.methods.evi.riesz import MAX_TREE_DIM, MIN_EXPONENT, riesz_interaction
from evi_service.engine.methods.evi.widths import Widths
from evi_service.engine.methods.evidence import moment_findings
from evi_service.engine.targets.base import Target
from evi_service.engine.targets.density import Density

# The exponent for each dimension. Near 1, distant particles count too much; far above, the energy is stiff.
_EXPONENT_PER_DIM = 4.0
# Above this many particles it is doubled, so that a tree need find only some twenty neighbours of each.
_MANY_PARTICLES = 600
# So many that some lie beyond the furthest particle.
_END_DRAWS = 16_384


class Flow(ABC):
    """F = interaction + mean V, as a function of points that `to_target` turns into particles."""

    def __init__(self, problem: Problem, density: Density, start: Array) -> None:
        self.problem, self.density, self.start = problem, density, start

    @abstractmethod
    def interaction(self, points: Array) -> tuple[float, Array]: ...

    def to_target(self, points: Array) -> Array:
        return points

    def batch_gradient(self, points: Array, size: int) -> Array:
        return self.problem.gradient(points, size)

    def energy(self, points: Array, batch_size: int | None = None) -> tuple[float, Array]:
        """F, and N times its gradient. With a minibatch, only the gradient means anything."""
        energy, gradient = self.interaction(points)
        if batch_size is not None:
            return 0.0, gradient + self.batch_gradient(points, batch_size)
        potential, pull = self.density.evaluate(points)
        return energy + float(potential.sum()) / len(points), gradient + pull


class GaussianFlow(Flow):
    def __init__(self, problem: Problem, bandwidth: float) -> None:
        super().__init__(problem, problem.target, problem.start)
        self._bandwidth = bandwidth

    def interaction(self, points: Array) -> tuple[float, Array]:
        return interaction(points, self._bandwidth)


class RieszFlow(Flow):
    def __init__(self, problem: Problem, exponent: float) -> None:
        target = problem.target
        self._exponent, self._frame, self._widths = exponent, riesz_frame(target), None
        density = target.pulled_back(self._frame)
        start = parted(self._frame.undo(problem.start), problem.rng)
        super().__init__(problem, density.condensed() if target.log_concave else density, start)
        if has_thin_parts(target):
            self._widths = Widths.of(target, survey(target, _END_DRAWS), self._frame)

    def interaction(self, points: Array) -> tuple[float, Array]:
        if self._widths is None:
            return riesz_interaction(points, self._exponent, points[:, :0])[:2]
        log_caps, slopes = self._widths.at(points)
        energy, gradient, by_caps = riesz_interaction(points, self._exponent, log_caps)
        return energy, gradient + np.einsum("nk,nkd->nd", by_caps, slopes)

    def to_target(self, points: Array) -> Array:
        return self._frame(points)

    def batch_gradient(self, points: Array, size: int) -> Array:
        return super().batch_gradient(self._frame(points), size) @ self._frame.factor


class EitherKernel(Method):
    """A method that descends the paper's energy, or the same with the Riesz kernel."""

    kernel: Literal["gaussian", "riesz"] = Field(
        "gaussian", description="gaussian is the paper's. riesz has no bandwidth, and keeps the spread."
    )
    exponent: float | None = Field(
        None, ge=1, le=100_000, description="For riesz: s in r^−s. By default 4 to 8 times the dimension."
    )

    @model_validator(mode="after")
    def _options_fit_kernel(self) -> Self:
        unused, other = ("bandwidth", "gaussian") if self.kernel == "riesz" else ("exponent", "riesz")
        if getattr(self, unused) is not None:
            raise ValueError(f"{unused} applies to the kernel {other} only: set that kernel, or remove it")
        return self

    def resolve_exponent(self, problem: Problem) -> float:
        where = "at its mode" if problem.target.log_concave else "on average"
        problem.choices.append(
            f"Distances, steps and the energy are in coordinates that make the target's curvature round {where}."
        )
        count, dim = problem.start.shape
        doubled = count > _MANY_PARTICLES and dim <= MAX_TREE_DIM
        return self.exponent or max(_EXPONENT_PER_DIM * dim * (2 if doubled else 1), MIN_EXPONENT)

    def findings(self, target: Target, final: State, drift: float | None) -> Findings:
        if self.kernel == "gaussian":
            return super().findings(target, final, drift)
        return moment_findings(target, final.particles, drift)
